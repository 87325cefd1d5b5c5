"""What a model is expected to give at each draw of its parameters, from a few noisy runs at each.

The mean of a draw's own runs would carry their noise into an interval. So a polynomial in the parameters pools the
runs of all draws. Of what it leaves, only as much is kept as the noise cannot account for.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from hpcabm.stats.series import mean_of

DRAWS_FOR_A_TERM = 8
BEYOND_CHANCE = 2.5
"""What the polynomial leaves is real if it exceeds the noise by this many standard errors."""


class Expected(NamedTuple):
    draws: np.ndarray
    """(draws, quantities), with NaN for a draw that has no run with a value."""
    noise: np.ndarray
    """The part of each quantity's variance over the draws that is simulation noise."""
    hidden: np.ndarray
    """The variance over the draws that the noise could hide, so that `draws` would lack it."""

    @property
    def mean(self) -> np.ndarray:
        return mean_of(self.draws, 0)

    @property
    def variance(self) -> np.ndarray:
        return np.maximum(mean_of((self.draws - self.mean) ** 2, 0), self.noise)


def expected(parameters: np.ndarray, values: np.ndarray) -> Expected:
    """`parameters` is (draws, parameters), and `values` (draws, runs, quantities) with NaN where a run has none."""
    runs = np.sum(~np.isnan(values), axis=1)
    means = mean_of(values, 1)
    within = np.nansum((values - means[:, None]) ** 2, axis=(0, 1)) / np.maximum(np.sum(runs - (runs > 0), axis=0), 1)
    found = Expected(np.full(means.shape, np.nan), *np.full((2, len(within)), np.nan))
    patterns, pattern_of = np.unique(runs > 0, axis=1, return_inverse=True)
    for number, has_runs in enumerate(patterns.T):
        if has_runs.sum() >= DRAWS_FOR_A_TERM:
            alike = pattern_of.reshape(-1) == number
            cells = np.ix_(has_runs, alike)
            noise_of_mean = within[alike] * np.mean(1 / runs[cells], axis=0)
            pooled = _pooled(parameters[has_runs], means[cells], noise_of_mean)
            found.draws[cells], found.noise[alike], found.hidden[alike] = pooled
    return found


def _pooled(parameters: np.ndarray, means: np.ndarray, noise_of_mean: np.ndarray) -> Expected:
    draws = len(means)
    fitted = np.zeros_like(means)
    terms = np.zeros(means.shape[1])
    least = np.full(means.shape[1], np.inf)
    for basis in _bases(parameters):
        coefficients, _, rank, _ = np.linalg.lstsq(basis, means)
        own = basis @ coefficients
        cost = np.sum((means - own) ** 2, axis=0) + 2 * rank * noise_of_mean  # Mallows's Cp.
        better = cost < least
        fitted[:, better], terms[better], least[better] = own[:, better], rank, cost[better]
    left = means - fitted
    scatter = np.sum(left**2, axis=0) / (draws - terms)
    by_chance = noise_of_mean * np.sqrt(2 / draws)
    real = np.where(scatter > noise_of_mean + BEYOND_CHANCE * by_chance, scatter - noise_of_mean, 0)
    share = np.sqrt(real / np.where(scatter > 0, scatter, np.inf))
    # All draws share the noise of the polynomial's level. Random signs give each its own, alike in all quantities.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (draws, min(draws, 500)))
    levels = signs @ left[: signs.shape[1]] * np.sqrt((1 - share**2) / (signs.shape[1] * draws))
    noise = terms * noise_of_mean / draws + np.where(real > 0, by_chance, 0)
    return Expected(fitted + share * left + levels - levels.mean(axis=0), noise, np.where(real > 0, 0, by_chance))


def _bases(parameters: np.ndarray) -> list[np.ndarray]:
    """Return the polynomials of degree 1 and 2, as far as there are draws enough; or else a constant."""
    varying = parameters[:, np.ptp(parameters, axis=0) > 0]
    constant = np.ones((len(parameters), 1))
    linear = np.hstack([constant, (varying - varying.mean(axis=0)) / varying.std(axis=0)])
    most = len(parameters) / DRAWS_FOR_A_TERM
    if linear.shape[1] > max(most, 1):
        return [constant]
    pairs = list(combinations_with_replacement(linear.T, 2))
    return [linear] if len(pairs) > most else [linear, np.column_stack([one * other for one, other in pairs])]
