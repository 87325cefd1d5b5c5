"""Hares and lynxes after Lotka and Volterra, counted with an error."""

import numpy as np
from numba import njit

STEPS = 16
"""In a year."""


@njit(cache=True)
def log_animals(hares, lynxes, births, predation, deaths, feeding, years):
    """Take leapfrog steps in the logarithms, under which the cycles neither grow nor fade."""
    logs = np.empty((years, 2))
    x, y = np.log(hares), np.log(lynxes)
    for year in range(years):
        logs[year] = x, y
        for _ in range(STEPS):
            x += (births - predation * np.exp(min(y, 30))) / STEPS / 2
            y += (feeding * np.exp(min(x, 30)) - deaths) / STEPS
            x += (births - predation * np.exp(min(y, 30))) / STEPS / 2
    return np.clip(logs, -30, 30)


def pelts(params, block, rng):
    names = "hares", "lynxes", "births", "predation", "deaths", "feeding"
    counts = np.exp(rng.normal(log_animals(*(params[name] for name in names), block.periods), params["error"]))
    return {"hare": counts[:, 0], "lynx": counts[:, 1]}


def mean_hares(run):
    return run["hare"].mean()


def mean_lynxes(run):
    return run["lynx"].mean()
