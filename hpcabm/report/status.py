"""How far a store has come, read from its files."""

import shlex
from collections import defaultdict
from typing import Any

import numpy as np

from hpcabm.cluster.links import read_link
from hpcabm.cluster.logs import Log
from hpcabm.cluster.schedulers.terms import SchedulerError
from hpcabm.cluster.site import Site
from hpcabm.inference.provisional import read_provisional
from hpcabm.report.progress import read_progress
from hpcabm.results.labels import scenario_names
from hpcabm.store.store import Store
from hpcabm.store.table import Table

LIVE_KEYS = ("workers", "runs_per_second", "seconds_left", "dashboard", "tunnel", "scheduler")


def read_status(store: Store) -> dict[str, Any]:
    description = store.describe()
    owner, note = store.owner(), store.note("status")
    stages: dict[str, dict[str, Any]] = defaultdict(lambda: {"done": 0, "left": 0})
    failed = 0
    for name in store.table_names():
        table = Table(store.path / name)
        marked, stage = table.marked(), stages[name.rpartition("/")[2]]
        stage["done"] += int(marked.sum())
        stage["left"] += int((~marked).sum())
        failed += int(np.nansum(table.peek("failed_runs")[marked]))
    complete = description["complete"] and not any(stage["left"] for stage in stages.values())
    site = Site(store)
    live = note | read_link(site) if owner else {}
    if owner:
        driver = [{"id": note["job"], "role": "driver", "state": "running", "reason": ""}] if note.get("job") else []
        state, message, jobs = "running", note.get("trouble"), driver + note.get("jobs", [])
    elif complete:
        state, message, jobs = "complete", None, []
    else:
        state, message, jobs = _without_driver(site, note)
    is_stopped = state not in ("running", "queued", "complete")
    if is_stopped and store.is_read_only:
        message = "\n".join(filter(None, [message, read_only_advice(store)]))
    return {
        "store": str(store),
        "kind": description["kind"],
        "state": state,
        "complete": complete,
        "stages": [{"stage": name, **stage} for name, stage in stages.items()],
        "failed_runs": failed,
        "provisional": [] if complete else _provisional(store, description),
        "message": message,
        "driver": {"host": owner["host"], "pid": owner["pid"]} if owner else None,
        **{key: live.get(key) for key in LIVE_KEYS},
        **read_progress(live, store),
        "runs_left": 0 if complete else note.get("runs_left"),
        "jobs": jobs,
        "core_hours": store.note("usage").get("core_hours"),
        "logs": str(site.logs) if site.logs.is_dir() else None,
        "resume": resume_command(store) if is_stopped and not store.is_read_only else None,
    }


def _provisional(store: Store, description: dict[str, Any]) -> list[dict[str, Any]]:
    names = scenario_names([entry["labels"] for entry in description["scenarios"]])
    return [{"scenario": names[index], **found} for index, found in sorted(read_provisional(store).items())]


def _without_driver(site: Site, note: dict[str, Any]) -> tuple[str, str | None, list[dict[str, Any]]]:
    """With no driver to keep the notes fresh, ask the batch system too, where this machine can."""
    state = note.get("state") if note.get("state") in ("queued", "failed") else "interrupted"
    if state == "queued" and site.store.note("cluster") and not site.note():
        return "interrupted", "This is a copy. The driver that was queued belongs to the original.", []
    try:
        jobs = [{"id": j.id, "role": site.role(j), "state": j.state, "reason": j.reason} for j in site.queued()]
    except SchedulerError:
        known = site.note().get("driver_job") if state == "queued" else None
        jobs = [{"id": known[0], "role": "driver", "state": "submitted", "reason": ""}] if known else []
    old_path = site.moved_from()
    if old_path and any(job["role"] == "driver" and job["state"] != "running" for job in jobs):
        mend = f"Move it back, or run `hpcabm cancel {shlex.quote(str(site.store))}` and submit it again."
        return "queued", f"This store was moved from {old_path}, where its driver will look for it. {mend}", jobs
    if old_path and state == "queued":
        return "interrupted", f"This store was moved from {old_path} while its driver waited in the queue.", jobs
    if any(job["role"] == "driver" and (state == "queued" or job["state"] == "waiting") for job in jobs):
        return "queued", None, jobs
    log = Log.read(site.driver_log)
    if state == "queued":
        why = log.explain(site.driver_log, site)
        return "failed", f"The driver's job left the queue without starting the study. {why}", jobs
    if state == "interrupted" and note.get("job") and log.limit_passed:
        mend = "Give it more `memory`, under [driver] in the profile."
        return "failed", f"The batch system ended the driver: {log.limit_passed}\n{mend}", jobs
    return str(state), note.get("message"), jobs


def read_only_advice(store: Store) -> str:
    return f"{store} is read-only here. To go on with its study, make it writable, or copy it and use the copy."


def resume_command(store: Store) -> str:
    return str(Site(store).note().get("again") or shlex.join(["hpcabm", "resume", str(store)]))
