"""Promises 3 and 4: a store explains itself, and is plain Zarr."""

import importlib.metadata
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

import hpcabm
from hpcabm.driver.description import Plan, versions
from hpcabm.driver.opening import claimed, open_study
from hpcabm.store.store import FORMAT, Store
from tests.helpers import assert_same_numbers, calls, cli, edit, firms, line_job, run, snapshot, tree, write_job


@pytest.fixture
def job(tmp_path, out, client):
    path = write_job(tmp_path, extra="import helper")
    (tmp_path / "helper.py").write_text("RATE = 1\n")
    run(path, out, client=client)
    return path


def test_it_holds_the_resolved_job_the_data_the_source_and_the_versions(job, out):
    store = tree(out)
    assert store.attrs["hpcabm_format"] == FORMAT
    assert store.attrs["versions"][0]["numpy"] == np.__version__
    assert store.attrs["code"]["model.py:simulate"]["sources"] == {
        name: (job.parent / name).read_text() for name in ("model.py", "helper.py")
    }
    resolved = store.attrs["scenarios"][0]["job"]
    assert (resolved["study"]["keep"], resolved["estimator"]["search"]["inertia"]) == ("all", 0.5)
    assert store["data"]["outputs"].notnull().sum() == len((job.parent / "data.csv").read_text().split()) - 1


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("job.toml", "seed = 3", "seed = 4", "seed = 3, but the job now has 4"),
        ("job.toml", "[0, 4]", "[0, 5]", r"parameters.b.range = \[0.0, 4.0\], but the job now has \[0.0, 5.0\]"),
        ("job.toml", "a = [-5, 5]\nb = [0, 4]", "b = [0, 4]\na = [-5, 5]", "the order of the ranges"),
        ("job.toml", "replicates = 3", "replicates = 2", "study.replicates = 3"),
        ("job.toml", "replicates = 3", "replicates = 3\n[vary]\nseed = [3, 4]", r"\[vary\]"),
        ("data.csv", "f001,2,2003,", "f001,2,2003,1", "x in block f001, unit 2, time 2003 was"),
        ("model.py", "+ first", "- first", r"(?s)model.py now.*\+ .* - first.*--accept-model-change"),
        ("helper.py", "1", "2", r"(?s)-RATE = 1.*\+RATE = 2"),
    ],
)
def test_a_change_is_refused_by_name_and_nothing_is_touched(job, out, file, old, new, message):
    if file == "data.csv":
        old = next(row for row in (job.parent / file).read_text().split() if row.startswith(old))
        new = f"{new}.5,{old.rpartition(',')[2]}"
    edit(job.parent / file, old, new)
    before = snapshot(out)
    with pytest.raises(hpcabm.InputError, match=message):
        run(job, out)
    if file != "job.toml":
        with pytest.raises(hpcabm.InputError, match=message):
            hpcabm.resume(out, workers=0)
    assert snapshot(out) == before
    assert hpcabm.resume(out, workers=0, as_stored=True, progress=False).complete


@pytest.mark.more
def test_an_accepted_edit_is_recorded(job, out):
    edit(job.parent / "model.py", "import helper", "import helper  # tidied")
    assert cli("resume", out, "--accept-model-change").returncode == 0
    event = tree(out).attrs["history"][-1]
    assert "# tidied" in event["diff"]
    assert "# tidied" not in event["before"]["model.py:simulate"]["sources"]["model.py"]
    assert any("edited" in warning for warning in run(job, out).warnings)


def test_more_replicates_extend_it_and_repeat_nothing(tmp_path, out, client):
    log = tmp_path / "calls.log"
    job = write_job(tmp_path, model=f'options = {{ log = "{log}" }}')
    run(job, out, client=client)
    edit(job, "replicates = 3", "replicates = 6")
    run(job, out, client=client)
    assert len({call for call, _, _ in calls(log)}) == len(calls(log))
    run(job, tmp_path / "twin.zarr")
    assert_same_numbers(out, tmp_path / "twin.zarr")


def test_it_resumes_elsewhere_without_any_of_the_users_files(tmp_path, client):
    job = write_job(tmp_path / "project", extra="import helper")
    (job.parent / "helper.py").write_text("")
    run(job, tmp_path / "twin.zarr")
    shutil.copytree(tmp_path / "twin.zarr", tmp_path / "moved.zarr")
    shutil.rmtree(job.parent)
    (tmp_path / "moved.zarr/scenario_0/bootstrap/mark/c.0").unlink()
    hpcabm.resume(tmp_path / "moved.zarr", client=client, progress=False)
    assert_same_numbers(tmp_path / "moved.zarr", tmp_path / "twin.zarr")


def test_a_python_object_resumes_from_python_and_its_changes_are_noticed(tmp_path, out, client):
    def job(scale, replicates):
        model = lambda params, block, rng: {"y": scale * params["a"] + rng.normal(size=block.periods)}  # noqa: E731
        return line_job(model=model, study={"replicates": replicates})

    run(job(1, 1), out, client=client)
    with pytest.raises(hpcabm.InputError, match=r"call hpcabm\.run"):
        hpcabm.resume(out)
    with pytest.raises(hpcabm.InputError, match=r"(?s)scale = 1.*scale = 2"):
        run(job(2, 2), out)
    run(job(1, 2), out, client=client)
    run(job(1, 2), tmp_path / "twin.zarr")
    assert_same_numbers(out, tmp_path / "twin.zarr")


