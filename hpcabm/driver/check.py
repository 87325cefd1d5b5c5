"""Trying a job before anything is queued: a few calls of the model, here, and what the whole would cost."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from hpcabm.base.errors import InputError, StudyError, count
from hpcabm.data.panel import Panel
from hpcabm.driver.assurance import rehearsals_of
from hpcabm.driver.cost import about_billing, about_size, cost_in_words, needs_pilot
from hpcabm.driver.description import Plan
from hpcabm.driver.own_process import like_a_worker
from hpcabm.driver.pilot import Likely, likely_size
from hpcabm.driver.progress import LINE_SECONDS, SHOWING
from hpcabm.engine.watchdog import Watchdog
from hpcabm.engine.work import Payload
from hpcabm.job.scenario import Scenario
from hpcabm.models.failures import describe_failure
from hpcabm.results.gaps import about_gaps
from hpcabm.results.labels import duration
from hpcabm.simulation.probe import Checkup, ModelProbe, run_time
from hpcabm.simulation.rehearsal import MOST_TRIALS, SAME_RUN, Rehearsal
from hpcabm.simulation.stopwatch import Stopwatch, Times, noting_compilation
from hpcabm.simulation.trials import Made, Series

MOST_SCENARIOS = 12
MOST_LISTED = 30
QUICK_SECONDS = 20.0
SLOW_SECONDS = 0.5
"""If the first call takes longer, the cost is told at once."""
TOO_SLOW = "The model is too slow to try here. Run `hpcabm check` where it has the time."


def check(plan: Plan, *, quick: bool = False, say: Callable[[str], None] = lambda line: None) -> Checkup:
    """Try a job. While a slow model runs, standard error tells how far that has come.

    Args:
        quick: Make only the trial runs with which a study begins, and give up on a slow model.
        say: Is given each of the answer's `lines` as soon as it is known.
    """
    checker = _Checker(plan, say)
    for panel in plan.panels().values():
        checker.add(Checkup(_about_data(panel), about_gaps(panel)))
    models = rehearsals_of(plan)
    with like_a_worker(), checker.showing_life():
        for model in models:
            checker.rehearse(model, quick)
        if not quick and not checker.found.problems:
            checker.estimate_cost(len(models) if plan.needs_trials else 0)
    return checker.found


class _Checker:
    def __init__(self, plan: Plan, say: Callable[[str], None]) -> None:
        self.plan, self.say = plan, say
        self.found = Checkup()
        self.stopwatch = Stopwatch()
        self.trials = 0
        self.doing = ("the trial runs", time.monotonic())

    def add(self, found: Checkup, scenario_name: str = "") -> None:
        known = len(self.found.lines)
        self.found.add(found, scenario_name)
        for line in self.found.lines[known:]:
            self.say(line)

    @contextmanager
    def showing_life(self) -> Iterator[None]:
        started, ended = time.monotonic(), threading.Event()

        def keep_showing() -> None:
            while not ended.wait(min(max(LINE_SECONDS, (time.monotonic() - started) / 10), 600)):
                what, since = self.doing
                _tell(f"Still checking: {what}, for {duration(time.monotonic() - since)}.")

        threading.Thread(target=keep_showing, name="hpcabm-check", daemon=True).start()
        try:
            yield
        finally:
            ended.set()

    def rehearse(self, model: Rehearsal, quick: bool) -> None:
        """Make the trial runs in this process."""
        scenario, found = model.scenarios[0], self.found
        is_hurried = quick and (scenario.time_limit or np.inf) > QUICK_SECONDS
        steps, answers, made = model.steps(self.plan.context), None, []
        while True:
            try:
                requests = steps.send(answers)  # type: ignore[arg-type]
            except StopIteration as end:
                record = end.value
                break
            except (InputError, StudyError) as error:
                found.problems.append(str(error))
                return
            answers = []
            for request in requests:
                answers.append(self._make(request, QUICK_SECONDS if is_hurried else scenario.time_limit, quick))
                made += answers[-1]["made"]
                if is_hurried and any(one.failure and one.seconds >= QUICK_SECONDS for one in made):
                    found.warnings.append(TOO_SLOW)
                    return
        for one in made:
            if one.refusal:
                raise one.refusal
        for failure in [one.failure for one in made if one.failure][:1]:
            notes = found.warnings if scenario.spec.study.on_failure == "skip" else found.problems
            notes.append(f"The model failed: {describe_failure(failure)}")
        if record["witness"] and not record["seeds_matter"] and not scenario.spec.model.deterministic:
            found.warnings.append(SAME_RUN)

    def _make(self, series: Series, limit: float | None, quick: bool) -> Payload:
        """Make the trials one by one, so that the first can be told of."""
        made: list[Made] = []
        for trial in series.trials:
            self.trials += 1
            self.doing = (f"trial run {self.trials}", time.monotonic())
            with Watchdog(limit, {}, None) as watch, noting_compilation() as compiling:
                made += replace(series, trials=(trial,)).compute(self.plan.context, 0, 1, watch)[0].payload["made"]
            seconds = made[-1].seconds - sum(compiling)
            if self.trials == 1 and made[-1].is_good and seconds > SLOW_SECONDS and not quick:
                self._tell_first_cost(made[-1], seconds)
            if trial == series.vital and not made[-1].is_good:
                break
            if made[-1].is_slow or (quick and made[-1].failure and made[-1].seconds >= QUICK_SECONDS):
                return {"made": made, "left": series.trials[len(made) :]}
        return {"made": made, "left": ()}

    def _tell_first_cost(self, first: Made, seconds: float) -> None:
        """The other blocks are taken to cost as much for each cell."""
        plan = self.plan
        panel = plan.context[first.trial.family].panel
        cells = panel.periods * panel.units
        whole = seconds * cells.sum() / cells[first.trial.block]
        each = [whole / self._runs_of_call(scenario) for scenario in plan.scenarios]
        _tell(f"The first call of the model took {run_time(seconds)}, on the smallest block. If all are like it:")
        _tell(f"  Study: {plan.study.plan(plan.scenarios)}.")
        _tell(f"  Worker time in the model: {cost_in_words(plan, each)}")
        _tell("Further calls test the model and time it better. Ctrl-C ends them.")

    def _runs_of_call(self, scenario: Scenario) -> int:
        lanes = [own.model.lanes for own in scenario.runnable]
        return min(lanes, default=1) if self.plan.study.fills_lanes(scenario) else 1

    def estimate_cost(self, rehearsed: int) -> None:
        """`rehearsed` is the number of models that the study will make trial runs of."""
        plan = self.plan
        timed = Times()
        tried = np.unique(np.linspace(0, len(plan.scenarios) - 1, MOST_SCENARIOS).round().astype(int)).tolist()
        seconds = {index: self._probe(index, timed) for index in tried}
        likely = self._pilot(seconds) if needs_pilot(plan) and not self.found.problems else None
        if self.found.problems:
            return
        each = np.interp(range(len(plan.scenarios)), tried, list(seconds.values())).tolist()
        _, stored, files = np.sum([plan.study.size(scenario) for scenario in plan.scenarios], axis=0)
        lines = [
            f"Study: {plan.study.plan(plan.scenarios)}.",
            *about_size(plan, likely),
            *_about_trials(rehearsed),
            f"  Worker time in the model: {cost_in_words(plan, each, likely, besides=4 * rehearsed * min(each))}",
            *about_billing(timed),
            f"  Store: up to {_bytes(stored)}, in about {count(round(files, -1), 'file')}",
        ]
        self.add(Checkup(lines))

    def _probe(self, index: int, timed: Times) -> float:
        """Try a scenario's models across the ranges, add their calls to `timed`, and return the seconds of a run."""
        plan = self.plan
        scenario, each = plan.scenarios[index], []
        for own in scenario.runnable:
            name = plan.names[own.index]

            def on_call(made: int, due: int, name: str = name) -> None:
                self.doing = (f"call {made + 1} of {due}" + (f" with {name}" if name else ""), time.monotonic())

            probe = ModelProbe(own, self.stopwatch, on_call)
            probe.conduct()
            each.append(probe.seconds / (own.model.lanes if plan.study.fills_lanes(scenario) else 1))
            timed.wall += probe.timed.wall
            timed.cpu += probe.timed.cpu
            self.add(probe.found, name)
        return sum(each) / max(len(each), 1)

    def _pilot(self, seconds: dict[int, float]) -> Likely | None:
        self.doing = ("the study's first rounds", time.monotonic())
        try:
            return likely_size(self.plan, seconds)
        except StudyError as error:
            self.found.problems.append(str(error))
        except OSError as error:
            self.found.warnings.append(f"The likely cost needs a temporary folder, which failed: {error}.")
        return None


