"""Promise 5: failure is loud and local."""

import asyncio
import re
import sys

import numpy as np
import pytest
from distributed import Client

import hpcabm
from hpcabm.engine.exhaustion import tells_of_shortage
from tests.helpers import assert_same_numbers, cli, edit, line, line_job, run, tree, write_job


def seed_in(message):
    return int(re.search(r"seed: (\d+)", message)[1])


@pytest.mark.more
def test_a_run_that_raises_stops_the_study_with_all_it_takes_to_repeat_it(tmp_path, out):
    job = write_job(tmp_path, extra="if first > 1.8:\n    raise ValueError(f'drew {first!r}')")
    done = cli("run", job, "--out", out, "--workers", 2)
    assert done.returncode == 1
    assert f"ValueError: drew {np.random.default_rng(seed_in(done.stderr)).normal()!r}" in done.stderr
    assert re.search(r"parameters: a = \S+, b = ", done.stderr)
    assert 'model.py", line 12, in simulate' in done.stderr
    assert "drew" in cli("status", out).stdout
    # Deciding to skip such runs keeps what was finished.
    edit(job, "replicates", 'on_failure = "skip"\nreplicates')
    run(job, out)
    run(job, tmp_path / "twin.zarr")
    assert_same_numbers(out, tmp_path / "twin.zarr")


@pytest.mark.parametrize(
    ("extra", "message"),
    [("first = float('nan')", "returned NaN for 'y' in period 1"), ("sys.exit(3)", "raised SystemExit")],
)
def test_other_failures_stop_it_too(tmp_path, out, client, extra, message):
    with pytest.raises(hpcabm.StudyError, match=message):
        run(write_job(tmp_path, extra=extra), out, client=client)


class Flaky:
    lanes = 4

    def __init__(self, blocks):
        self.cells = [block.periods for block in blocks]

    def simulate_batch(self, params, seeds):
        draws = np.repeat(seeds % np.uint64(1000) / 1000, self.cells, axis=0)
        return {"y": np.where(draws < 0.1, np.nan, draws)}


def flaky(params, block, rng):
    draw = rng.random()
    return {"y": np.full(block.periods, np.nan if draw < 0.1 else draw)}


@pytest.mark.parametrize("model", [flaky, Flaky])
def test_skipped_runs_are_left_out_whole_and_counted(out, client, model):
    job = hpcabm.Job(
        model=model, design={"blocks": 2, "periods": 1}, study={"kind": "simulate", "runs": 50, "on_failure": "skip"}
    )
    result = run(job, out, client=client)
    runs = tree(out)["scenario_0/simulate"]["runs"].values.reshape(50, 2)
    lost = np.isnan(runs).all(axis=1)
    assert runs[~lost].min() >= 0.1
    assert result.warnings[0].startswith(f"{lost.sum()} runs failed")
    assert result.failures[0]["run"] == lost.argmax()
    assert result.tables["means"]["mean"].item() == pytest.approx(runs[~lost].mean())


def test_survivors_do_not_make_a_candidate_look_good(out, client):
    def model(params, block, rng):
        result = line(params, block, rng)
        if rng.random() < (0.15 if params["b"] == 2 else 0.005):
            raise ArithmeticError
        return result

    estimator = {"runs": 40, "search": {"method": "grid", "points": 5, "depth": 1}, "max_failed_share": 0.2}
    result = run(
        line_job(study={"on_failure": "skip"}, model=model, parameters={"a": 1, "b": (0, 4)}, estimator=estimator),
        out,
        client=client,
    )
    fit = tree(out)["scenario_0/estimate"].isel(fit=0)
    assert np.isinf(fit["candidate_loss"]).values.tolist() == [False, False, True, False, False]
    assert 8 < fit["candidate_failed_runs"][2] < 40
    assert result.tables["estimates"]["estimate"].item() != 2
    gaps = fit["runs"].mean(["block", "unit"]).mean("run") - tree(out)["data"]["outputs"].mean(["block", "unit"])
    assert fit["candidate_loss"][1].item() == pytest.approx((gaps[1] ** 2).mean().item())


def test_a_fit_whose_every_run_fails_has_no_estimate(tmp_path, out):
    result = run(write_job(tmp_path, extra="assert block.index != 4", study='on_failure = "skip"', replicates=2), out)
    assert [row["estimate"] for row in result.to_dict()["tables"]["estimates"]] == [None, None]
    assert any("No estimate was found" in warning for warning in result.warnings)


BAD_MODEL = """import ctypes, os, re, time
def simulate(params, block, rng):
    draw = rng.random()
    if draw == {bad}:
        {action}
    return {{"y": [draw]}}
"""
BAD_JOB = """
design.periods = 1
study = {{ kind = "simulate", runs = 6, on_failure = "{on_failure}" }}
[model]
name = "bad.py:simulate"
{timeout}
"""


