"""Holds the timeline of a Starsim simulation against a block's periods."""

from typing import Any

import numpy as np

from hpcabm.base.errors import InputError
from hpcabm.data.panel import Block, Panel
from hpcabm.models.timelines import DAYS_IN_YEAR, in_years, times_of

UNEVEN = 0.15
"""The share by which a step may differ from the data's, as months do."""
UNITS = {"days": 1, "weeks": 7, "months": DAYS_IN_YEAR / 12, "years": DAYS_IN_YEAR}


def give_an_end(sim: Any, periods: int, may_shorten: bool) -> None:
    """Let a simulation that states no end last as long as the block. The user's own may rely on Starsim's default."""
    import starsim

    if sim.pars.stop is not None or sim.pars.dur is not None:
        return
    timeline = starsim.Timeline(start=sim.pars.start, dt=sim.pars.dt, init=False)
    timeline.reconcile_args()
    needed = timeline.dt * periods
    if may_shorten or needed > timeline.dur:
        sim.pars.dur = needed


def refuse_other_times(sim: Any, block: Block, data: Panel, burn_in: int) -> None:
    """Where the data have dates or years, a step must be one of their periods."""
    theirs = in_years(times_of(block, data, burn_in))
    ours = np.asarray(sim.t.yearvec)
    if theirs is None or len(ours) <= burn_in:
        return
    step = sim.t.dt_year
    if len(theirs) > 1 and abs((spacing := float(np.median(np.diff(theirs)))) / step - 1) > UNEVEN:
        unit, number = _in_a_unit(spacing)
        raise InputError(
            f"a step of the simulation is {sim.t.dt!r}, but the data's periods are {unit}({number}) apart. Each step "
            f'is one period: give dt = {{ type = "{unit}", value = {number} }} under [model.options].'
        )
    is_in_calendar = sim.pars.start is not None and in_years(ours) is not None
    if is_in_calendar and abs(ours[burn_in] - theirs[0]) > _most_apart(step):
        after = f" after {burn_in:,} of burn-in" if burn_in else ""
        raise InputError(
            f"the simulation's first step{after} is at {_date(ours[burn_in])}, but block {block.name} of the data "
            f"begins at {_date(theirs[0])}. Change `start` under [model.options], or leave the steps before the data "
            "out with `burn_in` under [model]."
        )


def _most_apart(step: float) -> float:
    """A week is dated by any of its days, and its fraction of a year is only near its date."""
    is_week = 6 < step * DAYS_IN_YEAR < 8
    return (0.93 if is_week else 0.6) * step


def _in_a_unit(years: float) -> tuple[str, str]:
    """Spell a length of time in the largest unit that it holds a whole number of."""
    for unit, days in reversed(UNITS.items()):
        number = years * DAYS_IN_YEAR / days
        if round(number) and abs(number / round(number) - 1) < 0.03:
            return unit, str(round(number))
    return "days", f"{years * DAYS_IN_YEAR:.6g}"


def _date(year: float) -> str:
    import starsim

    return str(starsim.date(float(year)).to_pandas().round("D").date())
