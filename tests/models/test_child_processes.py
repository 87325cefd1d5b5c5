"""A model may start processes, and they end with the process that called it."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

import hpcabm
from tests.cluster.freezing import running, send
from tests.helpers import cli, is_gone, run, start, wait_for

JOB = """
design.periods = 1
study = {{ kind = "simulate", outputs = {outputs}, runs = {runs} }}
model = {{ name = "model.py:simulate", timeout = {timeout} }}
"""

POOLS = """import multiprocessing, os, subprocess, sys
from concurrent.futures import ProcessPoolExecutor

def square(x):
    return x * x, os.getpid()

def in_pool(context, x):
    with context.Pool(1) as pool:
        return pool.apply(square, [x])

def in_executor(x):
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(square, x).result()

def in_joblib(x):
    import joblib
    return joblib.Parallel(2)([joblib.delayed(square)(x)])[0]

def in_program(x):
    return float(subprocess.check_output([sys.executable, "-S", "-c", f"print({x!r} * {x!r})"])), 0

def in_way(way, x):
    if way in ("fork", "spawn", "forkserver"):
        return in_pool(multiprocessing.get_context(way), x)
    return in_pool(multiprocessing, x) if way == "default" else globals()[f"in_{way}"](x)

def simulate(params, block, rng):
    x = rng.random()
    outputs = {"x": [x], "forks": [multiprocessing.get_start_method() == "fork"]}
    for way in WAYS:
        result, pid = in_way(way, x)
        assert pid != os.getpid(), way
        outputs[way] = [result]
    return outputs
"""
WAYS = ["fork", "spawn", "forkserver", "default", "executor", "joblib", "program"]


def write(folder, model, outputs=("y",), runs=1, timeout=600):
    (folder / "model.py").write_text(model)
    (folder / "job.toml").write_text(JOB.format(outputs=list(outputs), runs=runs, timeout=timeout))
    return folder / "job.toml"


def means(out):
    return {row["output"]: row["mean"] for row in hpcabm.open(out).to_dict()["tables"]["means"]}


@pytest.mark.parametrize("workers", [1, 0])
@pytest.mark.verify
def test_a_model_may_start_processes_in_any_way(tmp_path, out, workers):
    job = write(tmp_path, f"{POOLS}\nWAYS = {WAYS}", ["x", "forks", *WAYS])
    done = cli("run", job, "--out", out, "--workers", workers)
    assert done.returncode == 0, done.stderr
    found = means(out)
    assert [found[way] for way in WAYS] == [found["x"] * found["x"]] * len(WAYS)
    assert found["forks"] == (sys.platform == "linux" and sys.version_info < (3, 14))


def test_also_on_the_users_own_cluster(tmp_path, out, client):
    run(write(tmp_path, f"{POOLS}\nWAYS = ['fork']", ["x", "fork"]), out, client=client)
    found = means(out)
    assert found["fork"] == found["x"] * found["x"]


LEAVES_CHILDREN = """import ctypes, multiprocessing, os, subprocess, time
import joblib, psutil
kept = []

def start_children():
    kept.append(multiprocessing.get_context("fork").Pool(1))
    pids = [kept[0].apply(os.getpid)]
    for method in ("spawn", "forkserver"):
        kept.append(multiprocessing.get_context(method).Process(target=time.sleep, args=[600], daemon=True))
        kept[-1].start()
        pids.append(kept[-1].pid)
    pids += joblib.Parallel(2)([joblib.delayed(os.getpid)()])
    pids.append(subprocess.Popen(["sleep", "600"]).pid)
    orphan = "trap '' TERM; sleep 600 >/dev/null 2>&1 & echo $!"
    pids.append(int(subprocess.check_output(["sh", "-c", orphan], start_new_session=True, env={{"PATH": os.defpath}})))
    assert all(map(psutil.pid_exists, pids))
    with open({log!r}, "a") as log:
        log.write("".join(f"{{pid}}\\n" for pid in [os.getpid(), *pids]))

