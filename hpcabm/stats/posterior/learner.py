"""From features to a mixture over the parameters: a ridge regression guesses, and networks model its error."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from hpcabm.stats.posterior.mixture import Mixture
from hpcabm.stats.posterior.network import Network, Shape, train
from hpcabm.stats.posterior.ridge import Scale, ridge, shrunk_covariance
from hpcabm.stats.posterior.scatter import Scatter

MEMBERS = 4
"""Each network is trained without its own quarter of the runs, which then check it."""
FEATURE_GAIN = 0.5
GUESS_GAIN = 2.0
STEERING_EPOCHS = 30
PILOT_DRAWS = 1000
LEAST_INSIDE = 0.05
"""The least share of a learned posterior that must lie where the runs were made."""


def network_shape(features: int, parameters: int, runs: int) -> Shape:
    components = int(np.clip(runs // 250, 2, 16 if parameters <= 5 else max(32 // parameters, 2)))
    return Shape(parameters + 1 + features, parameters, components)  # The guesses, the scatter and the features.


def epochs_for(shape: Shape, *, is_last: bool) -> int:
    """A round that only steers can be rough. The fewer the inputs, the later they are learnt by heart."""
    return int(np.clip(4000 // shape.inputs, 40, 120)) if is_last else STEERING_EPOCHS


@dataclass(frozen=True, eq=False)
class Guesser:
    """It prepares what the networks see, and what they are to predict."""

    feature_scale: np.ndarray
    """The `Scale` of the features, and then the least and the largest scaled value of each: (4, features)."""
    coefficients: np.ndarray
    guess_scale: np.ndarray
    error_factor: np.ndarray
    """The F for which FF' is the covariance of the guess's error."""
    scatter: Scatter | None
    """Without one, every run's scatter is 0."""

    @classmethod
    def fit(
        cls, features: np.ndarray, probits: np.ndarray, *, with_scatter: bool
    ) -> tuple["Guesser", np.ndarray, np.ndarray]:
        """Return it with each run's guess and scatter from the other runs, which err as those for the data would."""
        scale = Scale.of(features)
        scaled = scale(features)
        coefficients, guesses = ridge(scaled, probits)
        feature_scale = np.array([*scale, scaled.min(axis=0), scaled.max(axis=0)])
        factor = np.linalg.cholesky(shrunk_covariance(probits - guesses))
        guess_scale = np.array([probits.mean(axis=0), probits.std(axis=0)])
        scatter, scatters = None, np.zeros((len(scaled), 1))
        if with_scatter:
            # The step from these to `guesses` follows each run's own error, which a scatter about those would reveal.
            fitted = coefficients[0] + scaled @ coefficients[1:]
            scatter, scatters = Scatter.fit(scaled, Scale(*guess_scale)(fitted))
        return cls(feature_scale, coefficients, guess_scale, factor, scatter), guesses, scatters

    def scaled(self, features: np.ndarray) -> np.ndarray:
        return Scale(*self.feature_scale[:2])(features)

    def _seen(self, features: np.ndarray) -> np.ndarray:
        """A feature beyond all runs counts as the furthest of them, so nothing is extrapolated."""
        return np.clip(self.scaled(features), *self.feature_scale[2:])

    def guess(self, features: np.ndarray) -> np.ndarray:
        return self.coefficients[0] + self._seen(features) @ self.coefficients[1:]

    def inputs(self, features: np.ndarray, guesses: np.ndarray, scatters: np.ndarray | None = None) -> np.ndarray:
        """Return what the networks see. Training runs bring their own `scatters`."""
        seen = self._seen(features)
        scaled = Scale(*self.guess_scale)(guesses)
        if scatters is None:
            scatters = np.zeros((len(seen), 1)) if self.scatter is None else self.scatter(seen, scaled)
        return np.hstack([GUESS_GAIN * scaled, GUESS_GAIN * scatters, FEATURE_GAIN * seen])

    def in_errors(self, gaps: np.ndarray) -> np.ndarray:
        """Measure (runs, parameters) in units of the guess's error."""
        return np.linalg.solve(self.error_factor, gaps.T).T


class Marginals(NamedTuple):
    """What a network predicts of each parameter on its own, as (components, runs, parameters)."""

    weights: np.ndarray
    means: np.ndarray
    deviations: np.ndarray

    def ranks(self, probits: np.ndarray, widening: np.ndarray | float) -> np.ndarray:
        """Return the share of each distribution that lies below (runs, parameters)."""
        return np.sum(self.weights * ndtr((probits - self.means) / (self.deviations * widening)), axis=0)


