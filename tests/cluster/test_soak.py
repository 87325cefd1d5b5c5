"""Every kind of study and method, on the local SLURM and three hosts, through over 300 kills, freezes and cuts."""

import random
import signal
import time
from collections import Counter
from contextlib import suppress

import psutil
import pytest

from tests.cluster.freezing import STALL, family, frozen
from tests.cluster.hosts import Hosts
from tests.cluster.tools import profile, queue, slurm_command
from tests.helpers import assert_same_numbers, run, wait_for
from tests.kinds import JOBS, OTHER_METHODS, Watch, write_job

pytestmark = pytest.mark.verify
STUDIES = [*JOBS, *OTHER_METHODS]
BLOWS_EACH = 19
STALL_SECONDS = 8
BLOWS = (
    "kill_worker",
    "cancel_jobs",
    "kill_driver",
    "stop_driver",
    "freeze_worker",
    "freeze_node",
    "freeze_driver",
    "cut",
)
assert len(STUDIES) * BLOWS_EACH >= 300


class Victim:
    """A running study, and a method for each of the `BLOWS`. A freeze or cut is brief, or outlasts the stall limit."""

    def __init__(self, hosts, watch, rng, arguments):
        self.hosts, self.watch, self.rng, self.arguments = hosts, watch, rng, arguments
        self.driver = hosts.start(*arguments)

    def worker(self):
        return psutil.Process(self.watch.last_process)

    def endure(self):
        time.sleep(self.rng.choice([0.25, 1.5]) * STALL_SECONDS)

    def kill_worker(self):
        self.worker().kill()

    def cancel_jobs(self):
        slurm_command("scancel", *(cancelled := queue("worker")))
        wait_for(lambda: not cancelled.keys() & queue().keys())

    def kill_driver(self, number=signal.SIGKILL):
        self.driver.send_signal(number)
        self.driver.communicate(timeout=60)
        self.driver = self.hosts.start(*self.arguments)

    def stop_driver(self):
        self.kill_driver(signal.SIGTERM)

    def freeze_worker(self):
        with frozen([self.worker()]):
            self.endure()

    def freeze_node(self):
        with frozen(family(self.worker().ppid())):
            self.endure()

    def freeze_driver(self):
        with frozen([psutil.Process(self.driver.pid)]):
            self.endure()

    def cut(self):
        host = self.hosts.host_of(self.worker().pid)
        self.hosts.cut(host)
        self.endure()
        self.hosts.restore(host)


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_that_is_struck_again_and_again_ends_like_its_twin(name, slurm, tmp_path, out, monkeypatch):
    job, watch, rng, dealt = write_job(name, tmp_path), Watch(tmp_path), random.Random(name), Counter()
    monkeypatch.setenv("DRIFT_WATCH", str(tmp_path))
    monkeypatch.setenv(STALL, str(STALL_SECONDS))
    run(job, tmp_path / "twin.zarr")
    # Work that is lost counts too, and a blow lets few runs through. So the study cannot end before the last of these.
    moments = sorted(rng.choices(range(watch.reports - 3 * BLOWS_EACH), k=BLOWS_EACH))
    blows = [BLOWS[number % len(BLOWS)] for number in rng.sample(range(3 * len(BLOWS)), BLOWS_EACH)]
    watch.reset()
    watch.allow(moments[0])
    arrays = "true" if STUDIES.index(name) % 4 else "false"
    with Hosts(tmp_path / "hosts", workers=2) as hosts:
        path = profile(tmp_path, min_jobs=2, arrays=arrays, **hosts.profile_keys)
        victim = Victim(hosts, watch, rng, ("run", job, "--out", out, "--cluster", path, "--quiet", "--no-dashboard"))
        try:
            for moment, blow in zip(moments, blows, strict=True):
                while True:
                    least = max(moment, watch.reports if dealt else 0)
                    watch.allow(least)
                    wait_for(lambda least=least: watch.reports > least or victim.driver.poll() is not None, 300)
                    assert victim.driver.poll() is None, victim.driver.stderr.read()
                    time.sleep(rng.uniform(0, 0.5))
                    with suppress(psutil.NoSuchProcess, FileNotFoundError):  # An earlier blow has ended that worker.
                        getattr(victim, blow)()
                        dealt[blow] += 1
                        break
            watch.allow(10**12)
            for _ in range(2):  # The work that follows the runs, such as fits, is struck by the clock.
                time.sleep(rng.uniform(6, 12))
                if victim.driver.poll() is None:
                    victim.kill_driver()
                    dealt["kill_driver"] += 1
            assert victim.driver.wait(400) == 0, victim.driver.stderr.read()
        finally:
            victim.driver.kill()
        print(name, dealt.total(), dict(dealt))
        assert dealt.total() >= BLOWS_EACH
        assert_same_numbers(out, tmp_path / "twin.zarr")
        wait_for(lambda: not queue(), 30)
