"""Holds the timeline of a Starsim simulation against a block's periods."""

import datetime
from typing import Any

import numpy as np

from hpcabm.base.errors import InputError
from hpcabm.data.panel import Block, Panel
from hpcabm.models.settings import ModelSettings
from hpcabm.models.timelines import DAYS_IN_YEAR, in_years, times_of

UNEVEN = 0.15
"""The share by which a step may differ from the data's, as months do."""
LEAP_DAYS = 0.004
"""The share by which lengths in years differ, since a year may have 365 days or 366."""
UNITS = {"days": 1, "weeks": 7, "months": DAYS_IN_YEAR / 12, "years": DAYS_IN_YEAR}


def give_an_end(sim: Any, steps: int, may_shorten: bool) -> None:
    """Let a simulation that states no end last as long as the block. The user's own may rely on Starsim's default."""
    import starsim

    if sim.pars.stop is not None or sim.pars.dur is not None:
        return
    timeline = starsim.Timeline(start=sim.pars.start, dt=sim.pars.dt, init=False)
    timeline.reconcile_args()
    needed = timeline.dt * steps
    if may_shorten or needed > timeline.dur:
        sim.pars.dur = needed


def refuse_other_times(sim: Any, block: Block, data: Panel, settings: ModelSettings) -> None:
    """Where the data have dates or years, the simulation's periods must be theirs."""
    burn_in, steps = settings.burn_in, settings.steps_per_period
    theirs = in_years(times_of(block, data, burn_in))
    ours = np.asarray(sim.t.yearvec)[burn_in * steps :: steps]
    if theirs is None or not len(ours):
        return
    _refuse_other_spacing(sim, ours, theirs, steps)
    if sim.pars.start is None or in_years(np.asarray(sim.t.yearvec)) is None:
        return
    step = sim.t.dt_year
    may_be_end = steps > 1 and _may_end_a_period(theirs[0], step)
    dated_by = (0, steps - 1) if may_be_end else (0,)
    if all(abs(ours[0] + number * step - theirs[0]) > _most_apart(step) for number in dated_by):
        after = f" after {burn_in:,} of burn-in" if burn_in else ""
        end = f" If that date ends a period, the period begins at {_date(theirs[0] - (steps - 1) * step)}."
        raise InputError(
            f"the simulation's first {'step' if steps == 1 else 'period'}{after} is at {_date(ours[0])}, but block "
            f"{block.name} of the data begins at {_date(theirs[0])}. Change `start` under [model.options], or leave "
            f"whole periods before the data out with `burn_in` under [model].{end * may_be_end}"
        )


def _may_end_a_period(year: float, step: float) -> bool:
    """Weeks are often dated by their last day. An ISO week is known by its Monday, and a year by its start."""
    return round(step * DAYS_IN_YEAR) == 1 and datetime.date.fromisoformat(_date(year)).isoweekday() != 1


def _refuse_other_spacing(sim: Any, ours: np.ndarray, theirs: np.ndarray, steps: int) -> None:
    """Periods that are nearly alike, such as 30 days and a month, drift apart."""
    if len(theirs) < 2:
        return
    step, spacing = sim.t.dt_year, float(np.median(np.diff(theirs)))
    elapsed = (theirs - theirs[0])[: len(ours)]
    drift = np.abs(ours[: len(elapsed)] - ours[0] - elapsed)
    is_astray = drift > 0.6 * step + LEAP_DAYS * elapsed
    if abs(spacing / (step * steps) - 1) <= UNEVEN and not is_astray.any():
        return
    if np.ptp(np.diff(theirs)) > 2 * UNEVEN * spacing:
        after = _date(theirs[np.argmax(np.abs(np.diff(theirs) - spacing))])
        raise InputError(
            f"the data's periods are uneven, as after {after}, and the simulation's steps are not. If the data skip "
            'weekends, give frequency = "daily" under [data], so that those days are missing.'
        )
    unit, number = _in_a_unit(spacing)
    mend = f'dt = {{ type = "{unit}", value = {number} }} under [model.options]'
    whole = round(spacing / step)
    if whole and abs(float(number) * UNITS[unit] / DAYS_IN_YEAR / step / whole - 1) < LEAP_DAYS:
        mend = f"steps_per_period = {whole} under [model], or {mend}"
    period = "Each step is one period" if steps == 1 else f"A period is {steps} steps"
    raise InputError(
        f"a step of the simulation is {sim.t.dt!r}, but the data's periods are {unit}({number}) apart. "
        f"{period}: give {mend}{' and no `steps_per_period`' * (steps > 1)}."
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
