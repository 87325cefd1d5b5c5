import json

import numpy as np
import pytest
from scipy import stats

import hpcabm
from hpcabm.studies.stopping import RULE
from tests.helpers import assert_same_numbers, cli, run
from tests.inference.test_default_estimator import Gauss


class Fading:
    """Its noise is 1 / t, so late times need few runs."""

    def __init__(self, params, rng):
        self.level, self.rng, self.t = params["level"], rng, 0

    def step(self):
        self.t += 1
        self.y = self.level + self.rng.normal() / self.t

    def observe(self, name):
        return self.y if name == "y" else self.rng.random() < 0.002


def job(study=None, model=Fading, periods=4, **tables):
    study = {"kind": "transient", "outputs": ["y"], "delta": 0.2} | (study or {})
    return hpcabm.Job(
        **{"model": model, "parameters": {"level": 1}, "design": {"periods": periods}, "study": study} | tables
    )


def rows(result, table="means"):
    return result.to_dict()["tables"][table]


def stored(result, scenario=0):
    return np.concatenate(result.tree[f"scenario_{scenario}/transient"]["value"].values)


def test_each_time_takes_its_own_runs_and_the_horizon_shrinks(out):
    result = run(job(), out)
    for row, values in zip(rows(result), stored(result).T, strict=True):
        x = values[: row["runs"]]
        np.testing.assert_allclose(
            [row["lower"], row["upper"]], stats.t.interval(0.95, len(x) - 1, x.mean(), stats.sem(x))
        )
        assert row["upper"] - row["lower"] <= 0.2
        assert row["runs"] == pytest.approx((2 * 1.96 / 0.2 / row["time"]) ** 2, rel=0.3, abs=20)
    horizons = result.tree["scenario_0/transient"]["horizon"].values
    assert (horizons[0], horizons[-1]) == (4, 1)
    assert result.model_runs == 20 * horizons.sum() / 4 < 0.6 * rows(result)[0]["runs"]
    assert not result.warnings


@pytest.mark.more
def test_workers_and_a_tighter_width_later_change_no_number(tmp_path, out, client):
    tight = job({"delta": 0.15}, vary={"parameters.level": [1, 2]})
    run(job({"delta": 0.3}, vary={"parameters.level": [1, 2]}), out)
    result = run(tight, out, client=client)
    run(tight, tmp_path / "twin")
    assert_same_numbers(out, tmp_path / "twin")
    assert list(result.figures) == ["bands", "differences", "tests", "runs"]
    assert result.tables["comparisons"]["difference"].values == pytest.approx(1, abs=0.2)


def test_relative_widths_and_a_budget_that_marks_what_it_missed(out):
    result = run(
        job({"delta": {"y": 0.05}, "relative": ["y"], "max_runs": 210, "times": [1, 4]}, parameters={"level": 2}), out
    )
    assert [(row["time"], row["width"]) for row in rows(result)] == [(1, "missed"), (4, "met")]
    assert rows(result)[0]["runs"] == 210
    assert "y at 1 time, the budget of 210 runs ran out" in result.warnings[0]


def test_a_rare_event_whose_first_runs_are_all_zero_gets_an_exact_interval(out):
    result = run(job({"outputs": ["crash"], "delta": 0.02}, periods=12), out)
    assert not stored(result)[:20, :6].any()
    for row, values in zip(rows(result), stored(result).T, strict=True):
        exact = stats.binomtest(int(values[: row["runs"]].sum()), row["runs"]).proportion_ci()
        np.testing.assert_allclose([row["lower"], row["upper"]], exact, atol=1e-9)
        assert row["runs"] >= 183
        assert (row["width"] == "no variation") == (row["mean"] == 0)
    assert any("all runs gave the same value" in warning for warning in result.warnings)


def first_high(outputs):
    high = np.flatnonzero(outputs["y"].ravel() > 1)
    return high[0] + 1 if len(high) else None


def test_measures_of_the_whole_path(out):
    measures = {"when": first_high, "ever": lambda outputs: (outputs["y"] > 1).any()}
    result = run(job({"measures": measures, "times": [], "delta": {"when": 0.15, "ever": 0.05}}), out)
    when, ever = rows(result, "measures")
    assert when["mean"] == pytest.approx((8 + 2 * 4 + 3 * 2 + 4) / 15, abs=0.15)
    assert ever["mean"] == pytest.approx(15 / 16, abs=0.05)
    assert when["undefined"] > ever["undefined"] == 0
    assert "conditional" in result.warnings[0]


def test_a_measure_never_sees_a_shortened_path_and_the_last_runs_of_a_budget_count(tmp_path, out):
    result = run(job({"measures": {"last": lambda outputs: round(outputs["y"][0, -1, 0])}, "delta": 0.3}), out)
    assert result.tree["scenario_0/transient"]["horizon"].values[-1] < 4
    assert rows(result, "measures")[0]["mean"] == pytest.approx(1, abs=0.2)
    assert {row["width"] for row in rows(run(job({"delta": 5, "max_runs": 10}), tmp_path / "few"))} == {"met"}


