"""What the driver and its scheduler spend on 64 workers with a sleeping model, and how many they could feed.

The workers are those of a batch job, with TLS. As on a cluster, the scheduler lives in the driver's process.
"""

import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import psutil
from distributed import Client, LocalCluster

import hpcabm
from benchmarks.common import verdict
from hpcabm.cluster.keys import make_keys, security_of
from hpcabm.cluster.settings import ONE_THREAD, our_dask
from hpcabm.engine.packing import target_seconds

SHORT_RUNS, SHORT_SLEEP = 200_000, 0.0005
WORKERS, SECONDS, IDLE_SECONDS = 64, 45, 20
BUSY = 0.8
"""The share of one core that the driver's process may use. Its threads share the GIL."""
MODEL = """
import time
from distributed import get_worker

def simulate(params, block, rng):
    started = time.time()
    time.sleep(params["sleep"])
    with open(params["log"], "a") as log:
        log.write(f"{started} {time.time()} {hash(get_worker().get_current_task()) % 2**52}\\n")
    return {"y": rng.normal(size=block.periods)}
"""


class Spent(NamedTuple):
    tasks: int
    runs: int
    driver: float
    scheduler: float
    seconds: float
    busy: float


def cpu_seconds() -> np.ndarray:
    """Of the engine's thread, and of all others: the scheduler with its client, and Zarr's writers."""
    return np.array([time.thread_time(), time.process_time() - time.thread_time()])


def study(client: Any, folder: Path, sleep: float, seconds: float) -> Spent:
    log, runs = folder / f"{sleep}-{seconds}.log", round(WORKERS * seconds / sleep)
    job = hpcabm.Job(
        model={"name": f"{folder}/model.py:simulate", "options": {"sleep": sleep, "log": str(log)}},
        design={"periods": 50},
        study={"kind": "simulate", "runs": runs, "outputs": ["y"]},
    )
    before, started = cpu_seconds(), time.perf_counter()
    hpcabm.run(job, log.with_suffix(".zarr"), client=client, progress=False)
    spent, (starts, ends, tasks) = cpu_seconds() - before, np.loadtxt(log).T
    busy = runs * sleep / WORKERS / (ends.max() - starts.min())
    return Spent(len(set(tasks)), runs, *spent, time.perf_counter() - started, busy)


@contextmanager
def batch_job(folder: Path, workers: int) -> Iterator[Client]:
    (folder / "model.py").write_text(MODEL)
    make_keys(keys := folder / "keys", tls=True)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tls", "security": security_of(keys)}
    with our_dask(), LocalCluster(n_workers=0, **local) as cluster, Client(cluster) as client:
        job = [sys.executable, "-m", "hpcabm.cluster.worker", cluster.scheduler_address, "job", str(workers)]
        settings = [f"{name}={value}" for name, value in ONE_THREAD.items()]
        process = psutil.Popen(["env", *settings, *job, "--keys", keys, "--interface", "lo"], stderr=subprocess.DEVNULL)
        try:
            client.wait_for_workers(workers, timeout=600)
            yield client
        finally:
            for own in [*process.children(recursive=True), process]:
                own.kill()


def measure(folder: Path) -> tuple[float, list[Spent]]:
    """Return the CPU seconds of a heartbeat, and what studies of long and of short runs spend."""
    with batch_job(folder, WORKERS) as client:
        study(client, folder, 1.0, 3)  # Every worker imports what it needs.
        before = time.process_time()
        threading.Event().wait(IDLE_SECONDS)
        beat = (time.process_time() - before) / (IDLE_SECONDS * heartbeats(WORKERS))
        return beat, [study(client, folder, sleep, SECONDS) for sleep in (1.0, 0.1)]


def measure_short_runs(folder: Path) -> Spent:
    """Return what very many short runs spend. In the other studies a run's cost is lost in the noise of the tasks'."""
    # Runs of 0.1 s are spread, and so pass through the driver. These would travel whole.
    with patch.dict(os.environ, HPCABM_PACKING="spread"), batch_job(folder, 6) as client:
        study(client, folder, SHORT_SLEEP, 2000 * SHORT_SLEEP / WORKERS)
        return study(client, folder, SHORT_SLEEP, SHORT_RUNS * SHORT_SLEEP / WORKERS)


def heartbeats(workers: int) -> float:
    from distributed.scheduler import heartbeat_interval

    return workers / heartbeat_interval(workers)


def main() -> bool:
    with tempfile.TemporaryDirectory() as folder:
        beat, studies = measure(Path(folder))
    with tempfile.TemporaryDirectory() as folder:
        short = measure_short_runs(Path(folder))
    for own in studies:
        print(
            f"{own.runs:,} runs in {own.tasks:,} tasks: workers {own.busy:.0%} busy. For each task, the driver spends "
            f"{1000 * own.driver / own.tasks:.1f} ms and the scheduler {1000 * own.scheduler / own.tasks:.1f} ms"
        )
    totals = [own.driver + own.scheduler - beat * heartbeats(WORKERS) * own.seconds for own in studies]
    task = sum(totals) / sum(own.tasks for own in studies)
    run = (short.driver + short.scheduler - task * short.tasks) / short.runs
    print(
        f"That is {1000 * task:.2f} ms for a task, {1000 * run:.4f} ms for a run, {1000 * beat:.2f} ms for a heartbeat"
    )

    def load(workers: int, seconds: float) -> float:
        tasks = workers / max(target_seconds(workers), seconds)
        return task * tasks + run * workers / seconds + beat * heartbeats(workers)

    fed = {s: max(n for n in range(100, 100_001, 100) if n == 100 or load(n, s) <= BUSY) for s in (0.1, 1, 10, 60)}
    print("Workers that one driver can feed, by the seconds of a run:", fed)
    met = verdict("workers fed, at 1 s a run", fed[1], least=5000)
    met &= verdict("workers fed, at 0.1 s a run", fed[0.1], least=5000)
    return verdict("% busy with 64 workers", 100 * min(own.busy for own in studies), least=85) and met


if __name__ == "__main__":
    sys.exit(not main())
