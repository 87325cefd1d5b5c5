"""A worker that stops loses its work to others. One that is only busy, or paused with its study, keeps it."""

import os
import signal
import sys
import time
from contextlib import suppress

import psutil
import pytest

import hpcabm
from tests.cluster.freezing import STALL, assert_succeeds, family, frozen, running, send
from tests.cluster.tools import Study, profile, queue
from tests.helpers import assert_same_numbers, cli, is_gone, run, start, wait_for

LIMIT = 3
"""The stall limit of most tests, in seconds."""

MODEL = """import ctypes, os, pathlib, signal, time
HERE = pathlib.Path({folder!r})
IS_ARMED = os.path.exists(HERE / "armed")
{on_import}

def is_in_task():
    import sys
    key = getattr(getattr(sys.modules.get("distributed.worker"), "thread_state", None), "key", "")
    return bool(key) and "_trial-" not in key

def note(name):
    with open(HERE / name, "a") as log:
        log.write(f"{{os.getpid()}}\\n")
    return len((HERE / name).read_text().split())

def simulate(params, block, rng):
    draw = rng.random()
    if draw == {chosen} and IS_ARMED and (is_in_task() or {in_driver}):
        attempt = note("attempts")
        {action}
    return {{"y": [draw]}}
"""
JOB = """
design.periods = 1
study = {{ kind = "simulate", runs = 6, on_failure = "skip" }}
[model]
name = "model.py:simulate"
timeout = {timeout}
"""


class OneRun:
    """Six runs, of which one does `action`. It would be skipped if it were held to have failed."""

    def __init__(self, folder, action, timeout=600, on_import="", in_driver=False):
        self.folder, self.job, self.out = folder, folder / "job.toml", folder / "out.zarr"
        self.job.write_text(JOB.format(timeout=timeout))
        fields = {"folder": str(folder), "action": action, "on_import": on_import, "in_driver": in_driver}
        (folder / "model.py").write_text(MODEL.format(chosen=2, **fields))
        self.draws = self.runs_of(run(self.job, folder / "twin.zarr"))
        (folder / "model.py").write_text(MODEL.format(chosen=self.draws[3], **fields))
        (folder / "armed").touch()

    @staticmethod
    def runs_of(result):
        return result.tree["scenario_0/simulate"]["runs"].values.ravel().tolist()

    def start(self, *options):
        return running(start("run", self.job, "--out", self.out, *options))

    def pids(self, name="attempts"):
        file = self.folder / name
        return [int(pid) for pid in file.read_text().split()] if file.exists() else []

    def assert_no_run_failed(self):
        result = hpcabm.open(self.out)
        assert result.failures == []
        assert self.runs_of(result) == self.draws


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setenv(STALL, str(LIMIT))


@pytest.mark.more
def test_a_stopped_local_worker_is_replaced(tmp_path, impatient):
    study = OneRun(tmp_path, "attempt == 1 and os.kill(os.getpid(), signal.SIGSTOP)")
    with study.start("--workers", 1) as driver:
        assert_succeeds(driver, 40)
    study.assert_no_run_failed()
    stopped, _ = study.pids()
    assert is_gone(stopped)


@pytest.mark.verify
def test_a_run_is_not_blamed_however_often_its_worker_is_frozen(tmp_path, impatient):
    study = OneRun(tmp_path, "attempt < 6 and os.kill(os.getpid(), signal.SIGSTOP)")
    with study.start("--workers", 1) as driver:
        assert_succeeds(driver, 120)
    study.assert_no_run_failed()
    assert len(study.pids()) == 6


@pytest.mark.verify
@pytest.mark.parametrize("way", ["local", "jobs", "allocation"])
def test_a_model_that_holds_the_gil_keeps_its_worker(request, tmp_path, impatient, way):
    """A call through `PyDLL` holds the GIL, and this one does not even use the CPU."""
    hold = f"ctypes.PyDLL(None).sleep({3 * LIMIT})"
    in_worker = "__import__('multiprocessing').parent_process()"
    study = OneRun(tmp_path, hold, on_import=f"IS_ARMED and {in_worker} and {hold}")
    if way != "local":
        request.getfixturevalue("slurm")
    if way == "allocation":
        submit(study, profile(tmp_path, mode='"allocation"', cores=3))
        wait_for(lambda: not queue())
    else:
        options = ("--workers", 1) if way == "local" else ("--cluster", profile(tmp_path, max_jobs=1))
        with study.start(*options) as driver:
            assert_succeeds(driver, 120)
    study.assert_no_run_failed()
    assert len(study.pids()) == 1


WORK = "[time.sleep(0.1) for _ in range(10)]"
PAUSES = {
    "Ctrl-Z": lambda driver: [process for process in family(driver) if os.getpgid(process.pid) == driver],
    "sleep of the machine": family,
    "frozen driver": lambda driver: [psutil.Process(driver)],
}