def test_equal_scenarios_are_told_apart_at_the_rate_alpha(out):
    parameters, vary = {"mu": 0, "sigma": 1}, {"parameters.unused": [1, 2]}
    result = run(job({"delta": 0.4, "alpha": 0.1}, Gauss, 1000, parameters=parameters, vary=vary), out)
    tests, means = rows(result, "comparisons"), rows(result)
    for column in ("p_value", "p_mann_whitney"):
        low, high = stats.binom(1000, 0.1).interval(0.999)
        assert low <= sum(row[column] <= 0.1 for row in tests) <= high
    a, b = (stored(result, s)[: means[1000 * s]["runs"], 0] for s in (0, 1))
    assert tests[0]["p_value"] == pytest.approx(stats.ttest_ind(a, b, equal_var=False).pvalue)
    assert tests[0]["p_mann_whitney"] == pytest.approx(stats.mannwhitneyu(a, b).pvalue)


@pytest.mark.more
def test_two_stores_are_compared_from_their_runs(tmp_path):
    one, other = (run(job(parameters={"level": level}), tmp_path / str(level)) for level in (1, 3))
    found = json.loads(cli("compare", one.path, other.path, "--json").stdout)
    assert found == other.compare(one)
    assert not found["warnings"]
    assert [row["difference"] for row in found["tables"]["comparisons"]] == pytest.approx([2] * 4, abs=0.3)
    assert {row["runs"] for row in found["tables"]["comparisons"]} == {"independent"}
    assert {(row["runs"], row["p_value"]) for row in one.compare(one)["tables"]["comparisons"]} == {("paired", 1)}


def coupled(correlation, shift):
    def model(params, block, rng):
        common, own = rng.normal(size=(2, block.periods))
        return {"y": shift + correlation * common + np.sqrt(1 - correlation**2) * own}

    return model


@pytest.mark.parametrize(
    "correlation",
    [
        pytest.param(0.9, marks=pytest.mark.more),
        pytest.param(0, marks=pytest.mark.verify),
        pytest.param(-0.9, marks=pytest.mark.verify),
    ],
)
def test_stores_that_share_random_numbers_are_paired_with_the_right_size_and_power(tmp_path, correlation):
    periods, study = 300 if correlation > 0 else 3000, {"delta": 0.5, "difference": 0.15}
    base, same, shifted = (
        run(job(study, coupled(*how), periods), tmp_path / str(how))
        for how in ((1, 0), (correlation, 0), (correlation, 0.15))
    )
    null, found = (other.compare(base)["tables"]["comparisons"] for other in (same, shifted))
    n = min(rows(result)[0]["runs"] for result in (base, same))
    assert null[0]["p_value"] == pytest.approx(stats.ttest_rel(stored(base)[:n, 0], stored(same)[:n, 0]).pvalue)
    rates = [np.mean([row[p] <= 0.05 for row in own]) for own in (null, found) for p in ("p_value", "p_mann_whitney")]
    power = np.mean([row["power"] for row in found])
    print(correlation, rates, power)
    for rate, expected in zip(rates, (0.05, 0.05, power), strict=False):
        low, high = stats.binom(periods, expected).interval(0.999)
        assert low <= rate * periods <= high


def endgame(params, block, rng):
    return {"y": block.periods + rng.normal(size=block.periods) / np.arange(1, block.periods + 1)}


class SteppedEndgame(Fading):
    def __init__(self, params, rng, block):
        super().__init__({"level": block.periods}, rng)


class KernelEndgame:
    lanes = 4

    def __init__(self, blocks):
        (self.block,) = blocks

    def simulate_batch(self, params, seeds):
        return {"y": np.transpose([endgame(params, self.block, np.random.default_rng(s))["y"] for s in seeds[0]])}


class VestaEndgame(Fading):
    def __init__(self, level):
        self.level, self.eval = level, self.observe

    def set_simulator_for_new_simulation(self, seed):
        self.rng, self.t = np.random.default_rng(seed), 0


@pytest.mark.parametrize(
    "model", [endgame, SteppedEndgame, KernelEndgame, {"name": VestaEndgame, "arguments": {"level": "periods"}}]
)
@pytest.mark.parametrize("times", [pytest.param(None, marks=pytest.mark.more), [1]])
def test_a_model_that_is_told_the_length_gets_the_whole_block(out, model, times):
    result = run(job({"delta": 0.4, "times": times}, model, 20, parameters={}), out)
    assert [row["mean"] for row in rows(result)] == pytest.approx([20] * len(rows(result)), abs=0.4)


