"""A model of your own, in two of the three forms: people who copy the crowd or choose for themselves."""

import numpy as np


def simulate(params, block, rng):
    """One run of one block, as a function."""
    crowd = Crowd(params, rng, block)
    history = []
    for _ in range(block.periods):
        crowd.step()
        history.append(crowd.buys)
    return {"buys": np.array(history)}


class Crowd:
    """The same run, taken step by step."""

    def __init__(self, params, rng, block):
        self.params, self.rng = params, rng
        self.buys = rng.random(block.units) < 0.5

    def step(self):
        chance = self.params["herding"] * self.buys.mean() + (1 - self.params["herding"]) * self.params["taste"]
        self.buys = self.rng.random(len(self.buys)) < chance

    def observe(self, name):
        return self.buys