@pytest.mark.verify
@pytest.mark.parametrize("pause", PAUSES)
@pytest.mark.parametrize("workers", [0, 2])
def test_a_pause_costs_no_worker_and_uses_up_no_time_limit(tmp_path, impatient, pause, workers):
    study = OneRun(tmp_path, WORK, timeout=4, in_driver=True)
    with study.start("--workers", workers) as driver:
        (worker,) = wait_for(study.pids)
        with frozen(PAUSES[pause](driver.pid)):
            time.sleep(3 * LIMIT)
            assert (psutil.Process(worker).status() == "stopped") == (pause != "frozen driver" or not workers)
        assert_succeeds(driver)
    study.assert_no_run_failed()
    assert study.pids() == [worker]


@pytest.mark.more
def test_a_short_freeze_of_a_worker_does_not_use_up_a_runs_time_limit(tmp_path):
    study = OneRun(tmp_path, WORK, timeout=3)
    with study.start("--workers", 1) as driver:
        (worker,) = wait_for(study.pids)
        with frozen([psutil.Process(worker)]):
            time.sleep(3.5)
        assert_succeeds(driver)
    study.assert_no_run_failed()
    assert study.pids() == [worker]


PROGRAM = """import os, sys, time
def work():
    if os.path.exists(sys.argv[1]):
        os.rename(sys.argv[1], sys.argv[1] + "-taken")
        for _ in range(10):
            time.sleep(0.1)
if len(sys.argv) > 2:
    work()
    print("y\\n1")
for line in sys.stdin:
    work()
    print(1 if line.startswith("observe") else "ok", flush=True)
"""


@pytest.mark.verify
@pytest.mark.parametrize("protocol", ["csv", "lines"])
def test_a_pause_does_not_use_up_a_programs_time_limit(tmp_path, out, protocol):
    (tmp_path / "program.py").write_text(PROGRAM)
    (tmp_path / "slow").touch()
    command = [sys.executable, "program.py", "{folder}/slow"]
    command += ["{seed}"] if protocol == "csv" else []
    (tmp_path / "job.toml").write_text(
        f'model = {{ command = {command}, protocol = "{protocol}", timeout = 3, deterministic = true }}\n'
        'design.periods = 1\nstudy = { kind = "simulate", outputs = ["y"] }'
    )
    with running(start("run", tmp_path / "job.toml", "--out", out, "--workers", 0)) as driver:
        wait_for((tmp_path / "slow-taken").exists)
        with frozen(family(driver.pid)):
            time.sleep(4)
        assert_succeeds(driver)
    assert hpcabm.open(out).failures == []


@pytest.mark.verify
def test_a_busy_driver_costs_no_worker(tmp_path, impatient):
    """A thread of the user's holds the driver's GIL, and with it the scheduler and the nannies, time after time."""
    hog = (
        "def hog():\n"
        "    while not (HERE / 'attempts').exists():\n        time.sleep(0.02)\n"
        f"    for _ in range(4):\n        ctypes.PyDLL(None).sleep({LIMIT + 1})\n        time.sleep(0.001)\n"
        "if IS_ARMED and not __import__('multiprocessing').parent_process():\n"
        "    __import__('threading').Thread(target=hog, daemon=True).start()"
    )
    study = OneRun(tmp_path, f"ctypes.PyDLL(None).sleep({6 * LIMIT})", on_import=hog)
    with study.start("--workers", 1) as driver:
        assert_succeeds(driver, 120)
    study.assert_no_run_failed()
    assert len(study.pids()) == 1


@pytest.mark.verify
@pytest.mark.parametrize("action", ["os.kill(os.getpid(), signal.SIGSTOP)", "ctypes.PyDLL(None).sleep(600)"])
def test_ctrl_c_does_not_wait_for_a_worker_that_cannot_answer(tmp_path, action):
    study = OneRun(tmp_path, action)
    with study.start("--workers", 1) as driver:
        (worker,) = wait_for(study.pids)
        os.killpg(driver.pid, signal.SIGINT)
        assert driver.wait(20) == 1
    wait_for(lambda: is_gone(worker), 10)


def worker_processes(driver):
    found = []
    for child in psutil.Process(driver.pid).children():
        with suppress(psutil.NoSuchProcess):
            found += [child] if "spawn_main" in " ".join(child.cmdline()) else []
    return found


@pytest.mark.verify
@pytest.mark.parametrize("number", [signal.SIGSTOP, signal.SIGKILL], ids=["stopped", "killed"])
def test_a_local_worker_that_is_lost_as_it_starts_is_replaced(tmp_path, impatient, number):
    study = OneRun(tmp_path, "pass")
    with study.start("--workers", 1) as driver:
        send(wait_for(lambda: worker_processes(driver)), number)
        assert_succeeds(driver)
    study.assert_no_run_failed()


