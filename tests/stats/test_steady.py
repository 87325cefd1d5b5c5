import numpy as np
import pytest
from scipy import stats

from hpcabm.stats import normality
from hpcabm.stats.batch_means import BatchTest, Stage, together
from hpcabm.stats.comparison import corrected, welch
from hpcabm.stats.sequential import Sequential, Widths


def test_the_batch_test_on_the_reference_fixture():
    x = np.sin(np.arange(1, 125) ** 2 / 50)
    found = BatchTest(0.05)(np.concatenate([[9, 9, 9, 9], x]))
    expected = [0.03912668, 0.46783836, -0.19620835, 0.24316951, 3.75556177]
    np.testing.assert_allclose([*found[:3], found.width, normality.anderson_darling(x)], expected, atol=1e-7)
    assert found.passes
    assert not BatchTest(0.05, calibrated=True)(np.concatenate([[9, 9, 9, 9], x])).passes
    assert [BatchTest(0.05).looks_settled(rho, 1) for rho in (0.6578, 0.6580)] == [True, False]


@pytest.mark.parametrize(("statistic", "p"), [(1.933, 0.1), (2.492, 0.05), (3.878, 0.01), (573, 6e-251)])
def test_the_papers_p_values_are_those_for_known_parameters(monkeypatch, statistic, p):
    monkeypatch.setattr(normality, "anderson_darling", lambda values: statistic)
    assert normality.p_value(np.arange(9.0), "anderson_darling", False) == pytest.approx(
        p, rel=0.01 if p > 1e-9 else 0.5 / 6, abs=0
    )  # The last is reported to one digit.


@pytest.mark.parametrize("test", ["anderson_darling", "cramer_von_mises"])
def test_calibrated_p_values_are_uniform_and_never_turn_back_up(test):
    p = [normality.p_value(x, test, True) for x in np.random.default_rng(0).normal(size=(2000, 124))]
    assert stats.kstest(p, "uniform").pvalue > 0.001
    assert normality.p_value(np.arange(4000) % 4 // 3 * 1.0, test, True) < 1e-8


def test_outputs_that_share_a_run_get_the_batches_that_each_would_alone():
    path, test = np.random.default_rng(0).normal(size=(2**16, 2)), BatchTest(0.05, 16, min_variance=9)
    stages = [Stage(np.zeros(0)), Stage(np.zeros(0))]

    def late():
        yield 77, 1
        yield from stages[1].double(test, 3, 2**15, lambda _: stages[1].size > 40)

    course, now, sums = (
        together([stages[0].double(test, 8, 2**15, lambda _: stages[0].size > 100), late()], 100),
        0,
        None,
    )
    with pytest.raises(StopIteration):
        while True:
            lengths = course.send(sums)
            sums = np.add.reduceat(path[now : now + lengths.sum()], np.cumsum(lengths) - lengths)
            now += lengths.sum()
    np.testing.assert_allclose(stages[0].means, path[: 16 * 128, 0].reshape(16, -1).mean(axis=1))
    np.testing.assert_allclose(stages[1].means, path[77 : 77 + 16 * 48, 1].reshape(16, -1).mean(axis=1))
    assert now == 16 * 128


def test_a_mean_closes_at_the_first_block_that_is_narrow_enough_however_runs_arrive():
    values = 1e9 + np.random.default_rng(0).normal(size=(3000, 2)) * [1, 3]
    tracker = Sequential(Widths(np.array([0.3, 3e-10]), np.array([False, True])), 0.05, 20, 3000, wary=True)
    for part in np.split(values, [7, 24, 1001]):
        tracker.take(part)
    for q, x in enumerate(values.T):
        ends = {n: stats.t.interval(0.95, n - 1, x[:n].mean(), stats.sem(x[:n])) for n in range(20, 3000, 20)}
        n = next(n for n, (low, high) in ends.items() if high - low <= 0.3)
        assert tracker.runs[q] == n
        np.testing.assert_allclose([tracker.lower[q], tracker.upper[q]], ends[n], atol=1e-5, rtol=0)


def test_welchs_test_agrees_with_scipy_and_its_power_with_a_simulation():
    rng = np.random.default_rng(0)
    a, b = rng.normal(0, 1, (20_000, 20)), rng.normal(1, 2, (20_000, 60))
    p, _ = welch(*((x.mean(1), x.var(1, ddof=1), np.array(x.shape[1])) for x in (a, b)), 0.05, np.array(1))
    np.testing.assert_allclose(p, stats.ttest_ind(a, b, axis=1, equal_var=False).pvalue)
    _, power = welch(np.array([0, 1, 20.0]), np.array([0, 4, 60.0]), 0.05, np.array(1))
    assert power == pytest.approx(np.mean(p <= 0.05), abs=0.01)


def test_the_corrections_by_hand():
    holm, yekutieli = corrected(np.array([0.04, np.nan, 0.01, 0.03]))
    np.testing.assert_allclose(holm, [0.06, np.nan, 0.03, 0.06])
    np.testing.assert_allclose(yekutieli, np.array([0.04, np.nan, 0.03, 0.04]) * (1 + 1 / 2 + 1 / 3))
