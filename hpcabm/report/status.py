"""How far a store has come, read from its files."""

import shlex
from collections import defaultdict
from typing import Any

import numpy as np

from hpcabm.cluster.links import read_link
from hpcabm.cluster.schedulers.terms import SchedulerError
from hpcabm.cluster.site import Site
from hpcabm.inference.provisional import read_provisional
from hpcabm.results.labels import scenario_names
from hpcabm.store.store import Store
from hpcabm.store.table import Table

LIVE_KEYS = ("workers", "runs_per_second", "seconds_left", "dashboard", "tunnel", "scheduler")
LOG_LINES = 10


def read_status(store: Store) -> dict[str, Any]:
    owner, note, description = store.owner(), store.note("status"), store.describe()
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
        "runs_left": 0 if complete else note.get("runs_left"),
        "jobs": jobs,
        "core_hours": store.note("usage").get("core_hours"),
        "logs": str(site.logs) if site.logs.is_dir() else None,
        "resume": None if state in ("running", "queued", "complete") else resume_command(store),
    }


def _provisional(store: Store, description: dict[str, Any]) -> list[dict[str, Any]]:
    names = scenario_names([entry["labels"] for entry in description["scenarios"]])
    return [{"scenario": names[index], **found} for index, found in sorted(read_provisional(store).items())]


def _without_driver(site: Site, note: dict[str, Any]) -> tuple[str, str | None, list[dict[str, Any]]]:
    """With no driver to keep the notes fresh, ask the batch system too, where this machine can."""
    state = note.get("state") if note.get("state") in ("queued", "failed") else "interrupted"
    try:
        jobs = [{"id": j.id, "role": site.role(j), "state": j.state, "reason": j.reason} for j in site.queued()]
    except SchedulerError:
        known = site.note().get("driver_job") if state == "queued" else None
        jobs = [{"id": known[0], "role": "driver", "state": "submitted", "reason": ""}] if known else []
    if any(job["role"] == "driver" and (state == "queued" or job["state"] == "waiting") for job in jobs):
        return "queued", None, jobs
    if state == "queued":
        log = site.logs / "driver.log"
        said = "\n".join(log.read_text(errors="replace").splitlines()[-LOG_LINES:]) if log.exists() else ""
        return "failed", f"The driver's job left the queue without starting the study. Its log ends:\n{said}", jobs
    return str(state), note.get("message"), jobs


def resume_command(store: Store) -> str:
    return str(Site(store).note().get("again") or shlex.join(["hpcabm", "resume", str(store)]))
