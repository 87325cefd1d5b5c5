"""Shoppers choose between a new product and an old one, and follow the crowd of their town."""

import numpy as np

import hpcabm


def simulate(params: dict[str, float], block: hpcabm.Block, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """One run of one town. Each output has a row for each period and a column for each shopper."""
    buys, share = np.empty((block.periods, block.units)), 0.0
    for period in range(block.periods):
        chance = (1 - params["herding"]) * params["appeal"] + params["herding"] * share
        buys[period] = rng.random(block.units) < chance
        share = buys[period].mean()
    return {"buys": buys}
