"""Promise 5: failure is loud and local."""

import re

import numpy as np
import pytest

import hpcabm
from tests.helpers import assert_same_numbers, cli, edit, line, line_job, run, tree, write_job


def seed_in(message):
    return int(re.search(r"seed: (\d+)", message)[1])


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
    result = run(write_job(tmp_path, extra="raise ValueError", study='on_failure = "skip"', replicates=2), out)
    assert [row["estimate"] for row in result.to_dict()["tables"]["estimates"]] == [None, None]
    assert any("No estimate was found" in warning for warning in result.warnings)


BAD_MODEL = """import ctypes, os, re, time
def simulate(params, block, rng):
    draw = rng.random()
    if draw > {limit}:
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
    (folder / "bad.py").write_text(BAD_MODEL.format(limit=1, action="pass"))
    draws = run(folder / "job.toml", folder / "sound.zarr").tree["scenario_0/simulate"]["runs"].values.ravel()
    (folder / "bad.py").write_text(BAD_MODEL.format(limit=np.sort(draws)[-2], action=action))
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