@pytest.mark.verify
def test_a_worker_that_stops_while_it_loads_the_model_is_replaced(tmp_path, impatient):
    first_worker = "__import__('multiprocessing').parent_process() and not (HERE / 'loaded').exists()"
    stop = f"if IS_ARMED and {first_worker}:\n    (HERE / 'loaded').touch()\n    os.kill(os.getpid(), signal.SIGSTOP)"
    study = OneRun(tmp_path, "pass", on_import=stop)
    with study.start("--workers", 1) as driver:
        assert_succeeds(driver)
    study.assert_no_run_failed()
    assert (tmp_path / "loaded").exists()


@pytest.mark.verify
def test_a_local_worker_comes_back_however_long_that_takes(tmp_path):
    """Dask closed the nanny of any worker that was absent 15 s after it had died."""
    study = OneRun(tmp_path, "attempt == 1 and time.sleep(600)")
    with study.start("--workers", 1) as driver:
        (first,) = wait_for(study.pids)
        os.kill(first, signal.SIGKILL)
        with frozen(wait_for(lambda: [worker for worker in worker_processes(driver) if worker.pid != first])):
            time.sleep(17)
        assert_succeeds(driver, 30)
    study.assert_no_run_failed()


def submit(study, path):
    done = cli("submit", study.job, "--cluster", path, "--out", study.out)
    assert done.returncode == 0, done.stderr


def worker_and_nanny(pid):
    return [psutil.Process(pid).parent(), psutil.Process(pid)]


@pytest.mark.verify
def test_under_default_settings_a_frozen_job_loses_its_work_within_about_a_minute(slurm, tmp_path):
    study = OneRun(tmp_path, "attempt == 1 and time.sleep(600)")
    with study.start("--cluster", profile(tmp_path, min_jobs=2)) as driver:
        (worker,) = wait_for(study.pids)
        with frozen(worker_and_nanny(worker)):
            began = time.monotonic()
            wait_for(lambda: len(study.pids()) == 2, 90)
            print(f"The run began again {time.monotonic() - began:.0f} s after the freeze.")
            assert_succeeds(driver)
    study.assert_no_run_failed()
    wait_for(lambda: not queue(), 30)


@pytest.mark.verify
@pytest.mark.parametrize("mode", ["jobs", "allocation"])
def test_a_frozen_worker_that_wakes_does_no_harm_and_is_replaced(slurm, tmp_path, impatient, mode):
    """First it is stopped alone, and then with its nanny."""
    study = Study(tmp_path)
    changes = {"min_jobs": 2} if mode == "jobs" else {"mode": '"allocation"', "cores": 4}
    submit(study, profile(tmp_path, **changes))
    study.wait_for_new_workers(2)
    alone, with_nanny = study.seen
    with frozen([psutil.Process(alone)]):
        study.wait_for_new_workers(seconds=40)
        assert is_gone(alone)
    with frozen(worker_and_nanny(with_nanny)):
        time.sleep(3 * LIMIT)
    wait_for(lambda: is_gone(with_nanny), 20)
    study.wait_for_new_workers(seconds=40)
    study.assert_ends_like_its_twin()


@pytest.mark.verify
def test_an_allocation_finishes_without_a_worker_that_stays_frozen(slurm, tmp_path, impatient):
    study = Study(tmp_path)
    submit(study, profile(tmp_path, mode='"allocation"', cores=4))
    study.wait_for_new_workers(2)
    with frozen(worker_and_nanny(min(study.seen))):
        study.release()
        wait_for(lambda: study.status()["state"] == "complete", 60)
        assert_same_numbers(study.out, tmp_path / "twin.zarr")
        wait_for(lambda: not queue(), 60)
    study.assert_ends_like_its_twin(30)


@pytest.mark.verify
def test_the_time_limit_also_ends_a_run_in_a_copy_of_the_worker(tmp_path):
    """After a crash, workers make their runs in forked copies."""
    study = OneRun(tmp_path, "ctypes.string_at(0) if attempt == 1 else time.sleep(600)", timeout=1)
    with study.start("--workers", 1) as driver:
        assert_succeeds(driver)
    (failure,) = hpcabm.open(study.out).failures
    assert failure["reason"] == "ran past its time limit of 1 s, which `timeout` sets"
    assert "in simulate" in failure["traceback"]


@pytest.mark.verify
def test_a_copy_of_a_worker_that_is_stopped_alone_goes_on(tmp_path):
    study = OneRun(tmp_path, "ctypes.string_at(0) if attempt == 1 else os.kill(os.getpid(), signal.SIGSTOP)")
    with study.start("--workers", 1) as driver:
        assert_succeeds(driver, 40)
    study.assert_no_run_failed()
    assert len(study.pids()) == 2