def simulate(params, block, rng):
    if not kept:
        start_children()
    {action}
    return {{"y": [rng.random()]}}
"""
ENDS = {
    "finish": ("pass", None),
    "Ctrl-C": ("time.sleep(600)", lambda pid: os.killpg(pid, signal.SIGINT)),
    "timeout": ("time.sleep(600)", None),
    "crash": ("ctypes.string_at(0)", None),
    "killed driver": ("ctypes.PyDLL(None).sleep(600)", lambda pid: os.kill(pid, signal.SIGKILL)),
    "killed group": ("time.sleep(600)", lambda pid: os.killpg(pid, signal.SIGKILL)),
}


def pids_in(log):
    return [int(pid) for pid in log.read_text().split()] if log.exists() else []


@pytest.fixture
def log(tmp_path):
    """The file of the processes that a model has started. A failing test leaves none of them."""
    yield tmp_path / "pids"
    send([psutil.Process(pid) for pid in pids_in(tmp_path / "pids") if not is_gone(pid)], signal.SIGKILL)


@pytest.mark.verify
@pytest.mark.parametrize("workers", [0, 1])
@pytest.mark.parametrize("end", ENDS)
def test_they_end_with_their_worker(tmp_path, out, log, workers, end):
    action, stop = ENDS[end]
    job = write(tmp_path, LEAVES_CHILDREN.format(log=str(log), action=action), timeout=8 if end == "timeout" else 600)
    with running(start("run", job, "--out", out, "--workers", workers)) as driver:
        wait_for(lambda: pids_in(log), 40)
        if stop:
            stop(driver.pid)
        assert (driver.wait(60) == 0) == (end == "finish")
    wait_for(lambda: all(map(is_gone, pids_in(log))), 10)
    said = driver.stderr.read()
    assert end != "timeout" or "ran past its time limit" in said
    assert end != "crash" or not workers or "crashed its worker" in said


SCRIPT = """import subprocess, sys, threading
import hpcabm

def start(whose):
    quiet = dict(stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    with open(sys.argv[1], "a") as log:
        print(pid := subprocess.Popen(["sleep", "600"], **quiet).pid, file=log)
    print(whose, pid)

def meanwhile():
    in_model.wait()
    start("user")
    started.set()

def model(params, block, rng):
    if not in_model.is_set():
        in_model.set()
        started.wait() if has_thread else start("model")
    return {"y": [rng.random()]}

in_model, started, has_thread = threading.Event(), threading.Event(), sys.argv[3] == "True"
if has_thread:
    threading.Thread(target=meanwhile).start()
start("user")
job = hpcabm.Job(model=model, design={"periods": 1}, study={"kind": "simulate", "outputs": ["y"]})
hpcabm.run(job, sys.argv[2], workers=0, progress=False)
start("user")
"""


@pytest.mark.verify
@pytest.mark.parametrize("has_thread", [False, True])
def test_without_workers_the_users_other_processes_are_left_alone(tmp_path, out, log, has_thread):
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, tmp_path / "script.py", log, out, str(has_thread)]
    said = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    started = [line.split() for line in said.splitlines()]
    assert [whose for whose, _ in started] == ["user", "user" if has_thread else "model", "user"]
    wait_for(lambda: all(is_gone(int(pid)) for whose, pid in started if whose == "model"), 10)
    with pytest.raises(AssertionError, match="in vain"):
        wait_for(lambda: any(is_gone(int(pid)) for whose, pid in started if whose == "user"), 1)


ENDS_A_CHILD_THEN_HANGS = """import multiprocessing, time
def simulate(params, block, rng):
    child = multiprocessing.get_context("fork").Process(target=time.sleep, args=[600])
    child.start()
    time.sleep(0.2)
    child.terminate()
    time.sleep(600)
"""


@pytest.mark.verify
def test_the_end_of_a_child_does_not_hide_that_its_run_hung(tmp_path, out, client):
    with pytest.raises(hpcabm.StudyError, match="ran past its time limit"):
        run(write(tmp_path, ENDS_A_CHILD_THEN_HANGS, timeout=1), out, client=client)
