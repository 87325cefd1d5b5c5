"""The learner's mathematics, against closed forms and finite differences."""

import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import Ridge

from hpcabm.stats.emulator.normality import share_not_normal
from hpcabm.stats.modes import main_mode
from hpcabm.stats.posterior import ridge
from hpcabm.stats.posterior.learner import Training, posterior_draws
from hpcabm.stats.posterior.mixture import Mixture
from hpcabm.stats.posterior.network import Network, Shape
from hpcabm.stats.posterior.scatter import Scatter

TWO = Mixture(np.array([0.3, 0.7]), np.array([[0.0, 1], [2, -1]]), np.array([[[1, 0], [0.5, 0.4]], [[0.3, 0], [0, 2]]]))


def test_a_mixtures_density_is_scipys_and_tilting_multiplies_it():
    points = np.random.default_rng(0).normal(size=(50, 2))
    parts = zip(TWO.weights, TWO.means, TWO.factors, strict=True)
    density = sum(weight * stats.multivariate_normal(mean, f @ f.T).pdf(points) for weight, mean, f in parts)
    np.testing.assert_allclose(TWO.log_density(points), np.log(2 * np.pi * density))
    slope = np.array([0.7, -0.4])
    assert np.ptp(TWO.tilted(slope).log_density(points) - np.log(density) - points @ slope) < 1e-9


def test_draws_from_uniforms_have_the_mixtures_moments():
    draws = TWO.from_uniforms(np.random.default_rng(0).random((200_000, 3)))
    second = sum(w * (np.outer(m, m) + f @ f.T) for w, m, f in zip(TWO.weights, TWO.means, TWO.factors, strict=True))
    np.testing.assert_allclose(draws.mean(axis=0), TWO.mean, atol=0.02)
    np.testing.assert_allclose(draws.T @ draws / len(draws), second, atol=0.05)


def test_draws_are_corrected_from_the_design_to_the_prior():
    """With a likelihood of N(2, 1/4) in each of ten parameters, the posterior is N(1.6, 1/5)."""

    def normal(mean, variance):
        return Mixture(np.ones(1), np.full((1, 10), mean), np.sqrt(variance) * np.eye(10)[None])

    design = normal(1.5, 0.8)
    learnt = normal((8 + 1.5 / 0.8) / 5.25, 1 / 5.25)
    draws = posterior_draws(learnt, design, design, 10_000, np.random.default_rng(0))
    np.testing.assert_allclose(draws.mean(axis=0), 1.6, atol=0.02)
    np.testing.assert_allclose(draws.var(axis=0), 0.2, rtol=0.06)


def test_the_ridges_left_out_predictions_are_those_of_refitting(monkeypatch):
    monkeypatch.setattr(ridge, "PENALTIES", [3.0])
    rng = np.random.default_rng(0)
    x = rng.normal(size=(30, 5))
    y = x[:, :2] + rng.normal(size=(30, 2))
    coefficients, left_out = ridge.ridge(x, y)
    np.testing.assert_allclose(coefficients[1:].T, Ridge(3).fit(x, y).coef_)
    np.testing.assert_allclose(left_out[0], Ridge(3).fit(x[1:], y[1:]).predict(x[:1])[0])


def test_the_scatter_follows_the_size_of_the_noise_and_not_the_signal():
    rng = np.random.default_rng(0)
    guesses, log_noise = rng.normal(size=(2000, 2)), rng.uniform(-3, -1, 2000)
    signal = np.column_stack([guesses, guesses.prod(axis=1), guesses**2]) @ rng.normal(size=(5, 40))
    features = np.column_stack([signal + np.exp(log_noise)[:, None] * rng.normal(size=signal.shape), np.zeros(2000)])
    scatter, _ = Scatter.fit(features[:1000], guesses[:1000])
    assert stats.spearmanr(scatter(features[1000:], guesses[1000:])[:, 0], log_noise[1000:]).statistic > 0.95


def test_training_runs_scatter_as_new_ones_do_even_if_they_are_few():
    """With 61 terms for 150 runs, the runs lie less than half as far from their own fit as new ones do."""
    rng = np.random.default_rng(0)
    guesses, features = rng.normal(size=(1150, 30)), rng.normal(size=(1150, 200))
    scatter, left_out = Scatter.fit(features[:150], guesses[:150])
    assert stats.ks_2samp(left_out[:, 0], scatter(features[150:], guesses[150:])[:, 0]).pvalue > 0.001


def test_a_training_runs_scatter_follows_from_its_features_and_not_from_its_error():
    """The guesses explain nearly all of these features, so the least trace of a run's own error would stand out."""
    rng = np.random.default_rng(0)
    probits = rng.normal(size=(2000, 2))
    features = np.tile(rng.normal(probits), 4)
    training = Training.of(features, probits)
    guesser = training.guesser
    as_data = guesser.inputs(features, guesser.guess(features))
    assert np.corrcoef(training.scatters[:, 0], as_data[:, 2])[0, 1] > 0.999


def test_a_few_features_have_no_scatter():
    rng = np.random.default_rng(0)
    scatter, left_out = Scatter.fit(rng.normal(size=(200, 3)), rng.normal(size=(200, 2)))
    assert not left_out.any()
    assert not scatter(rng.normal(size=(5, 3)), rng.normal(size=(5, 2))).any()


def test_the_networks_gradient_is_that_of_its_loss():
    rng = np.random.default_rng(0)
    shape = Shape(inputs=4, parameters=3, components=2)
    network = Network.untrained(shape, rng)
    shape.split(network.weights)[6][:] = np.triu(rng.normal(0, 0.3, (2, 3, 3)), 1)
    inputs, targets = (rng.normal(size=(20, width)).astype(np.float32) for width in (4, 3))
    gradient = np.zeros(shape.size, np.float32)
    network.gradient(inputs, targets, shape.split(gradient))
    for index in range(len(shape.arrays)):
        step = np.zeros(shape.size)
        part = shape.split(gradient)[index]
        shape.split(step)[index][:] = 0.01 * part / np.linalg.norm(part)
        up, down = (Network(shape, network.weights + sign * step).loss(inputs, targets) for sign in (1, -1))
        assert 20 * (up - down) / 2 == pytest.approx(gradient @ step, rel=0.02)


def test_the_point_lies_in_the_largest_mode_and_a_long_tail_is_no_mode():
    rng = np.random.default_rng(0)
    modes = np.where(rng.random(4000) < 0.55, 3, -3) + rng.normal(0, 0.3, 4000)
    found = main_mode(np.column_stack([rng.lognormal(0, 2, 4000), modes, rng.poisson(3, 4000)]))
    assert list(found.valleys) == [1]
    np.testing.assert_allclose([*found.point, found.share], [1, 3, 3, 0.55], atol=0.1)


def test_moments_that_may_die_out_are_not_normal():
    rng = np.random.default_rng(0)
    normal = rng.normal(10, 1, (128, 3))
    assert share_not_normal(np.column_stack([normal, normal[:, 0] * (rng.random(128) < 0.7), np.ones(128)])) == 0.25
