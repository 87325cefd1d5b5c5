"""Stopping a study, wherever its driver runs, and taking its jobs back from the batch system."""

import sys
import time
from typing import Any

from hpcabm.base.errors import InputError, StudyError, count
from hpcabm.cluster.links import remove_link
from hpcabm.cluster.site import Site
from hpcabm.store import heartbeat
from hpcabm.store.claim import is_local
from hpcabm.store.store import Store

STOP_SECONDS = 45.0
"""What a driver may take to stop, once it has the word."""
QUEUE_SECONDS = 90.0
"""What cancelled jobs may take to leave the queue. Some sites show a listing that is a minute old."""
SILENT_SECONDS = 10.0


def cancel(store: Store) -> str:
    """Stop the driver, wherever it runs, and remove the store's jobs. Return what was done."""
    store.describe()
    site = Site(store)
    if store.is_read_only:
        if store.owner() or site.queued():
            raise InputError(
                f"{store} is read-only here, so its study was not stopped. Cancel it as a user, and on a node, that "
                "may write to it."
            )
        return f"Nothing was running on {store}."
    driver = store.ask_to_stop()
    jobs = {job.id for job in site.queued()}
    if jobs:
        site.cancel("driver")
    if driver:
        _wait_for(driver, store)
    # Only now: a driver replaces the workers that it loses, and may have queued itself again.
    last_jobs = site.cancel("driver", "worker", wait=QUEUE_SECONDS)
    if owner := store.owner():
        raise StudyError(
            f"The driver (process {owner['pid']} on {owner['host']}) was asked to stop, and is still alive. It may be "
            "suspended, or in a long run of the model. Try again, or kill it there: finished work is saved."
        )
    if last_jobs and (left := [job.id for job in site.queued() if job.state != "completing"]):
        raise StudyError(f"These jobs were cancelled but are still in the queue: {', '.join(left)}. Try again.")
    site.remove_keys()
    remove_link(site)
    if store.note("status").get("state") == "queued":
        store.write_note("status", {"state": "interrupted"})
    jobs |= {job.id for job in last_jobs}
    if not driver and not jobs:
        return f"Nothing was running on {store}."
    removed = f" and removed {count(len(jobs), 'job')}" if jobs else ""
    return f"Stopped the study{removed}. Finished work is saved."


def _wait_for(driver: dict[str, Any], store: Store) -> None:
    """Wait until the driver lets go. One on another machine may get the word a minute late, or be dead already."""
    patience = STOP_SECONDS if is_local(driver) else STOP_SECONDS + heartbeat.STALE_SECONDS
    started = time.monotonic()
    has_spoken = False
    while store.owner() and (waited := time.monotonic() - started) < patience:
        if waited > SILENT_SECONDS and not has_spoken:
            print(f"Waiting up to {patience:.0f} s for the driver on {driver['host']} to stop.", file=sys.stderr)
            has_spoken = True
        time.sleep(0.2 if is_local(driver) else heartbeat.BEAT_SECONDS / 2)
