"""The default estimator under a budget, on rough models. Run with -s for the figures."""

import shutil

import numpy as np
import pytest

import hpcabm
from benchmarks.rough_models import CASES
from tests.helpers import run

pytestmark = pytest.mark.verify
DATASETS = 40
LIMITS = {"bh": (6.5, 11), "sir": (5, 20), "ricker": (9.5, 42), "gk": (0.85, 2.9), "choice": (4.2, 18)}
"""Of the RMSE and the width at 5,000 runs, in per cent of the range."""


def fit(name, number, runs, out):
    """Return each parameter's error and width in per cent of its range, and whether its interval held the truth."""
    job = hpcabm.Job(
        seed=number, study={"kind": "estimate", "max_runs": runs, "keep": "none"}, **CASES[name].tables(number)
    )
    result = run(job, out)
    assert result.model_runs == runs
    estimate, lower, upper = result.tables["estimates"][["estimate", "lower", "upper"]].to_dataarray().values
    shutil.rmtree(out)
    low, high, truth = CASES[name].ends
    per_cent = 100 / (high - low)
    return (estimate - truth) * per_cent, (upper - lower) * per_cent, (lower <= truth) & (truth <= upper)


def scores(fits):
    """A data set that got no interval counts as one that missed."""
    errors, widths, held = np.transpose(fits, (1, 0, 2))
    return np.sqrt(np.mean(errors**2, axis=0)).mean(), np.nanmean(widths), held.mean()


SHORT = {("bh", 1000): "a coverage of 87%", ("bh", 5000): "a width of 13.4", ("sir", 5000): "an RMSE of 8.9"}
"""Where the manual's figures miss the aim."""


def case(name, runs):
    short = SHORT.get((name, runs))
    return pytest.param(name, runs, marks=[pytest.mark.xfail(reason=short, strict=True)] if short else [])


@pytest.mark.parametrize(("name", "runs"), [case(name, runs) for name in CASES for runs in (300, 1000, 5000)])
def test_intervals_hold_at_any_budget_and_are_narrow_at_5000_runs(out, name, runs):
    rmse, width, coverage = scores([fit(name, number, runs, out) for number in range(DATASETS)])
    print(f"{name}, {runs} runs: RMSE {rmse:.2f}, width {width:.1f}, coverage {coverage:.1%}")
    assert coverage >= 0.9
    if runs == 5000 and name in LIMITS:
        assert rmse <= LIMITS[name][0]
        assert width <= LIMITS[name][1]
