"""When a worker job is given up."""

from hpcabm.cluster.logs import ENDED, STARTED, STOPPED, Log
from hpcabm.cluster.schedulers.terms import QueuedJob
from hpcabm.cluster.worker_job import WorkerJob

WAITING = QueuedJob("1", "name", "waiting", "Priority")


def test_a_new_job_may_be_missing_from_a_cached_listing_for_a_minute():
    job = WorkerJob("a", submitted=0)
    for now in range(1, 61):
        job.see_listing(None, now)
    assert job.is_live
    job.see_listing(None, 120)
    assert not job.is_live and job.may_linger


def test_a_known_job_may_be_missing_from_one_listing_but_not_from_two():
    job = WorkerJob("a", submitted=0)
    for minute, listed in enumerate([WAITING, None, WAITING, None], 5):
        job.see_listing(listed, 60 * minute)
        assert (job.state, job.reason) == ("waiting", "Priority")
    job.see_listing(None, 600)
    assert not job.is_live


def test_its_workers_outrank_a_listing():
    job = WorkerJob("a", submitted=0)
    job.see_workers(True, 1)
    for minute, listed in enumerate([WAITING, None, None, None], 5):
        job.see_listing(listed, 60 * minute)
        assert job.state == "running"


def test_a_job_without_workers_has_time_to_restart_them_and_is_then_replaced():
    job = WorkerJob("a", submitted=0)
    job.see_workers(True, 1000)
    job.see_workers(None, 1060)
    assert job.is_live
    job.see_workers(None, 1200)
    assert not job.is_live and job.may_linger


def test_its_log_tells_of_its_start_and_end():
    job = WorkerJob("a", submitted=0)
    job.see_log(Log(f"{STARTED} node\n"))
    assert job.state == "running"
    job.see_log(Log(f"{STARTED} node\n{ENDED}\n"))
    assert not job.is_live and not job.may_linger


def test_a_stopped_job_is_deleted_since_it_may_have_been_requeued():
    job = WorkerJob("a", submitted=0)
    job.see_log(Log(f"{STARTED} node\n{STOPPED}\n{ENDED}\n"))
    assert not job.is_live and job.may_linger
