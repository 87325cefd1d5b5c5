import numpy as np
import pytest
from scipy.signal import lfilter

import hpcabm
from hpcabm.base.streams import run_seeds
from hpcabm.driver.description import Plan
from hpcabm.engine.watchdog import unguarded
from hpcabm.models.forms import Model
from hpcabm.models.long_runs import long_form
from hpcabm.studies.precision import own_stream
from tests.helpers import ROOT, assert_same_numbers, run
from tests.models.test_mesa import Counter


class Ar:
    def __init__(self, params, rng):
        self.rho, self.scale, self.rng, self.x = params["rho"], params.get("scale", 1), rng, 10.0

    def step(self):
        self.x = self.rho * self.x + self.rng.standard_normal()

    def observe(self, name):
        return self.scale * self.x


TALLY = {"steps": 0, "stop": None}


class Saving(Ar):
    def step(self):
        TALLY["steps"] += 1
        if TALLY["steps"] == TALLY["stop"]:
            raise KeyboardInterrupt
        super().step()

    def save_state(self):
        return {"x": self.x}

    def load_state(self, state):
        self.x = state["x"]


def whole_ar(params, block, rng):
    return {"x": lfilter([1], [1, -params["rho"]], rng.standard_normal(block.periods), zi=[10 * params["rho"]])[0]}


def job(model=Ar, parameters=None, **study):
    study = {"kind": "steady_state", "outputs": ["x"], "delta": 0.5} | study
    return hpcabm.Job(model=model, parameters={"rho": 0.9} if parameters is None else parameters, study=study)


def rows(result, table="steady_state"):
    return result.to_dict()["tables"][table]


def test_both_methods_are_the_means_of_the_very_paths(out):
    result, (scenario,) = run(job(), out), Plan.of_job(job()).scenarios
    by_batches, by_replications = rows(result)

    def path(purpose, index, steps):
        seed = int(run_seeds(own_stream(scenario, purpose), np.zeros(1), index, index + 1)[0, 0])
        return whole_ar({"rho": 0.9}, hpcabm.Block(steps, 1), np.random.default_rng(seed))["x"]

    after = path("long_run", 0, by_batches["steps"])[by_batches["warmup"] :]
    assert by_batches["mean"] == pytest.approx(after.reshape(128, -1)[4:].mean())
    warmup = by_replications["warmup"]
    means = [path("replications", index, 2 * warmup)[warmup:].mean() for index in range(by_replications["runs"])]
    assert by_replications["mean"] == pytest.approx(np.mean(means))
    assert all(row["upper"] - row["lower"] <= 0.5 for row in rows(result))
    assert rows(result, "ergodicity")[0]["verdict"] == "no_violation"
    assert list(result.figures) == ["steady_state", "warmup", "replications"]
    assert not result.warnings


def test_every_form_of_model_and_any_workers_give_the_same(tmp_path, client):
    expected = [row["mean"] for row in rows(run(job(checkpoint=700), tmp_path / "plain"))]
    assert [row["mean"] for row in rows(run(job(whole_ar), tmp_path / "function"))] == pytest.approx(expected)
    run(job(Saving, checkpoint=700), tmp_path / "saving", client=client)
    assert_same_numbers(tmp_path / "plain", tmp_path / "saving")


def test_a_long_run_resumes_from_its_checkpoint(tmp_path, out, monkeypatch):
    manual = job(Saving, method="manualBM", warmup=100, horizon=12_900, checkpoint=1000, delta=None)
    run(manual, tmp_path / "twin")
    monkeypatch.setenv("HPCABM_PACKING", "spread")
    TALLY.update(steps=0, stop=9500)
    with pytest.raises(KeyboardInterrupt):
        run(manual, out)
    TALLY.update(steps=0, stop=None)
    run(manual, out)
    assert TALLY["steps"] == 12_900 - 9000
    assert_same_numbers(out, tmp_path / "twin")


def test_a_tighter_width_extends_the_store(tmp_path, out):
    run(job(whole_ar), out)
    run(job(whole_ar, delta=0.2), out)
    run(job(whole_ar, delta=0.2), tmp_path / "twin")
    assert_same_numbers(out, tmp_path / "twin")


