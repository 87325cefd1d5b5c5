import re

import pytest

import hpcabm
from hpcabm.driver.check import check
from hpcabm.driver.description import Plan
from tests.helpers import ROOT, cli, edit, write_job


def checked(job, **options):
    return check(Plan.of_job(hpcabm.Job.from_file(job)), **options)


def test_init_writes_a_job_that_passes_its_check_and_overwrites_nothing(tmp_path):
    assert cli("init", cwd=tmp_path).returncode == 0
    done = cli("check", "job.toml", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    for part in (
        "separated by commas",
        "20 blocks of 8 periods and 15 units",
        "2,400 values",
        "4 corners",
        "Worker time",
        "files",
    ):
        assert part in done.stdout
    assert "Warning" not in done.stdout
    (tmp_path / "job.toml").unlink()
    assert cli("init", tmp_path).returncode == 2
    assert sorted(path.name for path in tmp_path.glob("*.*")) == ["data.csv", "model.py"]


@pytest.mark.verify
def test_the_starter_job_recovers_its_truth_at_about_the_cost_that_check_foretold(tmp_path, out, client):
    cli("init", tmp_path)
    plan = Plan.of_job(hpcabm.Job.from_file(tmp_path / "job.toml"))
    result, size = hpcabm.run(tmp_path / "job.toml", out, client=client), plan.study.size(plan.scenarios[0])
    estimates = result.tables["estimates"]
    assert (abs(estimates["estimate"] - [0.4, 0.6]) < 3 * estimates["std_error"]).all()
    files = [path.stat().st_size for path in out.rglob("*") if path.is_file()]
    assert 0.5 < result.model_runs / size.runs < 2
    assert 0.5 < len(files) / size.files < 2
    assert sum(files) < size.bytes


@pytest.mark.parametrize(
    ("extra", "kind", "message"),
    [
        ("first = time.perf_counter()", "problems", "Two runs with one seed differ"),
        ("rng, first = __import__('numpy').random.default_rng(1), 0", "problems", "fixed seed of its own"),
        ("return {'y': params['a'] + block.inputs['x']}", "warnings", "Two seeds gave the same run"),
        ("assert params['b'] < 4", "problems", r"(?s)raised AssertionError.*b = 4.0.*model.py"),
        ("params = {'a': 0, 'b': 0}", "warnings", "the same at all corners"),
    ],
)
def test_check_finds(tmp_path, extra, kind, message):
    found = checked(write_job(tmp_path, extra=extra))
    assert re.search(message, getattr(found, kind)[0])
    assert bool(found.problems) == (kind == "problems")


def test_check_names_a_wrong_shape_and_times_the_model(tmp_path):
    with pytest.raises(hpcabm.InputError, match=r"has the shape \(1,\)"):
        checked(write_job(tmp_path, extra="return {'y': [1]}"))
    lines = "\n".join(checked(write_job(tmp_path, model="options.sleep = 0.02")).lines)
    assert float(re.search(r"all blocks takes about (\S+) s", lines)[1]) >= 5 * 0.02


@pytest.mark.more
def test_submit_tries_the_model_first_unless_told_not_to(tmp_path):
    job = write_job(tmp_path, extra="raise OSError('no licence here')")
    command = ("submit", job, "--cluster", ROOT / "slurm/slurm.toml", "--dry-run")
    done = cli(*command, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert "no licence here" in done.stderr
    assert "#SBATCH" in cli(*command, "--no-check", cwd=tmp_path).stdout


def test_the_quick_check_gives_up_on_a_slow_model(tmp_path, monkeypatch):
    monkeypatch.setattr("hpcabm.driver.check.QUICK_SECONDS", 0.2)
    job = write_job(tmp_path)
    edit(job, "[parameters]", "options.sleep = 600\n[parameters]")
    found = checked(job, quick=True)
    assert not found.problems
    assert "too slow" in found.warnings[0]