def one_bad_run(folder, action, on_failure, timeout=""):
    """Of six runs, the one whose draw is largest does `action`."""
    folder.mkdir(exist_ok=True)
    (folder / "job.toml").write_text(BAD_JOB.format(timeout=timeout, on_failure=on_failure))
    (folder / "bad.py").write_text(BAD_MODEL.format(bad=1, action="pass"))
    draws = run(folder / "job.toml", folder / "sound.zarr").tree["scenario_0/simulate"]["runs"].values.ravel()
    (folder / "bad.py").write_text(BAD_MODEL.format(bad=draws.max(), action=action))
    return folder / "job.toml", draws


HOLDS_THE_GIL = "re.match('(a+)+$', 'a' * 80 + 'b')"


@pytest.mark.parametrize(
    ("workers", "action"), [pytest.param(2, HOLDS_THE_GIL, marks=pytest.mark.more), (0, "time.sleep(600)")]
)
def test_a_hung_run_is_ended_and_named(tmp_path, out, workers, action):
    job, draws = one_bad_run(tmp_path, action, "stop", "timeout = 1")
    done = cli("run", job, "--out", out, "--workers", workers)
    assert done.returncode == 1
    assert "ran past its time limit of 1 s" in done.stderr
    assert re.search(r'bad\.py", line 5,? in simulate', done.stderr)
    assert np.random.default_rng(seed_in(done.stderr)).random() == draws.max()


def test_a_hung_run_can_be_skipped_on_the_users_own_cluster(tmp_path, out, client):
    job, draws = one_bad_run(tmp_path, "time.sleep(600)", "skip", "timeout = 1")
    result = run(job, out, client=client)
    assert result.tables["means"]["mean"].item() == pytest.approx(np.sort(draws)[:-1].mean())
    assert [failure["run"] for failure in result.failures] == [draws.argmax()]


@pytest.mark.parametrize(
    ("action", "message"),
    [("ctypes.string_at(0)", "crashed its worker .Segmentation fault"), ("os._exit(1)", "killed its worker 3 times")],
)
@pytest.mark.more
def test_a_run_that_kills_its_worker_is_isolated_and_named(tmp_path, out, action, message):
    job, draws = one_bad_run(tmp_path, action, "stop")
    done = cli("run", job, "--out", out, "--workers", 2)
    assert done.returncode == 1
    assert re.search(message, done.stderr)
    assert np.random.default_rng(seed_in(done.stderr)).random() == draws.max()


SUDDEN = """import os, time
from pathlib import Path

def simulate(params, block, rng):
    deaths = Path(__file__).with_name("deaths")
    if (draw := rng.random()) == params["fatal"]:
        deaths.mkdir(exist_ok=True)
        if len(list(deaths.iterdir())) >= 8:
            raise RuntimeError("The same run was tried again and again.")
        (deaths / str(os.getpid())).touch()
        os._exit(1)
    time.sleep(0.7)  # So each run is a task.
    return {"y": [draw]}
"""


@pytest.mark.more
def test_a_run_that_kills_its_worker_before_the_last_result_is_fetched_is_named_too(tmp_path, out, monkeypatch):
    """Dask then makes that result again, in the fresh process that was to judge the run."""
    (tmp_path / "model.py").write_text(SUDDEN)

    def job(fatal, runs):
        study = {"kind": "simulate", "runs": runs, "keep": "all"}
        model = f"{tmp_path}/model.py:simulate"
        return hpcabm.Job(model=model, parameters={"fatal": fatal}, design={"periods": 1}, study=study)

    gather = Client.gather

    async def gather_slowly(client, future, **options):
        while not future.done():
            await asyncio.sleep(0.01)
        await asyncio.sleep(1)
        return await gather(client, future, **options)

    draws = run(job(-1.0, 2), tmp_path / "sound.zarr").tree["scenario_0/simulate"]["runs"].values.ravel()
    monkeypatch.setattr(Client, "gather", gather_slowly)
    with pytest.raises(hpcabm.StudyError, match=r"run 1 .* killed its worker 3 times"):
        run(job(float(draws[1]), 100), out, workers=1)


