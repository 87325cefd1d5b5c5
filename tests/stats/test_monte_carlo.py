"""Each figure is held against its known value, and its stated error against its spread over repetitions."""

import numpy as np
import pytest

from hpcabm.stats import monte_carlo as mc

REPEATS = 1500


def assert_calibrated(figures, truth):
    values, errors = np.transpose(figures)
    assert values.mean() == pytest.approx(truth, abs=4 * values.std() / np.sqrt(len(values)) + 0.01 * truth)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=0.15)


@pytest.mark.parametrize(
    ("figure", "truth"),
    [
        (mc.mean, 1),
        (mc.variance, 1),
        (mc.root_mean_square, np.sqrt(2)),
        (lambda x: mc.share(x < 2), 1 - np.exp(-2)),
        (lambda x: mc.ratio(mc.variance(x[:200] / 2), mc.mean(x[200:])), 0.25),
        (lambda x: mc.difference(mc.variance(2 * x[:200]), mc.variance(x[200:])), 3),
    ],
)
def test_on_skewed_draws(figure, truth):
    assert_calibrated([figure(x) for x in np.random.default_rng(0).exponential(size=(REPEATS, 400))], truth)


def test_by_resampling():
    draws = np.random.default_rng(0).normal(5, 1, (200, 100))
    assert_calibrated([mc.by_resampling(np.mean, x) for x in draws], 5)


def test_crossed_variances():
    rng = np.random.default_rng(0)
    tables = rng.normal(0, 3, (REPEATS, 8, 1)) + rng.normal(0, 2, (REPEATS, 1, 6)) + rng.normal(7, 1, (REPEATS, 8, 6))
    for figures, truth in zip(zip(*map(mc.crossed_variances, tables), strict=True), (9, 4, 1), strict=True):
        assert_calibrated(figures, truth)


def test_equal_values_have_exactly_no_variance():
    assert mc.variance(np.full(7, 0.1)) == (0, 0)
    assert mc.crossed_variances(np.full((3, 3), 0.1)) == ((0, 0),) * 3
