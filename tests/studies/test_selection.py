import numpy as np
import pytest
from scipy.special import expit

import hpcabm
from tests.helpers import COLUMNS, assert_same_numbers, firms, line, run

LINES = {"straight": "straight_line", "broken": "broken_line"}


def lines(**tables):
    study = {"kind": "selection", "statistics": "raw", "train": 1000, "test": 1000} | tables.pop("study", {})
    return hpcabm.Job(
        **{"seed": 1, "models": LINES, "parameters": {"theta": 1}, "design": {"periods": 10}, "study": study} | tables
    )


@pytest.mark.more
def test_the_lines_are_told_apart_as_in_the_reference(out):
    result = run(lines(), out)
    accuracy = result.tables["accuracy"].mean("model")
    assert accuracy["accuracy"] >= 0.992
    assert accuracy["by_distance"] == pytest.approx(0.993, abs=0.006)
    np.testing.assert_allclose(result.tables["confusion"]["share"].sum("chosen"), 1)
    sparse = run(lines(study={"l1_ratio": 1, "penalty": 10}), out)
    slopes = sparse.tree["scenario_0/classifier"]["coefficient"].sel(model="broken").values.ravel()
    assert not slopes[[0, 5, 6, 7, 8, 9]].any() and (slopes[2:5] < 0).all()
    assert sparse.model_runs == 4000


@pytest.mark.verify
def test_the_probability_is_the_posterior_and_close_models_are_flagged(out):
    models = {
        name: {"name": "straight_line", "parameters": {"theta": theta}} for name, theta in (("a", 1), ("b", 1.05))
    }
    observed = {f"y: period {t + 1}": 1.08 * t for t in range(10)}
    result = run(lines(models=models, study={"observed": observed, "train": 3000}), out)
    exact = expit(285 * (0.08**2 - 0.03**2) / 2)
    assert result.tables["probabilities"]["probability"].sel(model="b") == pytest.approx(exact, abs=0.04)
    assert "takes a for b" in result.warnings[0]
    assert set(result.figures) == {"verdict", "confusion", "informative", "extent"}


@pytest.mark.verify
def test_the_race_scores_blocks_that_were_not_fitted_and_repeats_on_workers(tmp_path, client):
    job = hpcabm.Job(
        models={
            "sloped": {"name": line, "parameters": {"b": (1, 3)}},
            "flat": {"name": line, "parameters": {"b": 0}},
            "given": {"name": line, "parameters": {"a": 3, "b": 2, "noise": 0}},
        },
        parameters={"a": (-5, 9)},
        data={"path": (data := firms(8)), **COLUMNS},
        estimator={
            "moments": ["mean"],
            "weights": "identity",
            "search": {"method": "grid", "points": 5, "depth": 5},
            "runs": 2,
        },
        study={"kind": "selection", "train": 60, "test": 20, "race": 8, "penalty": 1},
    )
    result = run(job, tmp_path / "here")
    losses = result.tables["race"]["loss"]
    assert losses.idxmin() == "sloped" and result.tables["probabilities"]["probability"].idxmax() == "sloped"
    gaps = (3 + 2 * data["x"] - data["y"]).groupby([data["firm"], data["year"]]).mean()
    assert losses.sel(model="given") == pytest.approx((gaps**2).groupby("firm").mean().mean())
    assert len(np.unique(result.tree["scenario_0/race"]["estimate"].sel(parameter="a")[8:16])) > 1
    run(job, tmp_path / "there", client=client)
    assert_same_numbers(tmp_path / "here", tmp_path / "there")


def test_models_in_files_resume_and_vary(tmp_path, out):
    (tmp_path / "own.py").write_text(
        "def flat(params, block, rng):\n    return {'y': rng.normal(size=block.periods)}\n"
    )
    (job := tmp_path / "job.toml").write_text(
        '[models.flat]\nname = "own.py:flat"\n[models.line]\nname = "straight_line"\n[design]\nperiods = 10\n'
        '[study]\nkind = "selection"\nstatistics = "trend"\ntrain = 200\ntest = 200\n'
        '[vary]\n"models.line.parameters.theta" = [0, 1]'
    )
    accuracy = run(job, out).tables["accuracy"]["accuracy"].mean("model").values
    assert accuracy == pytest.approx([0.5, 1], abs=0.075)
    assert hpcabm.resume(out, workers=0, progress=False).model_runs == 1600
    (tmp_path / "own.py").write_text("def flat(params, block, rng):\n    return {}\n")
    with pytest.raises(hpcabm.InputError, match="code has changed"):
        run(job, out)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"models": {"only": "straight_line"}}, "two or more"),
        ({"models": LINES | {"third": "brokenline"}}, "models.third.name.*broken_line"),
        ({"models": LINES | {"third": "blowfly"}}, "models.third.parameters.theta"),
        ({"model": "straight_line"}, r"\[models.NAME\]"),
        ({"estimator": {"runs": 3}}, "add a `race`"),
        ({"study": {"race": 3}}, "a race needs"),
    ],
)
def test_a_selection_that_cannot_work_is_refused(tables, words, out):
    with pytest.raises(hpcabm.InputError, match=words):
        run(lines(**tables), out)