LEAKY = """import mmap, os, resource, psutil
kept, is_limited = [], False

def limit(kind, most):
    global is_limited
    if not is_limited:
        is_limited = True
        resource.setrlimit(kind, (most, resource.getrlimit(kind)[1]))

def memory():
    limit(resource.RLIMIT_AS, psutil.Process().memory_info().vms + 4 * 2**30)
    kept.append(mmap.mmap(-1, 2**28))  # Never touched, so the machine lends nothing.

def files():
    limit(resource.RLIMIT_NOFILE, psutil.Process().num_fds() + 310)
    try:
        for _ in range(20):
            kept.append(os.open(os.devnull, os.O_RDONLY))
    except OSError:
        pass
    if len(kept) > 305:
        raise RuntimeError("the library's own words")

def simulate(params, block, rng):
    draw = rng.random()
    {leak}
    if draw > 0.9:
        {greedy}
    return {{"y": [draw]}}
"""


def leaky_job(folder, leak, greedy="raise ValueError"):
    """Each run keeps a share of what a process may have, which lasts for 15 runs. Those that draw above 0.9 fail."""
    folder.mkdir(exist_ok=True)
    (folder / "bad.py").write_text(LEAKY.format(leak=leak, greedy=greedy))
    (folder / "job.toml").write_text(BAD_JOB.format(timeout="", on_failure="skip").replace("runs = 6", "runs = 60"))
    return folder / "job.toml"


def assert_only_the_runs_own_failures_count(tmp_path, out):
    sound = run(leaky_job(tmp_path / "sound", ""), tmp_path / "sound.zarr")
    expected, found = (x.tree["scenario_0/simulate"]["runs"].values.ravel() for x in (sound, hpcabm.open(out)))
    assert 0 < np.isnan(expected).sum() < 15
    np.testing.assert_array_equal(found, expected)


@pytest.mark.more
@pytest.mark.parametrize(("leak", "workers"), [("memory()", 2), ("files()", 1)])
def test_a_worker_that_earlier_runs_have_worn_out_blames_no_run(tmp_path, out, leak, workers):
    done = cli("run", leaky_job(tmp_path, leak, "bytes(2**60)"), "--out", out, "--workers", workers)
    assert done.returncode == 0, done.stderr
    assert_only_the_runs_own_failures_count(tmp_path, out)
    assert {failure["reason"] for failure in hpcabm.open(out).failures} == {"raised MemoryError: "}


@pytest.mark.verify
def test_without_workers_a_worn_out_process_stops_the_study_and_a_worker_finishes_it(tmp_path, out):
    job = leaky_job(tmp_path, "memory()")
    done = cli("run", job, "--out", out, "--workers", 0)
    assert done.returncode == 1
    assert re.search(r"(?s)earlier runs.*--workers 1.*Cannot allocate memory", done.stderr)
    assert cli("resume", out, "--workers", 1).returncode == 0
    assert_only_the_runs_own_failures_count(tmp_path, out)


@pytest.mark.parametrize(
    ("error", "message"),
    [
        ("MemoryError()", "run out of memory"),
        ("RuntimeError('std::bad_alloc')", "run out of memory"),
        ("""RuntimeError("can't start new thread")""", "run out of memory"),
        ("KeyError() from OSError(24, 'Zu viele offene Dateien')", "run out of memory"),
        ("OSError(28, 'Kein Platz')", "A disk is full"),
    ],
)
def test_a_shortage_in_any_spelling_is_never_skipped(tmp_path, out, error, message):
    with pytest.raises(hpcabm.StudyError, match=message):
        run(leaky_job(tmp_path, "", f"raise {error}"), out)
    assert not hpcabm.open(out).failures


TIRING = """import sys
runs = 0
for line in sys.stdin:
    runs += line.startswith("reset")
    if runs > 3:
        sys.exit("out of memory")
    print(1 if line.startswith("observe") else "ok", flush=True)
"""


def test_a_program_that_earlier_runs_have_worn_out_blames_no_run(tmp_path, out):
    (tmp_path / "tiring.py").write_text(TIRING)
    model = {"command": [sys.executable, "-S", str(tmp_path / "tiring.py")], "protocol": "lines", "deterministic": True}
    study = {"kind": "simulate", "runs": 8, "outputs": ["y"], "on_failure": "skip"}
    result = run(hpcabm.Job(model=model, design={"periods": 1}, study=study), out)
    assert (result.failures, result.tables["means"]["runs"].item()) == ([], 8)


@pytest.mark.parametrize(
    ("words", "is_shortage"),
    [
        ("could not allocate all workers to firms", False),
        ("the allocation failed: no firm is hiring", False),
        ("cannot allocate vector of size 7.5 Gb", True),
        ("Failed to allocate 512MB", True),
        ("memory allocation failed", True),
        ("malloc() failed", True),
    ],
)
def test_only_a_failure_to_allocate_memory_is_a_shortage(words, is_shortage):
    assert tells_of_shortage(ValueError(words)) == is_shortage