def test_a_random_walk_is_not_stationary_and_a_tiny_one_is_doubted(tmp_path, out):
    result = run(job(parameters={"rho": 1}, max_steps=100_000), out)
    assert rows(result, "ergodicity")[0]["verdict"] == "non_stationary"
    assert [(row["mean"], row["steps"]) for row in rows(result)] == [(None, 65_536), (None, None)]
    tiny = run(job(parameters={"rho": 1, "scale": 1e-6}, delta=1e-3), tmp_path / "tiny")
    assert any("below min_variance" in warning for warning in tiny.warnings)


def test_the_mistaken_shares_of_a_warm_up_chosen_by_hand(out):
    study = {"method": "manualRD", "warmup": 90_000, "horizon": 100_000, "runs": 1000, "delta": None}
    result = run(job("kelly_market", {"pi_star": 0.6}, outputs=["wealth_1", "wealth_2", "wealth_3"], **study), out)
    assert [row["mean"] for row in rows(result)] == pytest.approx([0.089, 0.519, 0.392], abs=0.002)
    assert rows(result)[0]["runs"] == 1000


@pytest.mark.verify
@pytest.mark.parametrize(
    ("name", "verdicts"), [("market", ["no_violation"] * 3), ("ergodicity", ["non_ergodic"] * 2 + ["no_violation"])]
)
def test_the_papers_markets(out, client, name, verdicts):
    result = run(ROOT / f"jobs/{name}.toml", out, client=client)
    assert [row["verdict"] for row in rows(result, "ergodicity")] == verdicts
    means = [row["mean"] for row in rows(result) if row["method"] == "autoRD"]
    expected, within = ([0, 0.668, 0.332], 0.0015) if name == "market" else ([0.425, 0.425, 0.404], 0.008)
    assert means == pytest.approx(expected, abs=within)


def test_the_long_run_of_a_function_is_one_run_and_a_still_output_is_doubted(out):
    def lucky(params, block, rng):
        return {"x": 0.1 * rng.normal(size=block.periods) + rng.choice([0, 1]), "rare": np.zeros(block.periods)}

    result = run(job(lucky, {}, method="autoBM", outputs=["x", "rare"], delta=0.002), out)
    x, rare = rows(result)
    assert (x["width"], rare["width"]) == ("met", "no variation")
    assert min(abs(x["mean"]), abs(x["mean"] - 1)) < 0.002
    assert ["rare never varied" in warning for warning in result.warnings] == [True]


class Breaking(Ar):
    def step(self):
        super().step()
        assert self.x > -9


def test_a_failure_stops_the_study_or_is_left_out(out):
    study = {"method": "manualRD", "warmup": 10, "horizon": 5000, "runs": 40}
    with pytest.raises(hpcabm.StudyError, match="raised AssertionError"):
        run(job(Breaking, **study), out)
    result = run(job(Breaking, on_failure="skip", **study), out)
    assert 0 < rows(result)[0]["runs"] < 40
    assert result.failures
    lost = run(job(Breaking, {"rho": -2}, on_failure="skip"), out.parent / "lost")
    assert rows(lost)[0]["width"] == "missed"
    assert any("The long run failed" in warning for warning in lost.warnings)


def test_a_mesa_models_collector_stays_short():
    model = Model(Counter, "it")
    long = long_form(model)(model, {"last": 10**9}, hpcabm.Block(1, 1), np.ones(1, np.uint64), ["Total"], 0, unguarded)
    long.begin(None, 0)
    assert long.advance(np.array([10_000])).item() == 10_000 * 10_001 / 2
    assert len(long.state.collector.model_vars["Total"]) == 1000


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"warmup": 5}, "decides this itself"),
        ({"method": "manualRD", "warmup": 5}, "study.horizon: manualRD needs this"),
        ({"method": "manualRD", "warmup": 5, "horizon": 5}, "past the warm-up"),
        ({"max_steps": 1000}, "1,024 steps"),
        ({"delta": None}, "study.delta"),
    ],
)
def test_bad_settings(out, study, message):
    with pytest.raises(hpcabm.InputError, match=message):
        run(job(**study), out)
