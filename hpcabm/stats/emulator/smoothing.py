"""Polynomials through noisy points, for many quantities that move together."""

from dataclasses import dataclass

import numpy as np

from hpcabm.stats.emulator.polynomials import Polynomials
from hpcabm.stats.weighting_matrix import STRETCH_VALUES

DRAWS = 4


@dataclass(frozen=True)
class Noise:
    """How far each point is trusted, and how the noise of one `family` of points is `correlated`."""

    weights: np.ndarray
    family: np.ndarray
    """Numbered from 0."""
    correlated: float

    def even(self, values: np.ndarray) -> np.ndarray:
        """Turn (points, quantities) into values whose noise is equal and independent."""
        return self.unshared(values * self.weights[:, None])

    def unshared(self, weighted: np.ndarray) -> np.ndarray:
        """Take out of each family as much of its mean as generalised least squares does."""
        members, sums = np.bincount(self.family, self.weights**2), np.zeros((self.family.max() + 1, weighted.shape[1]))
        np.add.at(sums, self.family, weighted * self.weights[:, None])
        share = 1 - np.sqrt((1 - self.correlated) / (1 - self.correlated + members * self.correlated))
        return weighted - self.weights[:, None] * (sums * (share / np.maximum(members, 1e-300))[:, None])[self.family]


def smoother(
    most: Polynomials, points: np.ndarray, parts: np.ndarray, noise: Noise, rng: np.random.Generator
) -> tuple[Polynomials, np.ndarray]:
    """Return a basis, and the matrix that turns values at `points` into its coefficients.

    `parts` is (points, parts, quantities), in units of the noise of their sum. The degree must suit the few
    directions in which that sum moves most. In all others it would fit noise, and rough slopes make false
    optima. So only those shapes of polynomial are kept that show in the sum, or in the parts, more strongly
    than any shape shows in their residuals with random signs.
    """
    pooled = parts.sum(axis=1)
    centred = noise.even(pooled - np.average(pooled, axis=0, weights=noise.weights**2))
    leading = np.linalg.svd(centred, full_matrices=False)[2][: points.shape[1] + 2]
    basis = most.best_degree(noise.even(most(points)), [centred, *(leading @ centred.T)[:, :, None]], extra=2)
    design = noise.even(basis(points))
    q = np.linalg.qr(design)[0]
    # The constant and the plane always stay. Of the rest, what the sum shows is taken first.
    plain = int(np.sum(basis.powers.sum(axis=1) <= 1))
    kept, rest = q[:, :plain], q[:, plain:]
    for values in (pooled, parts.reshape(len(parts), -1))[: 1 + (parts.shape[1] > 1)]:
        if rest.size:
            flipped = [rest * rng.choice([-1, 1], (len(q), 1)) for _ in range(DRAWS)]
            seen, by_chance = _projections(values, noise, q, rest, flipped)
            chance = np.mean([_strengths(own)[0][-1] for own in by_chance])
            strengths, shapes = _strengths(seen)
            kept, rest = np.hstack([kept, rest @ shapes[:, strengths > chance]]), rest @ shapes[:, strengths <= chance]
    return basis, np.linalg.pinv(design) @ kept @ noise.unshared(kept).T * noise.weights


def _projections(
    values: np.ndarray, noise: Noise, q: np.ndarray, rest: np.ndarray, flipped: list[np.ndarray]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Project (points, quantities) on the shapes `rest`, and what `q` leaves of them on each of the `flipped`."""
    step = max(STRETCH_VALUES // len(values), 1)
    stretches = []
    for first in range(0, values.shape[1], step):
        even = noise.even(values[:, first : first + step])
        left = (even - q @ (q.T @ even)) * np.sqrt(len(q) / max(len(q) - q.shape[1], 1))
        stretches.append([rest.T @ even, *(shapes.T @ left for shapes in flipped)])
    seen, *by_chance = (np.hstack(own) for own in zip(*stretches, strict=True))
    return seen, by_chance


def _strengths(coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each shape's sum of squares, in rising order, and the shapes as columns."""
    return np.linalg.eigh(coefficients @ coefficients.T)