def test_a_store_without_work_may_be_started_again_with_a_mended_model(tmp_path, out):
    job = write_job(tmp_path, extra="raise ValueError")
    with pytest.raises(hpcabm.StudyError):
        run(job, out)
    assert run(write_job(tmp_path), out).complete


@pytest.mark.more
def test_xarray_reads_an_unfinished_store_without_hpcabm_and_reports_run_no_user_code(tmp_path, out, client):
    stop, loaded = tmp_path / "stop", tmp_path / "loaded"
    job = write_job(tmp_path, extra=f"assert not os.path.exists('{stop}')", replicates=2)
    edit(tmp_path / "model.py", "import os,", f"open('{loaded}', 'w').close()\nimport os,")
    run(job, out, client=client)
    stop.touch()
    edit(job, "replicates = 2", "replicates = 4")
    with pytest.raises(hpcabm.StudyError):
        run(job, out, client=client)
    script = f"""
import sys, xarray
fits = xarray.open_datatree({str(out)!r}, engine="zarr", consolidated=False).load()["scenario_0/bootstrap"]
print(fits.runs.dims, fits.loss.isnull().values.tolist(), bool(fits.runs[2:].isnull().all()), "hpcabm" in sys.modules)
"""
    read = subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", script], capture_output=True, text=True)
    dims = ("fit", "candidate", "run", "output", "block", "time", "unit")
    assert read.stdout == f"{dims} [False, False, True, True] True False\n", read.stderr
    assert not any(content.startswith((b"\x80\x04", b"\x80\x05")) for content in snapshot(out).values())
    loaded.unlink()
    state, report = (json.loads(cli(name, out, "--json").stdout) for name in ("status", "report"))
    assert (state["state"], report["complete"]) == ("failed", False)
    assert {"stage": "bootstrap", "done": 2, "left": 2} in state["stages"]
    assert "unfinished" in report["warnings"][0]
    assert not loaded.exists()


@pytest.mark.more
def test_a_large_search_keeps_its_candidates_and_the_runs_at_the_best_fit(tmp_path, client, monkeypatch):
    everything = run(line_job(study={"replicates": 2}), tmp_path / "all").tree["scenario_0"]
    monkeypatch.setattr("hpcabm.inference.moments.method.KEEP_BYTES", 1000)
    lean = run(line_job(study={"replicates": 2}), tmp_path / "best", client=client).tree["scenario_0"]
    assert "runs" not in lean["bootstrap"]
    np.testing.assert_array_equal(lean["bootstrap"]["candidate_loss"], everything["bootstrap"]["candidate_loss"])
    best = int(everything["estimate"]["best_candidate"].values[0])
    np.testing.assert_array_equal(lean["best"]["runs"], everything["estimate"]["runs"][0, best])
    assert "runs" in run(line_job(study={"keep": "all"}), tmp_path / "forced").tree["scenario_0/estimate"]
    # A store that outgrows the limit keeps the runs that it has, and adds no more.
    grown = run(line_job(study={"replicates": 3}), tmp_path / "all").tree["scenario_0/bootstrap"]
    assert grown["runs"].notnull().any(grown["runs"].dims[1:]).values.tolist() == [True, True, False]


def test_a_newer_format_is_refused_by_name(job, out):
    edit(out / "zarr.json", f'"hpcabm_format": {FORMAT}', '"hpcabm_format": 7')
    with pytest.raises(hpcabm.InputError, match="format 7"):
        hpcabm.open(out)


def test_a_key_that_the_store_predates_takes_its_default(job, out):
    root = json.loads((out / "zarr.json").read_text())
    del root["attributes"]["scenarios"][0]["job"]["model"]["after_stop"]
    (out / "zarr.json").write_text(json.dumps(root))
    assert run(job, out).complete


def test_a_tilde_is_the_home_folder_in_every_export(job, out, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    result = hpcabm.open(out)
    assert {file.parent for file in [*result.to_csv("~/t"), *result.to_latex("~/t")]} == {tmp_path / "t"}


def test_mesas_version_is_noted_where_the_code_names_it():
    assert versions({"model.py": "import mesa"})["mesa"] == importlib.metadata.version("mesa")
    assert "mesa" not in versions({"model.py": "import numpy"})


def test_a_driver_does_not_make_again_the_store_that_submit_made_unless_the_data_have_changed(tmp_path, out):
    job, store = write_job(tmp_path), Store(out)

    def opened(plan):
        with claimed(plan, store):
            open_study(plan, store, False)
        return (out / "data/zarr.json").stat().st_mtime_ns

    first = opened(Plan.of_job(hpcabm.Job.from_file(job)))
    assert opened(Plan.of_store(store, as_stored=True)) == first
    firms(seed=1).to_csv(tmp_path / "data.csv", index=False)
    assert opened(Plan.of_job(hpcabm.Job.from_file(job))) != first
