"""Promise 6: results admit doubt."""

import numpy as np
import pytest

from tests.helpers import firms, line_job, run

FINE = {"method": "grid", "points": 5, "depth": 10}


class Level:
    """Every cell is `a` plus noise."""

    lanes = 8

    def __init__(self, blocks):
        self.cells = [block.periods * block.units for block in blocks]

    def simulate_batch(self, params, seeds):
        noise = np.repeat(seeds / 2.0**64 - 0.5, self.cells, axis=0)
        return {"y": params["a"] + params.get("noise", 0) * noise}


@pytest.fixture
def estimate(out, client):
    def estimate(blocks=30, a=(-20, 20), noise=0, study=None, shift=0, **estimator):
        frame = firms(blocks)
        frame["y"] += shift
        study = {"replicates": 40, "keep": "none", "diagnose": False} | (study or {})
        job = line_job(
            frame,
            study,
            model=Level,
            parameters={"a": a, "noise": noise},
            estimator={"search": FINE, "runs": 8} | estimator,
        )
        result = run(job, out, client=client)
        return result.to_dict()["tables"]["estimates"][0], " ".join(result.warnings)

    return estimate


def test_a_sound_estimate_has_no_warning(estimate):
    row, warnings = estimate()
    assert (row["significant"], row["verdict"], row["noise_share"], warnings) == (True, "significant", 0, "")


def test_an_interval_around_zero_is_not_significant(estimate):
    row, _ = estimate(shift=-firms(30).groupby("year")["y"].mean().mean())
    assert row["significant"] is False


def test_significance_that_the_range_forces_is_called_so(estimate):
    assert estimate(a=(1, 20))[0]["verdict"] == "significant only because the range excludes 0"


def test_an_estimate_on_a_bound(estimate):
    row, warnings = estimate(a=(1, 2))
    assert row["significant"] is None
    assert "lies on a bound of its search range [1, 2]. Widen" in warnings


def test_a_lasso_shrinks_by_half_its_weight_and_gives_no_verdict(estimate):
    row, warnings = estimate(lasso=2)
    assert row["estimate"] == pytest.approx(firms(30).groupby("year")["y"].mean().mean() - 1, abs=0.02)
    assert row["significant"] is None
    assert "lasso" in warnings


def test_too_few_blocks(estimate):
    assert "With only 6 blocks" in estimate(blocks=6)[1]


def test_one_block_gives_no_interval(estimate):
    row, warnings = estimate(blocks=1)
    assert np.isfinite(row["estimate"])
    assert (row["lower"], row["std_error"]) == (None, None)
    assert "only one block" in warnings


def test_an_interval_that_is_mostly_simulation_noise(estimate):
    row, warnings = estimate(noise=60, runs=1)
    assert row["noise_share"] > 0.5
    assert "mostly simulation noise" in warnings


def test_a_search_that_stopped_while_still_moving(estimate):
    assert "budget ran out" in estimate(search={"method": "grid", "points": 4, "depth": 2}, shift=-3)[1]


def test_too_few_replicates(estimate):
    assert "Ask for at least 40" in estimate(study={"replicates": 5})[1]


def test_a_weight_set_by_the_floor(estimate):
    assert "floor" in estimate(moments=["mean", "variance"], weights="inverse_moment", study={"replicates": 0})[1]


def test_a_grid_that_is_coarse_beside_the_standard_error(estimate):
    assert "grid is too coarse for a: its finest step, 1.85" in estimate(a=(-150, 150), search="grid")[1]


def test_candidates_that_a_summary_cannot_score(estimate):
    summary = lambda outputs: np.nanmean(outputs["y"]) if np.nanmean(outputs["y"]) > 0 else np.nan  # noqa: E731
    assert "could not be scored" in estimate(summary=summary, study={"replicates": 0})[1]


def test_an_estimate_near_the_bound_of_a_vast_range(estimate):
    assert "narrow it or set log = true" in estimate(a=(0, 10_000), study={"replicates": 0})[1]
