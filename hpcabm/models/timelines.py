"""The data's own times, as a model with a calendar sees them."""

import numpy as np

from hpcabm.data.panel import Block, Panel

DAYS_IN_YEAR = 365.25
_YEARS = (1500, 2500)
_DAYS = (3000, 50_000)
"""Days from 1970 that are not taken for a count of periods."""
_LEAST_SECONDS = 1e8


def times_of(block: Block, data: Panel, burn_in: int) -> np.ndarray:
    """Return the data's time of each period of a block that follows its burn-in."""
    return data.times[block.index, : min(block.periods - burn_in, data.periods[block.index])]


def in_years(times: np.ndarray) -> np.ndarray | None:
    """Return a panel's times as calendar years with a fraction, or `None` if they only count periods."""
    first = times[0]
    if _YEARS[0] <= first <= _YEARS[1]:
        return times
    if _DAYS[0] <= first <= _DAYS[1]:
        return years_of_days(times)
    return years_of_days(times / 86400) if first >= _LEAST_SECONDS else None


def years_of_days(days: np.ndarray) -> np.ndarray:
    """Turn days from 1970 into calendar years with a fraction."""
    year = np.floor(days).astype("datetime64[D]").astype("datetime64[Y]")
    start = year.astype("datetime64[D]").astype(float)
    end = (year + 1).astype("datetime64[D]").astype(float)
    return 1970 + year.astype(float) + (days - start) / (end - start)
