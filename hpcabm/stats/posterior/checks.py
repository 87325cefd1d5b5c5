"""What held-out runs say of a learned posterior: do its intervals hold, and are the data like the runs?"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from hpcabm.stats.posterior.learner import MEMBERS, Learner, Marginals, Training
from hpcabm.stats.posterior.ridge import ridge, shrunk_covariance

MOST_HELD_OUT = 1000
WIDENINGS = np.geomspace(1, 4, 48)
LEVELS_HELD = (0.9, 0.95)


class Calibration(NamedTuple):
    ranks: np.ndarray
    """(held-out runs, parameters): where each run's own parameters lie in the distribution predicted for it."""
    widening: np.ndarray
    """By how much each parameter's components must be widened for its intervals to hold."""


def calibrate(learner: Learner, training: Training, near: np.ndarray) -> Calibration:
    """Check each of the `near` runs with the network that was trained without it."""
    rows = [near[training.folds[near] == member] for member in range(MEMBERS)]
    members = [learner.marginals(k, training.inputs(own), training.guesses[own]) for k, own in enumerate(rows)]
    marginals = Marginals(*(np.concatenate(arrays, axis=1) for arrays in zip(*members, strict=True)))
    probits = training.probits[np.concatenate(rows)]
    widening = np.full(probits.shape[1], np.nan)
    due = _coverage_due(len(near))
    for factor in WIDENINGS:
        ranks = marginals.ranks(probits, factor)
        held = np.mean([coverage(ranks, 1 - level) for level in LEVELS_HELD], axis=0)
        widening[np.isnan(widening) & (held >= due)] = factor
        if not np.isnan(widening).any():
            break
    return Calibration(marginals.ranks(probits, 1.0), np.nan_to_num(widening, nan=WIDENINGS[-1]))


def _coverage_due(runs: int) -> float:
    """Fewer runs may show a good coverage by luck, so they must show more: by twice their further standard error."""
    level = float(np.mean(LEVELS_HELD))
    further_error = np.sqrt(level * (1 - level)) * (runs**-0.5 - MOST_HELD_OUT**-0.5)
    return min(level + 2 * further_error, 0.975)


def coverage(ranks: np.ndarray, alpha: float) -> np.ndarray:
    """Return for each parameter the share of held-out runs whose central interval held it."""
    return np.mean(np.abs(ranks - 0.5) <= (1 - alpha) / 2, axis=0)


class FitTest:
    """Measures how far features lie from those of runs with a like guess.

    Features become normal scores, so that heavy tails do not hide a misfit elsewhere. What the guess explains is
    taken out. Half of the runs give the covariance of the rest, and the other half the null distribution.
    """

    def __init__(self, training: Training, near: np.ndarray) -> None:
        self._guesser = training.guesser
        fitted, held_out = near[::2], near[1::2]
        scaled = self._guesser.scaled(training.features[fitted])
        self._sorted = np.sort(scaled, axis=0)
        scores = self._scores(scaled)
        guesses = self._guesser.in_errors(self._guesser.guess(training.features[fitted]))
        self._slopes, predicted = ridge(guesses, scores)
        covariance = shrunk_covariance(scores - predicted) + 0.02 * np.eye(scores.shape[1])
        self._deviations = np.sqrt(np.diag(covariance))
        self._whitening = np.linalg.inv(np.linalg.cholesky(covariance)).T
        self.null = self.statistics(training.features[held_out])

    def _scores(self, scaled: np.ndarray) -> np.ndarray:
        """Beyond the runs, a score goes on rising with the distance."""
        runs = len(self._sorted)
        pairs = list(zip(self._sorted.T, scaled.T, strict=True))
        ranks = sum(np.array([np.searchsorted(known, own, side) for known, own in pairs]) for side in ("left", "right"))
        beyond = scaled - np.clip(scaled, self._sorted[0], self._sorted[-1])
        return ndtri((np.transpose(ranks) / 2 + 0.5) / (runs + 1)) + beyond

    def gaps(self, features: np.ndarray) -> np.ndarray:
        """Return (data sets, features), in standard deviations."""
        guesses = self._guesser.in_errors(self._guesser.guess(features))
        expected = self._slopes[0] + guesses @ self._slopes[1:]
        return (self._scores(self._guesser.scaled(features)) - expected) / self._deviations

    def statistics(self, features: np.ndarray) -> np.ndarray:
        return np.square(self.gaps(features) * self._deviations @ self._whitening).sum(axis=1)

    def p_values(self, statistics: np.ndarray) -> np.ndarray:
        return (1 + np.sum(self.null >= statistics[:, None], axis=1)) / (1 + len(self.null))
