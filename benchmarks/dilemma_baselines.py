"""The prisoner's dilemma for economies of four, as a careful user would write it without hpcabm.

Each version returns the share that cooperates in each round, over all economies and runs.
"""

import numpy as np
from numba import njit

PARTNERS = np.array([[1, 0, 3, 2], [2, 3, 0, 1], [3, 2, 1, 0]])


def with_numpy(z: float, r: float, periods: np.ndarray, runs: int, rng: np.random.Generator) -> np.ndarray:
    """Vectorised over economies and runs, dropping each economy when its game ends."""
    payoff = np.array([[5.0, 25.0], [0.0, 20.0]])
    cooperate, defect = np.full((2, len(periods) * runs, 4), z)
    shares = np.empty(periods.max())
    for t in range(len(shares)):
        playing = int((periods > t).sum()) * runs
        c, d = cooperate[:playing], defect[:playing]
        own = (rng.random(c.shape) * (c + d) < c).astype(np.int8)
        other = np.take_along_axis(own, PARTNERS[rng.integers(3, size=playing)], axis=1)
        gain = payoff[own, other]
        c *= 1 - r
        c += gain * own
        d *= 1 - r
        d += gain * (1 - own)
        shares[t] = own.mean()
    return shares


def with_tuned_numpy(z: float, r: float, periods: np.ndarray, runs: int, rng: np.random.Generator) -> np.ndarray:
    """The same in float32, with players as the outer axis and no indexing by arrays."""
    cooperate = np.full((4, len(periods) * runs), z, np.float32)
    defect, keep = cooperate.copy(), np.float32(1 - r)
    shares = np.empty(periods.max())
    for t in range(len(shares)):
        width = int((periods > t).sum()) * runs
        c, d = cooperate[:, :width], defect[:, :width]
        own = rng.random((4, width), np.float32) * (c + d) < c
        pairing = rng.integers(3, size=width, dtype=np.uint8)
        other = sum((own[PARTNERS[k]] & (pairing == k) for k in (1, 2)), own[PARTNERS[0]] & (pairing == 0))
        gain = other * np.float32(20)
        c *= keep
        c += gain * own
        d *= keep
        d += (gain + np.float32(5)) * ~own
        shares[t] = np.count_nonzero(own) / own.size
    return shares


@njit(cache=True)
def with_numba(z: float, r: float, periods: np.ndarray, runs: int, rng: np.random.Generator) -> np.ndarray:
    """One run after another, drawing from a NumPy generator."""
    payoff = np.array([[5.0, 25.0], [0.0, 20.0]])
    total, players = np.zeros(periods.max()), np.zeros(periods.max())
    scores, action = np.empty((4, 2)), np.empty(4, np.int64)
    for _ in range(runs):
        for length in periods:
            scores[:] = z
            for t in range(length):
                pairing = int(3 * rng.random())
                for i in range(4):
                    action[i] = rng.random() * (scores[i, 0] + scores[i, 1]) < scores[i, 1]
                for i in range(4):
                    scores[i, 0] *= 1 - r
                    scores[i, 1] *= 1 - r
                    scores[i, action[i]] += payoff[action[i], action[PARTNERS[pairing, i]]]
                    total[t] += action[i]
                players[t] += 4
    return total / players