def _tell(line: str) -> None:
    with SHOWING, suppress(OSError):
        print(line, file=sys.stderr, flush=True)


def _about_trials(models: int) -> list[str]:
    if not models:
        return []
    usual, most = count(4 * models, "trial run"), MOST_TRIALS * models
    return [
        f"  Before it, {usual} of one block; at most {most} if seeds seem not to matter, or runs fail. "
        f"Each later `run` or `resume` makes {models} again."
    ]


def _about_data(panel: Panel) -> list[str]:
    def span(sizes: np.ndarray, noun: str) -> str:
        return count(sizes.max(), noun) if np.ptp(sizes) == 0 else f"{sizes.min():,} to {count(sizes.max(), noun)}"

    shape = f"{count(len(panel.names), 'block')} of {span(panel.periods, 'period')}"
    shape += f" and {span(panel.units, 'unit')}" * panel.has_units + f", in {panel.strata.max() + 1} strata" * bool(
        panel.strata.any()
    )
    lines = [f"Data: {panel.reading}.", f"  {shape}"] if panel.reading else [f"Design: {shape}."]
    for role, columns in (("output", panel.outputs), ("input", panel.inputs)):
        for name, values in islice(columns.items(), MOST_LISTED):
            low, mean, high = (f"{f(values):.4g}" for f in (np.nanmin, np.nanmean, np.nanmax))
            lines.append(
                f"  {role} {name}: {count(np.isfinite(values).sum(), 'value')} from {low} to {high}, mean {mean}"
            )
        lines += [f"  and {count(len(columns) - MOST_LISTED, f'more {role}')}"] * (len(columns) > MOST_LISTED)
    if panel.types is not None:
        kinds, numbers = np.unique(panel.types[panel.exists[:, 0]].astype(str), return_counts=True)
        lines.append("  types: " + ", ".join(f"{n:,} {kind}" for kind, n in zip(kinds, numbers, strict=True)))
    if networks := list({id(network): network for network in panel.networks}.values()):
        nodes, ties = sum(n.nodes for n in networks), sum(len(n.targets) / (2 - n.directed) for n in networks)
        lines.append(f"  {count(len(networks), 'network')} with {count(nodes, 'node')} and {count(ties, 'tie')} in all")
    return lines


def _bytes(size: float) -> str:
    power = min(max(int(np.log10(size + 1)) // 3, 2), 5)
    return f"{max(size / 1000**power, 1):,.0f} {'MGTP'[power - 2]}B"
