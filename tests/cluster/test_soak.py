"""Every kind of study on the local SLURM, through more than 100 kills of workers and drivers in all."""

import os
import random
import signal
import time
from collections import Counter
from contextlib import suppress

import pytest

from tests.cluster.tools import queue, slurm_command
from tests.helpers import ROOT, assert_same_numbers, run, start, wait_for
from tests.kinds import JOBS, Watch, write_job

pytestmark = pytest.mark.verify
KILLS = 13
BLOWS = ("worker", "worker job", "driver", "driver, gently")


@pytest.mark.parametrize("kind", JOBS)
def test_a_study_that_is_killed_again_and_again_ends_like_its_twin(kind, slurm, tmp_path, out, monkeypatch):
    job, watch, rng, dealt = write_job(kind, tmp_path), Watch(tmp_path), random.Random(kind), Counter()
    monkeypatch.setenv("DRIFT_WATCH", str(tmp_path))
    run(job, tmp_path / "twin.zarr")
    # Work that is lost counts too, so the study cannot end before the last of these.
    moments = sorted(rng.sample(range(watch.reports - 2 * KILLS), KILLS))
    watch.reset()
    watch.allow(moments[0])

    def drive():
        return start("run", job, "--out", out, "--cluster", ROOT / "slurm/local.toml", "--quiet")

    def strike(blow):
        nonlocal driver
        if blow == "worker":
            os.kill(watch.last_process, signal.SIGKILL)
        elif blow == "worker job":
            slurm_command("scancel", *(cancelled := queue("worker")))
            wait_for(lambda: not cancelled.keys() & queue().keys())
        else:
            driver.send_signal(signal.SIGKILL if blow == "driver" else signal.SIGTERM)
            driver.communicate()
            driver = drive()
        dealt[blow] += 1

    driver, seen = drive(), 0
    try:
        for moment in moments:
            watch.allow(moment)
            seen = max(moment, seen)
            wait_for(lambda least=seen: watch.reports > least or driver.poll() is not None, 180)
            assert driver.poll() is None, driver.stderr.read()
            time.sleep(rng.uniform(0, 0.5))
            seen = watch.reports
            strike(rng.choice(BLOWS))
        watch.allow(10**12)
        for _ in range(2):  # The work that follows the runs, such as fits, is struck by the clock.
            time.sleep(rng.uniform(6, 12))
            if driver.poll() is None:
                with suppress(ProcessLookupError):
                    strike("driver")
        assert driver.wait(300) == 0, driver.stderr.read()
    finally:
        driver.kill()
    print(kind, dict(dealt))
    assert dealt.total() >= KILLS
    assert_same_numbers(out, tmp_path / "twin.zarr")
    wait_for(lambda: not queue(), 30)
