"""How far a store has come, read from its files."""

import shlex
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from hpcabm.base.errors import count
from hpcabm.cluster.queues import QueueError
from hpcabm.cluster.site import Site
from hpcabm.store.store import Store
from hpcabm.store.table import Table

LIVE_KEYS = ("workers", "runs_per_second", "seconds_left", "dashboard", "tunnel", "scheduler")
IDS_SHOWN = 6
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
        "message": message,
        "driver": {"host": owner["host"], "pid": owner["pid"]} if owner else None,
        **{key: note.get(key) if owner else None for key in LIVE_KEYS},
        "runs_left": 0 if complete else note.get("runs_left"),
        "jobs": jobs,
        "core_hours": store.note("usage").get("core_hours"),
        "logs": str(site.logs) if site.logs.is_dir() else None,
        "resume": None if state in ("running", "queued", "complete") else resume_command(store),
    }


def _without_driver(site: Site, note: dict[str, Any]) -> tuple[str, str | None, list[dict[str, Any]]]:
    """With no driver to keep the notes fresh, ask the batch system too, where this machine can."""
    state = note.get("state") if note.get("state") in ("queued", "failed") else "interrupted"
    try:
        jobs = [{"id": j.id, "role": site.role(j), "state": j.state, "reason": j.reason} for j in site.queued()]
    except QueueError:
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


def format_status(status: dict[str, Any]) -> str:
    lines = [f"{status['store']}: {status['kind']}, {status['state']}"]
    for stage in status["stages"]:
        lines.append(f"  {stage['stage']:<12}{stage['done']:>9,} done {stage['left']:>9,} left")
    if status["runs_left"]:
        lines.append(f"About {count(status['runs_left'], 'model run')} to go in these stages.")
    if driver := status["driver"]:
        lines.append(f"Driver: process {driver['pid']} on {driver['host']}, {count(status['workers'] or 0, 'worker')}")
    if rate := status["runs_per_second"]:
        lines.append(f"Speed: {rate:,.{0 if rate >= 10 else 2}f} runs/s, {duration(status['seconds_left'])} left")
    for role in ("driver", "worker"):
        if jobs := [job for job in status["jobs"] if job["role"] == role]:
            lines.append(f"{role.capitalize()} jobs: {jobs_line(jobs)}")
    if status["core_hours"] is not None:
        lines.append(f"Used so far: {status['core_hours']:,.2f} core-hours")
    lines += dashboard_lines(status)
    if status["logs"]:
        lines.append(f"Logs: {status['logs']}")
    if status["failed_runs"]:
        lines.append(f"Left out: {count(status['failed_runs'], 'failed run')}; `hpcabm report` shows why.")
    if status["message"]:
        lines.append(status["message"])
    if status["resume"]:
        lines.append(f"To go on: {status['resume']}")
    return "\n".join(lines)


def jobs_line(jobs: list[dict[str, Any]]) -> str:
    """Spell jobs by state: `2 running (7, 8); 1 waiting in the queue for Priority (9)`."""
    parts = []
    for (state, reason), number in Counter((job["state"], job["reason"]) for job in jobs).items():
        ids = [job["id"] for job in jobs if (job["state"], job["reason"]) == (state, reason)]
        words = f"waiting in the queue{f', reason: {reason}' if reason else ''}" if state == "waiting" else state
        parts.append(f"{number} {words} (id {', '.join(ids[:IDS_SHOWN])}{', ...' * (number > IDS_SHOWN)})")
    return "; ".join(parts)


def dashboard_lines(directions: dict[str, Any]) -> list[str]:
    lines = [f"Dashboard: {directions['dashboard']}"] if directions.get("dashboard") else []
    return lines + ([f"  First, on your own computer: {directions['tunnel']}"] if directions.get("tunnel") else [])


def duration(seconds: float | None) -> str:
    if seconds is None:
        return "an unknown time"
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min {seconds} s" if minutes else f"{seconds} s"
