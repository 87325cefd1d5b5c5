"""Subjects who plan each supergame, from what they have come to expect of a partner."""

import numpy as np
from numba import njit

TEMPTATION, PUNISHMENT, SUCKER = 50, 25, 12


@njit(cache=True)
def play(supergames, subjects, delta, reward, trust, learning, noise, spread, slips, rng):
    choices = np.empty((len(supergames), subjects))
    belief = np.full(subjects, trust)
    taste = rng.normal(0, spread, subjects)
    partner = np.empty(subjects, np.int64)
    willing = np.empty(subjects, np.bool_)
    # What cooperating until the first defection gains over always defecting, in points a round.
    with_cooperator = reward - (1 - delta) * TEMPTATION - delta * PUNISHMENT
    with_defector = (1 - delta) * (SUCKER - PUNISHMENT)
    for t in range(len(supergames)):
        is_first_round = t == 0 or supergames[t] != supergames[t - 1]
        if is_first_round:
            order = np.argsort(rng.random(subjects))
            partner[order] = order[::-1]
            gain = belief * with_cooperator + (1 - belief) * with_defector
            willing = gain + taste + rng.logistic(0, noise, subjects) > 0
        cooperates = willing ^ (rng.random(subjects) < slips)
        choices[t] = cooperates
        willing = cooperates & cooperates[partner]
        if is_first_round:
            belief += learning * (cooperates[partner] - belief)
    return choices


def session(params, block, rng):
    treatment = (block.inputs[name].flat[0] for name in ("delta", "reward"))
    traits = (params[name] for name in ("trust", "learning", "noise", "spread", "slips"))
    supergames = block.inputs["supergame"].reshape(block.periods, -1)[:, 0]
    return {"cooperate": play(supergames, block.units, *treatment, *traits, rng)}