@dataclass(frozen=True, eq=False)
class Learner:
    guesser: Guesser
    networks: Sequence[Network]

    def mixture(self, features: np.ndarray, widening: np.ndarray) -> Mixture:
        """Return the distribution of the parameters among training runs with these (features,)."""
        guess = self.guesser.guess(features[None])
        inputs = self.guesser.inputs(features[None], guess)
        members = []
        for network in self.networks:
            weights, means, scales, unshear = network.components(inputs)
            factors = self.guesser.error_factor @ unshear.transpose(0, 2, 1) * scales
            centres = guess + means[:, 0] @ self.guesser.error_factor.T
            members.append(Mixture(weights[:, 0], centres, widening[:, None] * factors))
        return Mixture.joined(members, [1] * len(members))

    def marginals(self, member: int, inputs: np.ndarray, guesses: np.ndarray) -> Marginals:
        weights, means, scales, unshear = self.networks[member].components(inputs)
        variances = scales**2 @ (unshear @ self.guesser.error_factor.T) ** 2
        return Marginals(weights[..., None], guesses + means @ self.guesser.error_factor.T, np.sqrt(variances))

    def means(self, features: np.ndarray) -> np.ndarray:
        """Return the predicted mean for each of (data sets, features)."""
        guesses = self.guesser.guess(features)
        inputs = self.guesser.inputs(features, guesses)
        members = [self.marginals(member, inputs, guesses) for member in range(len(self.networks))]
        return np.mean([np.sum(own.weights * own.means, axis=0) for own in members], axis=0)


@dataclass(frozen=True, eq=False)
class Training:
    """The runs of all rounds that lie in the region of the latest one."""

    features: np.ndarray
    probits: np.ndarray
    guesser: Guesser
    guesses: np.ndarray
    scatters: np.ndarray

    @classmethod
    def of(cls, features: np.ndarray, probits: np.ndarray, *, with_scatter: bool = True) -> "Training":
        return cls(features, probits, *Guesser.fit(features, probits, with_scatter=with_scatter))

    @property
    def folds(self) -> np.ndarray:
        return np.arange(len(self.probits)) % MEMBERS

    def inputs(self, rows: np.ndarray | slice) -> np.ndarray:
        return self.guesser.inputs(self.features[rows], self.guesses[rows], self.scatters[rows])

    def train(self, shape: Shape, member: int, epochs: int, rng: np.random.Generator) -> Network:
        inputs = self.inputs(slice(None))
        errors = self.guesser.in_errors(self.probits - self.guesses)
        return train(shape, inputs, errors, self.folds == member, epochs, rng)

    def nearest(self, observed: np.ndarray, most: int) -> np.ndarray:
        """Return the runs, at most half of all, whose guesses are most like that for (features,)."""
        gaps = self.guesser.in_errors(self.guesses - self.guesser.guess(observed[None]))
        return np.argsort(np.square(gaps).sum(axis=1), kind="stable")[: min(max(len(gaps) // 2, 100), most)]


def posterior_draws(
    learnt: Mixture, design: Mixture, region: Mixture, number: int, rng: np.random.Generator
) -> np.ndarray | None:
    """Return (number, parameters) from the posterior, or `None` if next to nothing was learnt of it in the region.

    The networks learn the posterior that the `design` would give as a prior. Their draws are weighed by the real
    prior over the design, inside the `region` from which the training runs came.
    """

    def log_ratio(points: np.ndarray) -> np.ndarray:
        return -np.square(points).sum(axis=1) / 2 - design.log_density(points)

    # As far as the weights' logarithm is linear, it moves each component exactly. Only the rest needs weighing.
    pilot = learnt.draw(PILOT_DRAWS, rng)
    pilot = pilot[region.holds(pilot)]
    if len(pilot) < LEAST_INSIDE * PILOT_DRAWS:
        return None
    slope = ridge(pilot, log_ratio(pilot)[:, None])[0][1:, 0]
    pool = learnt.tilted(slope).draw(8 * number, rng)
    pool = pool[region.holds(pool)]
    if len(pool) < LEAST_INSIDE * 8 * number:
        return None
    log_weights = log_ratio(pool) - pool @ slope
    # Far out, a network's tail is a guess, and its weight would be large.
    weights = np.exp(np.minimum(log_weights - np.quantile(log_weights, 0.995), 0))
    levels = (np.arange(number) + rng.random()) / number
    return rng.permutation(pool[np.searchsorted(np.cumsum(weights) / weights.sum(), levels).clip(max=len(pool) - 1)])
