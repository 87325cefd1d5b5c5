"""The model of the calibration: Kirman's ants, who change sides alone or by meeting one another."""

import numpy as np

ANTS, PERIODS = 100, 400
RANGES = {"lure": (0.01, 0.2), "leave": (0.01, 0.2), "herding": (0.0, 0.75)}
TRUTH = {"lure": 0.05, "leave": 0.08, "herding": 0.45}


def shares(params, periods, rng):
    sides, found = rng.random(ANTS) < 0.5, np.empty(periods)
    for period in range(periods):
        met = sides[rng.integers(ANTS, size=ANTS)]
        sides ^= rng.random(ANTS) < np.where(sides, params["leave"], params["lure"]) + params["herding"] * (
            met != sides
        )
        found[period] = sides.mean()
    return found


def simulate(params, block, rng):
    return {"share": shares(params, block.periods, rng)}
