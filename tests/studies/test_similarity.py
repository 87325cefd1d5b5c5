from collections import Counter

import numpy as np
import pandas as pd
import pytest

import hpcabm
from hpcabm.summaries.states import StateSettings
from tests.helpers import assert_same_numbers, real_data, run

COLUMNS = {"block": "shop", "unit": "brand", "time": "week", "outputs": ["price"]}


def sticky(params, block, rng):
    return {"price": 1.0 + (rng.random((block.periods, block.units)) < params["change"]).cumsum(axis=0) % 2}


def shops(change, blocks=4, periods=80, seed=0):
    prices = sticky({"change": change}, hpcabm.Block(periods, 2 * blocks), np.random.default_rng(seed))["price"]
    index = pd.MultiIndex.from_product([range(periods), range(blocks), ["a", "b"]], names=["week", "shop", "brand"])
    return pd.DataFrame({"price": prices.ravel()}, index).reset_index()


def plain_windows(prices, units, window):
    """Count in whole cents, so that the midpoint is exact."""
    cents = (100 * prices[units]).round()
    codes = dict(zip(cents.index, map(tuple, (2 * cents <= cents.min() + cents.max()).to_numpy()), strict=True))
    windows = (tuple(codes.get(week + k) for k in range(window)) for week in codes)
    return Counter(states for states in windows if None not in states)


def plain_distance(one, other):
    return min(one.total(), other.total()) * sum(
        abs(one[s] / one.total() - other[s] / other.total()) for s in one | other
    )


def test_real_prices_with_missing_weeks_match_plain_counting(out):
    file, brands = real_data("orange_juice/prices_wide.csv"), ["tropicana_64", "minute_maid_64", "dominicks_64"]
    data = {"path": file, "block": "store", "time": "week", "outputs": brands, "where": {"store": {"max": 54}}}
    result = run(hpcabm.Job(data=data, study={"kind": "similarity", "random_pairs": 100}), out)
    stores = {str(n): plain_windows(own.set_index("week"), brands, 3) for n, own in pd.read_csv(file).groupby("store")}
    rows = result.to_dict()["tables"]["similarity"]
    assert len(rows) > 100
    assert [row["distance"] for row in rows] == pytest.approx(
        [plain_distance(stores[r["a"]], stores[r["b"]]) for r in rows]
    )


def job(frame, change=0.1, **study):
    study = {"kind": "similarity", "window": 2, "runs": 39, "random_pairs": 1000} | study
    return hpcabm.Job(model=sticky, parameters={"change": change}, data={"path": frame, **COLUMNS}, study=study)


@pytest.mark.verify
def test_a_wrong_model_is_rejected_and_the_true_one_at_about_the_level(tmp_path):
    wrong = run(job(shops(0.1), change=0.4), tmp_path / "wrong")
    assert wrong.tables["model"]["p_value"].sel(block="all blocks") == 1 / 40
    assert set(wrong.figures) == {"matches", "against_random", "against_runs"}
    p_values = (
        run(job(shops(0.1, blocks=120), random_pairs=100), tmp_path / "true").tables["model"]["p_value"].values[:-1]
    )
    assert p_values.mean() == pytest.approx(0.51, abs=3 * 0.29 / np.sqrt(120))


def test_runs_get_the_gaps_of_the_data_and_a_new_window_needs_no_new_runs(tmp_path, client):
    frame = shops(0.2).query("not (shop == 1 and week in [5, 40, 41]) and not (shop == 2 and week > 50)")
    run(job(frame, runs=20, window=4), tmp_path / "changed")
    result = run(job(frame), tmp_path / "changed")
    run(job(frame), tmp_path / "direct", client=client)
    assert_same_numbers(tmp_path / "changed", tmp_path / "direct")
    data = frame.query("shop == 1").pivot(index="week", columns="brand", values="price")
    runs = result.tree["scenario_0/simulate"]["runs"].values[:, 0, 1]
    windows = [
        plain_windows(x, ["a", "b"], 2)
        for x in (data, *(pd.DataFrame(r, columns=["a", "b"]).loc[data.index] for r in runs))
    ]
    distances = [plain_distance(windows[0], own) for own in windows[1:]]
    assert result.tables["similarity"]["distance"].sel(a="1", b="the model") == pytest.approx(np.median(distances))
    assert result.tables["model"]["match"].sel(block="1") == pytest.approx(
        100 - 50 * np.mean(distances) / windows[0].total()
    )


def test_units_that_are_numbered_need_no_quotes():
    assert StateSettings.parse({"units": [1, "2"]}).units == ["1", "2"]


def test_units_are_paired_by_name_or_not_at_all(tmp_path):
    frame = shops(0.1, blocks=3)
    renamed = frame.assign(brand=frame["brand"].where((frame["shop"] < 2) | (frame["brand"] == "b"), "z"))
    study = {"kind": "similarity", "window": 2, "random_pairs": 100}

    def distances(name, data, **more):
        result = run(hpcabm.Job(data={"path": data, **COLUMNS}, study=study | more), tmp_path / name)
        return [row["distance"] for row in result.to_dict()["tables"]["similarity"]]

    with pytest.raises(hpcabm.InputError, match="block 0 has 'a' and block 2 has 'z'"):
        distances("refused", renamed)
    alone = frame.query("brand == 'b'").assign(brand=lambda own: "brand " + own["shop"].astype(str))
    assert distances("named", renamed, units=["b"]) == distances("alone", alone)
    result = run(job(renamed), tmp_path / "model")
    found = {(row["a"], row["b"]): row["distance"] for row in result.to_dict()["tables"]["similarity"]}
    assert [pair for pair, distance in found.items() if distance is None] == [("0", "2"), ("1", "2")]
    assert found["0", "1"] == distances("plain", frame)[0]
    assert "For 2 pairs of blocks there is no distance" in result.warnings[0]
    assert result.figures["matches"]


@pytest.mark.parametrize("window", [2, 7])
def test_the_measure_is_a_loss(window, out):
    frame = shops(0.1, blocks=8, periods=150)
    estimator = {
        "loss": "similarity",
        "states": {"window": window},
        "runs": 2,
        "search": {"method": "grid", "points": 7, "depth": 2},
    }
    study = {"kind": "estimate", "replicates": 2}
    result = run(
        hpcabm.Job(
            model=sticky,
            parameters={"change": (0.02, 0.5)},
            data={"path": frame, **COLUMNS},
            estimator=estimator,
            study=study,
        ),
        out,
    )
    assert result.tables["estimates"]["estimate"].item() == pytest.approx(0.1, abs=0.04)
    fit = result.tree["scenario_0/estimate"]
    runs = fit["runs"].values[0, int(fit["best_candidate"].values[0])].reshape(-1, 150, 2)
    data = result.tree["data"]["outputs"].values[0]
    one, other = (sum((plain_windows(pd.DataFrame(x), [0, 1], window) for x in own), Counter()) for own in (data, runs))
    assert fit["loss"].values[0] == pytest.approx(plain_distance(one, other) / (2 * one.total()))


@pytest.mark.parametrize(
    ("study", "words"),
    [
        ({"units": ["a", "B"]}, "no unit 'B'. Did you mean 'b'"),
        ({"partition": {"levels": 1}}, "levels = 4"),
        ({"partition": {"thresholds": {"prize": [1]}}}, "every output named"),
        ({"window": 81}, "Shorten it"),
    ],
)
def test_settings_that_do_not_fit_the_data_are_refused(study, words, out):
    with pytest.raises(hpcabm.InputError, match=words):
        run(job(shops(0.1), **study), out)