def as_if_from_an_earlier_version(result, stage):
    file = result.path / f"scenario_0/{stage}/zarr.json"
    metadata = json.loads(file.read_text())
    metadata["attributes"] = {k: x for k, x in metadata["attributes"].items() if k not in ("shortened", *RULE)}
    file.write_text(json.dumps(metadata))
    return hpcabm.open(result.path)


@pytest.mark.more
def test_runs_that_an_earlier_version_shortened_are_doubted_and_made_again(tmp_path, out, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr("hpcabm.studies.transient.study.is_told_the_length", lambda model: False)
        old = as_if_from_an_earlier_version(run(job({"delta": 0.3}, endgame, 20), out), "transient")
    assert rows(old)[0]["mean"] < 10
    assert "these numbers are wrong" in old.warnings[0]
    assert "these numbers are wrong" in old.compare(old)["warnings"][0]
    mended = run(job({"delta": 0.3}, endgame, 20), out)
    assert rows(mended) == rows(run(job({"delta": 0.3}, endgame, 20), tmp_path / "twin"))
    assert mended.complete
    assert not mended.warnings


def skewed(params, block, rng):
    return {"y": rng.lognormal(0, 1.5, block.periods)}


def test_an_earlier_store_keeps_its_stopping_rule_until_it_is_extended(tmp_path, out):
    old = as_if_from_an_earlier_version(run(job({"delta": 1e9}, skewed), out), "transient")
    x = stored(old)[:, 0]
    assert rows(old)[0]["upper"] == pytest.approx(stats.t.interval(0.95, 19, x.mean(), stats.sem(x))[1])
    assert "may have left intervals too narrow" in old.warnings[0]
    assert rows(run(job({"delta": 1e9}, skewed), out)) == rows(old)
    extended = run(job({"delta": 1e9, "max_runs": 10**6}, skewed), out)
    assert rows(extended) == rows(run(job({"delta": 1e9}, skewed), tmp_path / "twin"))
    assert not extended.warnings


@pytest.mark.parametrize("delta", [pytest.param(3, marks=pytest.mark.verify), 1e9])
def test_a_skewed_output_is_covered(out, delta):
    means = rows(run(job({"delta": delta}, skewed, 1000), out))
    assert np.mean([row["lower"] <= np.exp(1.125) <= row["upper"] for row in means]) >= 0.92
    assert all(row["upper"] - row["lower"] <= delta for row in means)


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"delta": None}, "study.delta: this key is missing"),
        ({"delta": {"Y": 1}}, "Did you mean 'y'"),
        ({"times": [5]}, "periods from 1 to 4"),
        ({"measures": {"m": "max"}}, "names no function"),
        ({"baseline": {"seed": 4}}, "no scenario has these values"),
    ],
)
def test_bad_settings(out, study, message):
    with pytest.raises(hpcabm.InputError, match=message):
        run(job(study), out)


def shifted(params, block, rng):
    shared = rng.normal(size=block.periods)
    return {"y": params["shift"] + shared + 0.3 * rng.normal(size=(2, block.periods))[int(params["shift"] > 0)]}


def two_shifts(**study):
    return job({"delta": 0.2, "outputs": ["y"]} | study, shifted, 3, vary={"parameters.shift": [0, 0.5]})


def test_a_difference_has_welchs_interval_a_figure_and_a_sentence(out):
    result = run(two_shifts(delta=0.5), out)
    means = rows(result)
    samples = [stored(result, k)[: means[3 * k]["runs"], 0] for k in (1, 0)]
    first = rows(result, "comparisons")[0]
    assert (first["lower"], first["upper"]) == pytest.approx(
        stats.ttest_ind(*samples, equal_var=False).confidence_interval()
    )
    assert "differences" in result.figures
    assert "Higher than the baseline at" in repr(result)


def test_pairs_reach_the_width_of_a_difference_in_a_fraction_of_the_runs(tmp_path, out):
    result = run(two_shifts(paired=True), out)
    for time, row in enumerate(rows(result, "comparisons")):
        test = stats.ttest_rel(*(stored(result, k)[: row["pairs"], time] for k in (1, 0)))
        assert (row["lower"], row["upper"]) == pytest.approx(test.confidence_interval())
        assert row["p_value"] == pytest.approx(test.pvalue)
        assert (row["upper"] - row["lower"] <= 0.2, row["width"]) == (True, "met")
    assert result.model_runs <= 2 * 140  # Independent runs would take 840 each.
    run(two_shifts(paired=True, delta=0.4), tmp_path / "tightened")
    assert (
        run(two_shifts(paired=True), tmp_path / "tightened").tables["comparisons"].equals(result.tables["comparisons"])
    )
    assert "budget of 30 runs ran out" in run(two_shifts(paired=True, max_runs=30), tmp_path / "short").warnings[0]
    with pytest.raises(hpcabm.InputError, match="only one scenario"):
        run(job({"delta": 1, "paired": True, "outputs": ["y"]}), tmp_path / "alone")
