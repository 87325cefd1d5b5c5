"""What a study will cost, in words: the time for which it holds workers, and what a cluster bills for that."""

from collections.abc import Sequence

import numpy as np

from hpcabm.base.errors import count, precisely
from hpcabm.driver.description import Plan
from hpcabm.driver.pilot import Likely
from hpcabm.report.progress import roughly
from hpcabm.results.labels import duration
from hpcabm.simulation.stopwatch import Times

LEAST_SECONDS = 0.1
"""Of calls in all. The system counts the CPU time of other processes in hundredths of a second."""
IDLE, PARALLEL = 0.5, 1.3
"""Outside these bounds, the cores that a run keeps busy are worth telling."""


def needs_pilot(plan: Plan) -> bool:
    """Whether only the study's first rounds can tell its size."""
    return any(plan.study.outlook(scenario).runs is None for scenario in plan.scenarios)


def cost_in_words(plan: Plan, run_seconds: Sequence[float], likely: Likely | None = None, besides: float = 0) -> str:
    """Spell the time for which the runs hold workers.

    Args:
        run_seconds: The time of one run in each scenario.
        likely: What a pilot has found.
        besides: Seconds that come on top.
    """
    study = plan.study
    usual = besides + float(np.dot(run_seconds, [study.size(scenario).runs for scenario in plan.scenarios]))
    until = next(filter(None, (study.outlook(scenario).until for scenario in plan.scenarios)), "")
    if not until:
        return f"about {_spell(usual)}"
    least, most = besides + np.dot(run_seconds, [study.cost_range(scenario) for scenario in plan.scenarios])
    if likely:
        usual = besides + likely.seconds
        return f"likely {_spell(usual)} for {roughly(likely.runs, 'run')}, and at most {_spell(max(most, usual))}"
    if needs_pilot(plan):
        return f"at least {_spell(least)}, and at most {_spell(most)}"
    return f"likely {_spell(min(usual, most))} for {roughly(plan.runs, 'run')}, and at most {_spell(most)}"


def about_size(plan: Plan, likely: Likely | None) -> list[str]:
    """Say what the likely cost of an open size rests on."""
    until = next(filter(None, (plan.study.outlook(scenario).until for scenario in plan.scenarios)), "")
    if not until:
        return []
    if likely:
        basis = f"The likely cost is judged from {count(likely.judged_from, 'run')} made here"
    elif needs_pilot(plan):
        basis = "Its first rounds tell the likely cost, and take too long to make here; `status` will give it"
    else:
        basis = "The likely cost holds if it does so at once"
    return [f"  The size is open: it goes on until {until}. {basis}."]


def about_billing(timed: Times) -> list[str]:
    """`timed` adds up the calls that were tried."""
    cores = timed.cpu / timed.wall if timed.wall >= LEAST_SECONDS else 1.0
    if cores > PARALLEL:
        return [
            f"  The model keeps {cores:.1f} cores busy here, so its CPU time is {cores:.1f} times that. A cluster "
            "gives each worker one core, so expect it to bill the CPU time."
        ]
    lines = ["  A cluster bills that as core-hours, busy or not, and also the driver and idle workers."]
    if cores < IDLE:
        lines.append(f"  The model computes for {cores:.0%} of that time. Otherwise it waits, or this machine is busy.")
    return lines


def _spell(seconds: float) -> str:
    """Many hours are given to two digits, as they are to be held against an allocation."""
    if seconds < 3600:
        return duration(max(seconds, 1))
    return f"{precisely(float(f'{seconds / 3600:.2g}'))} h"
