"""The learned posterior beside true ones. Run with -s for the figures."""

import numpy as np
import pandas as pd
import pytest

import hpcabm
from tests import known_posteriors as known
from tests import user_models
from tests.helpers import real_data, run

pytestmark = pytest.mark.verify
MOST_C2ST = {
    known.two_moons: 0.537 + 0.05,
    known.gaussian_linear: 0.534 + 0.05,
    known.bernoulli_glm: 0.547 + 0.05,
    known.sir: 0.537 + 0.05,
    known.lotka_volterra: 0.996,
    known.slcp: 0.962,
}
"""Near the best that is published at 10,000 runs; or SMC-ABC's at 100,000, which is worse than those on all six."""


def estimate(tables, runs, out, seed=1):
    return run(hpcabm.Job(seed=seed, study={"kind": "estimate", "max_runs": runs, "keep": "none"}, **tables), out)


def interval_ends(result):
    return result.tables["estimates"][["lower", "upper"]].to_dataarray().values.T


def score(model, observation, out):
    tables, reference = known.task(model, observation)
    draws = estimate(tables, 10_000, out).tree["scenario_0/posterior"]["draws"].values[0]
    return known.c2st(reference, draws @ known.GLM_FACTOR.T if model is known.bernoulli_glm else draws)


@pytest.mark.parametrize("model", MOST_C2ST)
def test_a_classifier_can_hardly_tell_the_draws_from_the_true_ones(tmp_path, model):
    scores = [score(model, observation, tmp_path / str(observation)) for observation in (1, 2, 3)]
    print(model.__name__, np.round(scores, 3))
    assert np.mean(scores) < MOST_C2ST[model]


def influenza_gaps(out, seed):
    """Return how far each interval's ends lie outside those from quadrature, in standard deviations."""
    found = interval_ends(estimate(known.influenza_job(), 10_000, out, seed))
    exact = [[1.635, 1.845], [0.457, 0.638], [0.043, 0.330]]
    gaps = (found - exact) * [-1, 1] / [[0.053], [0.045], [0.075]]
    print(seed, found.round(3).tolist(), gaps.round(2).tolist())
    return gaps


@pytest.mark.xfail(reason="gamma's upper end is 0.62 too high", strict=True)
def test_the_influenzas_intervals_are_those_of_quadrature(out):
    assert (abs(influenza_gaps(out, 1)) <= 0.5).all()


def test_over_seeds_the_influenzas_intervals_are_right_on_average_and_never_too_narrow(tmp_path):
    gaps = np.array([influenza_gaps(tmp_path / str(seed), seed) for seed in range(1, 13)])
    assert (abs(gaps.mean(axis=0)) <= 0.5).all()
    assert (gaps >= -0.5).all()


def test_the_plainest_outbreak_is_estimated_with_every_choice_left_to_the_defaults(out):
    data = {"path": real_data("influenza_1978/cases.csv"), "time": "date", "outputs": ["in_bed"]}
    parameters = {"R0": (1, 8), "gamma": (0.1, 1), "seen": (0.5, 1)}
    result = estimate({"model": user_models.outbreak, "parameters": parameters, "data": data}, None, out)
    print(result)
    lower, upper = interval_ends(result)[0]
    assert 3.1 <= lower < upper <= 6
    assert result.model_runs <= 25_000


def test_the_pelts_get_the_reference_widths_or_are_said_not_to_fit(out):
    result = estimate(known.pelts_job(), 50_000, out)
    widths = pd.Series(np.ptp(interval_ends(result), axis=1), result.tables["estimates"]["parameter"].values)
    ratios = (widths / pd.Series({"alpha": 0.249, "beta": 0.0162, "gamma": 0.351, "delta": 0.0139})).dropna()
    print(result, ratios, sep="\n")
    assert any("does not fit" in warning for warning in result.warnings) or ratios.between(0.7, 1.3).all()
