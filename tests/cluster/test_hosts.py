"""Driver and workers on hosts of their own, whose links are cut and restored. The numbers equal a local run's."""

import time

import pytest

from tests.cluster.freezing import STALL, assert_succeeds, running
from tests.cluster.hosts import DRIVER, Hosts
from tests.cluster.tools import Study, profile
from tests.helpers import calls, is_gone, wait_for

pytestmark = pytest.mark.verify
LIMIT = 12


@pytest.fixture
def hosts(slurm, tmp_path, monkeypatch):
    monkeypatch.setenv(STALL, str(LIMIT))
    with Hosts(tmp_path / "hosts", workers=2) as made:
        yield made


def wait_for_work_by(study, pid):
    """Wait until it has begun more tasks than it can have held."""
    tasks = {task for _, caller, task in calls(study.log) if caller == pid}
    wait_for(lambda: len({task for _, caller, task in calls(study.log) if caller == pid} - tasks) > 2, 60)


@pytest.mark.parametrize("mode", ["jobs", "allocation"])
def test_a_link_that_is_cut_briefly_and_then_for_long(hosts, tmp_path, mode):
    study = Study(tmp_path)
    changes = {"min_jobs": 2} if mode == "jobs" else {"mode": '"allocation"', "cores": 4}
    path = profile(tmp_path, **changes, **hosts.profile_keys)
    assert_succeeds(hosts.start("submit", study.job, "--out", study.out, "--cluster", path))
    study.wait_for_new_workers(2)
    cut_off, other = sorted(study.seen, key=hosts.host_of)
    assert [hosts.host_of(cut_off), hosts.host_of(other)] == [1, 2]

    hosts.cut(1)
    time.sleep(LIMIT / 4)
    hosts.restore(1)
    wait_for_work_by(study, cut_off)
    assert study.processes() == {cut_off, other}

    hosts.cut(1)
    time.sleep(1.5 * LIMIT)
    wait_for_work_by(study, other)
    hosts.restore(1)
    wait_for(lambda: is_gone(cut_off), 90)
    study.wait_for_new_workers(seconds=90)
    study.assert_ends_like_its_twin()


def test_a_study_ends_while_a_link_stays_cut(hosts, tmp_path):
    study = Study(tmp_path)
    path = profile(tmp_path, min_jobs=2, **hosts.profile_keys)
    with running(hosts.start("run", study.job, "--out", study.out, "--cluster", path)) as driver:
        study.wait_for_new_workers(2)
        assert hosts.host_of(driver.pid) == DRIVER
        hosts.cut(1)
        study.release()
        assert_succeeds(driver, 100)
    study.assert_ends_like_its_twin(30)


def test_an_allocations_worker_comes_back_after_a_cut_that_broke_every_connection(hosts, tmp_path):
    """The cut outlasts the timeouts of TCP. The only worker then has to join anew."""
    study = Study(tmp_path)
    path = profile(tmp_path, mode='"allocation"', cores=3, **hosts.profile_keys)
    assert_succeeds(hosts.start("submit", study.job, "--out", study.out, "--cluster", path))
    study.wait_for_new_workers()
    (worker,) = study.seen
    host = hosts.host_of(worker)
    hosts.cut(host)
    wait_for(lambda: is_gone(worker), 150)
    time.sleep(20)
    hosts.restore(host)
    study.wait_for_new_workers(seconds=60)
    study.assert_ends_like_its_twin()
