import os

import numpy as np
import pytest
from scipy.signal import lfilter

import hpcabm
from hpcabm.base.streams import run_seeds
from hpcabm.driver.description import Plan
from hpcabm.engine.watchdog import unguarded
from hpcabm.models.forms import Model
from hpcabm.models.long_runs import long_form
from hpcabm.studies.stopping import own_stream
from tests.helpers import ROOT, assert_same_numbers, run
from tests.models.adaptors.test_mesa import Counter


class Ar:
    def __init__(self, params, rng):
        self.rho, self.scale, self.rng, self.x = params["rho"], params.get("scale", 1), rng, 10.0

    def step(self):
        self.x = self.rho * self.x + self.rng.standard_normal()

    def observe(self, name):
        return self.scale * self.x


TALLY = {"steps": 0}


class Saving(Ar):
    steps = 0

    def step(self):
        TALLY["steps"] += 1
        self.steps += 1
        if str(self.steps) == os.environ.get("INTERRUPT_AT"):
            raise KeyboardInterrupt
        super().step()

    def save_state(self):
        return {"x": self.x, "steps": self.steps}

    def load_state(self, state):
        self.x, self.steps = state["x"], state["steps"]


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


@pytest.mark.more
def test_every_form_of_model_and_any_workers_give_the_same(tmp_path, client):
    expected = [row["mean"] for row in rows(run(job(checkpoint=700), tmp_path / "plain"))]
    assert [row["mean"] for row in rows(run(job(whole_ar), tmp_path / "function"))] == pytest.approx(expected)
    run(job(Saving, checkpoint=700), tmp_path / "saving", client=client)
    assert_same_numbers(tmp_path / "plain", tmp_path / "saving")


def test_a_long_run_resumes_from_its_checkpoint(tmp_path, out, monkeypatch):
    manual = job(Saving, method="manualBM", warmup=100, horizon=12_900, checkpoint=1000, delta=None)
    run(manual, tmp_path / "twin")
    monkeypatch.setenv("HPCABM_PACKING", "spread")
    monkeypatch.setenv("INTERRUPT_AT", "9500")
    with pytest.raises(KeyboardInterrupt):
        run(manual, out)
    monkeypatch.delenv("INTERRUPT_AT")
    TALLY.update(steps=0)
    run(manual, out)
    assert TALLY["steps"] == 100 + 12_900 - 9000  # A reopened store first repeats a trial run of 100 periods.
    assert_same_numbers(out, tmp_path / "twin")


def test_a_tighter_width_extends_the_store(tmp_path, out):
    run(job(whole_ar), out)
    run(job(whole_ar, delta=0.2), out)
    run(job(whole_ar, delta=0.2), tmp_path / "twin")
    assert_same_numbers(out, tmp_path / "twin")


@pytest.mark.parametrize(("scale", "delta"), [(1, 0.5), (1e-6, 1e-3)])
def test_a_random_walk_is_not_stationary_however_small_its_steps(out, scale, delta):
    result = run(job(parameters={"rho": 1, "scale": scale}, delta=delta, max_steps=100_000), out)
    assert rows(result, "ergodicity")[0]["verdict"] == "non_stationary"
    assert [(row["mean"], row["steps"]) for row in rows(result)] == [(None, 65_536), (None, None)]


@pytest.mark.more
def test_a_long_run_that_an_earlier_version_passed_untested_is_made_again(tmp_path, monkeypatch):
    walk = job(Saving, {"rho": 1, "scale": 1e-6}, max_steps=10_000, checkpoint=256)
    monkeypatch.setenv("HPCABM_PACKING", "spread")
    with monkeypatch.context() as earlier:
        earlier.setattr("hpcabm.stats.batch_means.is_rounding", lambda means, steps: True)
        run(walk, tmp_path / "finished")
        earlier.setenv("INTERRUPT_AT", "1900")
        with pytest.raises(KeyboardInterrupt):
            run(walk, tmp_path / "half")
    assert "an earlier version passed" in hpcabm.open(tmp_path / "finished").warnings[0]
    run(walk, tmp_path / "twin")
    for name in ("finished", "half"):
        assert run(walk, tmp_path / name).complete
        assert_same_numbers(tmp_path / name, tmp_path / "twin")


def shapes(params, block, rng):
    t, noise = np.arange(1, block.periods + 1), rng.normal(size=block.periods)
    paths = {
        "noise": noise,
        "constant": np.full(block.periods, 0.1),
        "converging": 0.3 + 0.9**t,
        "dying": np.exp(np.cumsum(noise - 1) / 20),
        "walk": noise.cumsum(),
        "late_walk": 0.5**t + 1e-9 * noise.cumsum(),
        "trend": noise + t / 1000,
    }
    return {"x": params["offset"] + params["scale"] * paths[params["shape"]]}


@pytest.mark.parametrize(
    ("shape", "verdict"),
    [
        *((shape, "no_violation") for shape in ("noise", "constant", "converging", "dying")),
        *((shape, "non_stationary") for shape in ("walk", "late_walk", "trend")),
    ],
)
@pytest.mark.more
def test_no_verdict_depends_on_the_unit_or_the_offset(tmp_path, shape, verdict):
    found = []
    for scale, offset in ((1, 0), (1e-9, 0), (1e9, 0), (1, 1000)):
        model = {"name": shapes, "options": {"shape": shape}}
        units = {"scale": scale, "offset": offset}
        result = run(job(model, units, delta=0.5 * scale, max_steps=2**17, max_runs=20), tmp_path / f"{scale} {offset}")
        assert rows(result, "ergodicity")[0]["verdict"] == verdict
        found.append([(row["warmup"], row["runs"]) for row in rows(result)])
    assert found[1:] == found[:-1]


@pytest.mark.parametrize("budget", [{"max_steps": 1024}, {"max_steps": 2**14}, {"max_runs": 2, "delta": 0.02}])
def test_a_budget_that_is_spent_on_independent_noise_decides_nothing(out, budget):
    result = run(job(whole_ar, {"rho": 0}, **{"delta": 1e-3, "max_runs": 20} | budget), out)
    assert rows(result, "ergodicity")[0]["verdict"] == "undecided"
    assert "Raise max_" in result.warnings[0]


@pytest.mark.verify
def test_replications_allow_for_skewness_and_for_rare_ends(out):
    names = [f"{kind} {k}" for kind in ("skewed", "rare") for k in range(300)]

    def ends(params, block, rng):
        levels = [*rng.lognormal(0, 1.5, 300), *(np.exp(1.125) / 0.03 * (rng.random(300) < 0.03))]
        return {name: np.full(block.periods, level) for name, level in zip(names, levels, strict=True)}

    result = run(job(ends, {}, outputs=names, method="manualRD", warmup=1, horizon=2, delta=1e6), out)
    covered = np.array([row["lower"] <= np.exp(1.125) <= row["upper"] for row in rows(result)])
    assert min(covered[:300].mean(), covered[300:].mean()) >= 0.92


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
    lost = run(job(Breaking, {"rho": 0.999}, on_failure="skip"), out.parent / "lost")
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
