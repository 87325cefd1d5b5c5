"""Tables count periods from 1, while readers think in their data's own times."""

import numpy as np

from hpcabm.data.panel import Panel

LATEST_YEAR = 3000
"""Larger times are days or seconds from 1970, which tell a reader nothing."""


def shared_times(panel: Panel, blocks: slice = slice(None)) -> np.ndarray | None:
    """Return the data's own time of each period, if all these blocks share it and it reads as a number."""
    times = panel.times[blocks]
    earliest, latest = np.fmin.reduce(times), np.fmax.reduce(times)
    is_shared = np.array_equal(earliest, latest, equal_nan=True) and np.nanmax(np.abs(latest)) < LATEST_YEAR
    return latest if is_shared else None


def period_in_words(panel: Panel, period: int) -> str:
    """Name a period, which is counted from 1, and also its time in the data if that is another number."""
    times = shared_times(panel)
    if times is None or times[period - 1] == period:
        return f"period {period}"
    return f"period {period} (time {times[period - 1]:g} in the data)"


def about_periods(panel: Panel) -> list[str]:
    """Return a note for tables with a column `time`, unless that is the data's own."""
    times = shared_times(panel)
    if times is None or np.array_equal(times, np.arange(1, len(times) + 1)):
        return []
    return [f"The tables' `time` counts periods from 1, so it begins with {period_in_words(panel, 1)}."]
