import numpy as np
import pytest

from hpcabm.stats.bootstrap import interval, ranks, resample, tail_of


@pytest.mark.parametrize(
    ("replicates", "alpha", "sides", "expected"),
    [
        (200, 0.05, "both", (6, 195)),
        (100, 0.05, "both", (3, 98)),
        (100, 0.29, "lower", (30, 71)),
        (10, 0.05, "both", (1, 10)),
    ],
)
def test_the_order_statistics_are_the_papers(replicates, alpha, sides, expected):
    assert ranks(replicates, tail_of(alpha, sides)) == expected


@pytest.mark.parametrize(
    ("method", "sides", "expected"),
    [
        ("percentile", "both", (6, 195)),
        ("basic", "both", (50 + (50 - 195), 50 + (50 - 6))),
        ("percentile", "lower", (11, np.inf)),
        ("percentile", "upper", (-np.inf, 190)),
        ("basic", "lower", (50 + (50 - 190), np.inf)),
    ],
)
def test_intervals(method, sides, expected):
    assert interval(50, np.random.default_rng(0).permutation(200) + 1.0, 0.05, method, sides) == expected


def test_a_resample_is_multinomial_within_each_stratum():
    strata, rng = np.array([1, 0, 1, 2, 0, 1]), np.random.default_rng(0)
    counts = np.array([resample(strata, rng) for _ in range(10_000)])
    for stratum, size in enumerate([2, 3, 1]):
        assert (counts[:, strata == stratum].sum(axis=1) == size).all()
    np.testing.assert_allclose(counts.mean(axis=0), 1, atol=0.04)
    np.testing.assert_allclose(counts.var(axis=0), 1 - 1 / np.bincount(strata)[strata], atol=0.04)
