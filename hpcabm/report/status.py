"""How far a store has come, read from its files."""

import shlex
from collections import defaultdict
from typing import Any

import numpy as np

from hpcabm.base.errors import count
from hpcabm.store.store import Store
from hpcabm.store.table import Table


def read_status(store: Store) -> dict[str, Any]:
    description, note, owner = store.describe(), store.note("status"), store.owner()
    stages: dict[str, dict[str, Any]] = defaultdict(lambda: {"done": 0, "left": 0})
    failed = 0
    for name in store.table_names():
        table = Table(store.path / name)
        marked, stage = table.marked(), stages[name.rpartition("/")[2]]
        stage["done"] += int(marked.sum())
        stage["left"] += int((~marked).sum())
        failed += int(np.nansum(table.peek("failed_runs")[marked]))
    complete = description["complete"] and not any(stage["left"] for stage in stages.values())
    state = "running" if owner else "complete" if complete else note.get("state", "interrupted")
    if not owner and not complete and state in ("running", "complete"):  # Killed before it could say.
        state = "interrupted"
    live = note if owner else {}
    return {
        "store": str(store),
        "kind": description["kind"],
        "state": state,
        "complete": complete,
        "stages": [{"stage": name, **stage} for name, stage in stages.items()],
        "failed_runs": failed,
        "message": None if owner or complete else note.get("message"),
        "driver": {"host": owner["host"], "pid": owner["pid"]} if owner else None,
        **{key: live.get(key) for key in ("workers", "runs_per_second", "seconds_left", "dashboard")},
    }


def format_status(status: dict[str, Any]) -> str:
    lines = [f"{status['store']}: {status['kind']}, {status['state']}"]
    for stage in status["stages"]:
        lines.append(f"  {stage['stage']:<12}{stage['done']:>9,} done {stage['left']:>9,} left")
    if driver := status["driver"]:
        lines.append(f"Driver: process {driver['pid']} on {driver['host']}, {count(status['workers'] or 0, 'worker')}")
    if rate := status["runs_per_second"]:
        lines.append(f"Speed: {rate:,.{0 if rate >= 10 else 2}f} runs/s, {duration(status['seconds_left'])} left")
    if status["dashboard"]:
        lines.append(f"Dashboard: {status['dashboard']}")
    if status["failed_runs"]:
        lines.append(f"Left out: {count(status['failed_runs'], 'failed run')}; `hpcabm report` shows why.")
    if status["message"]:
        lines.append(status["message"])
    if status["state"] not in ("running", "complete"):
        lines.append(f"To go on: hpcabm resume {shlex.quote(status['store'])}")
    return "\n".join(lines)


def duration(seconds: float | None) -> str:
    if seconds is None:
        return "an unknown time"
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min {seconds} s" if minutes else f"{seconds} s"
