"""Promise 1: same job, same numbers."""

import subprocess
import sys

import pandas as pd
import pytest

import hpcabm
from hpcabm.engine import packing
from tests.helpers import assert_same_numbers, cli, edit, run, write_job


@pytest.mark.more
def test_with_0_1_and_2_workers(tmp_path):
    job = write_job(tmp_path)
    for workers in (0, 1, 2):
        done = cli("run", job, "--out", tmp_path / f"{workers}.zarr", "--workers", workers)
        assert done.returncode == 0, done.stderr
        assert ("Dashboard: http://127.0.0.1:" in done.stderr) == bool(workers)
        assert not done.stdout
    assert_same_numbers(tmp_path / "0.zarr", tmp_path / "1.zarr")
    assert_same_numbers(tmp_path / "0.zarr", tmp_path / "2.zarr")
    edit(job, "seed = 3", "seed = 4")
    assert run(job, tmp_path / "other").to_dict()["tables"] != hpcabm.open(tmp_path / "0.zarr").to_dict()["tables"]


def dilemma_job(folder, moments):
    design = {"periods": [3, 9, 5, 7], "units": [4, 6, 4, 2]}
    run(
        hpcabm.Job(model="prisoners_dilemma", parameters={"Z": 9, "R": 0.2}, design=design, study="simulate"),
        folder / "truth",
    ).to_csv(folder)
    return hpcabm.Job(
        model="prisoners_dilemma",
        parameters={"Z": (1, 50), "R": (0.01, 0.5)},
        data={
            "path": pd.read_csv(folder / "panel.csv"),
            "block": "block",
            "unit": "unit",
            "time": "time",
            "outputs": ["cooperate"],
        },
        estimator={"moments": moments, "runs": 300, "search": {"method": "cmaes", "population": 4, "generations": 2}},
        study={"kind": "estimate", "replicates": 2},
    )


@pytest.mark.parametrize(
    "model",
    [
        "python",
        "python with failures",
        pytest.param("kernel mean", marks=pytest.mark.verify),
        pytest.param("kernel skewness", marks=pytest.mark.verify),
    ],
)
@pytest.mark.more
def test_with_fits_sent_whole_or_spread_by_candidate_run_and_block(tmp_path, client, monkeypatch, model):
    if model.startswith("kernel"):
        job = dilemma_job(tmp_path, model.split()[1:])
    else:
        fail = "assert first < 2.2" if "failures" in model else ""
        job = write_job(tmp_path, extra=fail, study='on_failure = "skip"', replicates=2, runs=10 if fail else 3)
    monkeypatch.setenv("HPCABM_PACKING", "whole")
    whole = run(job, tmp_path / "whole", client=client)
    assert bool(whole.failures) == ("failures" in model)
    monkeypatch.setenv("HPCABM_PACKING", "spread")
    run(job, tmp_path / "spread", client=client)
    assert_same_numbers(tmp_path / "whole", tmp_path / "spread")
    for name, work in {"single leaves": 0.0, "odd cuts": 170.0 if model.startswith("kernel") else 1.3}.items():
        monkeypatch.setattr(packing.Cost, "work_for", lambda self, seconds, work=work: work)
        run(
            job,
            tmp_path / name,
            client=None if "failures" in model else client,
            **({"workers": 0} if "failures" in model else {}),
        )
        assert_same_numbers(tmp_path / "whole", tmp_path / name)


def test_when_a_whole_fit_overruns_and_is_handed_back_to_the_driver(tmp_path, client, monkeypatch):
    job = write_job(tmp_path)
    run(job, tmp_path / "plain")
    monkeypatch.setenv("HPCABM_PACKING", "whole")
    monkeypatch.setattr(packing, "target_seconds", lambda slots: 0.0)
    run(job, tmp_path / "handed back", client=client)
    assert_same_numbers(tmp_path / "plain", tmp_path / "handed back")


@pytest.mark.more
def test_twice_from_a_script_without_a_main_guard(tmp_path):
    job = write_job(tmp_path)
    (tmp_path / "script.py").write_text(
        "import hpcabm\nfor out in ('first', None):\n    print(hpcabm.run('job.toml', out, workers=1).complete)\n"
    )
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert done.stdout == "True\nTrue\n", done.stderr
    run(job, tmp_path / "plain")
    assert_same_numbers(tmp_path / "plain", tmp_path / "job.zarr")


def test_a_store_resumed_under_other_versions_goes_on_and_says_it_is_mixed(tmp_path, out, monkeypatch):
    job = write_job(tmp_path)
    run(job, out)
    monkeypatch.setattr(hpcabm, "__version__", "99.0")
    assert not any("mixed" in warning for warning in run(job, out).warnings)  # Nothing was added.
    edit(job, "replicates = 3", "replicates = 4")
    assert any("mixed" in warning and "99.0" in warning for warning in run(job, out).warnings)
