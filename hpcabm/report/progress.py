"""A running study's progress, as the driver notes it and as it is put into words."""

import time
from typing import Any

from hpcabm.base.errors import count
from hpcabm.results.labels import duration
from hpcabm.store.store import Store

QUIET_SECONDS = 5.0
"""After this long without a result, what is running is named."""
STALE_SECONDS = 30.0
RENEWAL_SECONDS = 3.0
"""A driver renews its note every two seconds."""


def read_progress(note: dict[str, Any], store: Store) -> dict[str, Any]:
    """Return a status's keys about progress. A driver that has fallen silent no longer vouches for a time."""
    if not (progress := note.get("progress")):
        return {"progress": None}
    silent = time.time() - note["time"]
    if abs(silent) < STALE_SECONDS or _is_renewed(note, store):
        return {"progress": progress | {"silent_seconds": None}}
    withdrawn = {
        "stage_seconds_left": None,
        "likely_seconds_left": None,
        "silent_seconds": max(silent, RENEWAL_SECONDS),
    }
    return {"progress": progress | withdrawn, "seconds_left": None, "runs_per_second": None}


def _is_renewed(note: dict[str, Any], store: Store) -> bool:
    """A note may only look old, by another node's clock."""
    deadline = time.monotonic() + RENEWAL_SECONDS
    while time.monotonic() < deadline:
        if store.note("status").get("time") != note["time"]:
            return True
        time.sleep(0.2)
    return False


def percent(share: float) -> str:
    """Round down, so that 100% is only said of what is done."""
    return f"{int(100 * share)}%"


def progress_line(status: dict[str, Any]) -> str:
    """Spell the stage, and what can be said of the time. `status` is a status, or a driver's note."""
    progress = status["progress"]
    if progress.get("silent_seconds"):
        return f"{progress['stage']}: no word from the driver for {duration(progress['silent_seconds'])}"
    parts = [*_time_left(status), *_size(progress), *_activity(status)]
    return f"{progress['stage']}: {'; '.join(parts)}" if parts else str(progress["stage"])


def _time_left(status: dict[str, Any]) -> list[str]:
    progress = status["progress"]
    if status["seconds_left"] is not None:
        return [f"{duration(status['seconds_left'])} left"]
    if progress["stage_seconds_left"] is None:
        return []
    stage = f"{duration(progress['stage_seconds_left'])} left in this stage"
    likely = progress["likely_seconds_left"]
    if progress["until"]:
        return [stage]
    if likely is not None and likely > progress["stage_seconds_left"]:
        return [f"{duration(likely)} left of model runs, and {progress['then']} besides"]
    return [f"{stage}, then {progress['then']}" if progress["then"] else stage]


def _size(progress: dict[str, Any]) -> list[str]:
    if not progress["until"]:
        return []
    if progress["likely_runs"] is None:
        return ["size open"]
    size = f"size open, likely {roughly(progress['likely_runs'], 'run')} in all"
    if (seconds := progress["likely_seconds_left"]) is not None:
        size += f", which take {duration(seconds)} more"
    return [size]


def _activity(status: dict[str, Any]) -> list[str]:
    progress = status["progress"]
    quiet = duration(progress["quiet_seconds"])
    is_quiet = progress["quiet_seconds"] >= QUIET_SECONDS
    if not progress["running"]:
        return [f"for {quiet}"] if is_quiet else []
    parts = []
    if rate := status["runs_per_second"]:
        parts.append(f"{_speed(rate)} on {count(status['workers'], 'worker')}")
    if is_quiet or not rate:
        scenario = f" (with {progress['scenario']})" if progress["scenario"] and is_quiet else ""
        running = f"{count(progress['running'], 'task')} running{scenario}"
        if is_quiet:
            running += f", no result for {quiet}"
        elif progress["stage_seconds"] >= QUIET_SECONDS:
            running += f", {duration(progress['stage_seconds'])} into this stage"
        parts.append(running)
    return parts


def _speed(rate: float) -> str:
    return f"{rate:,.{0 if rate >= 10 else 2}f} runs/s" if rate >= 0.02 else f"{3600 * rate:.2g} runs/h"


def roughly(number: float, noun: str) -> str:
    """Spell a guess to two digits."""
    return count(float(f"{number:.2g}"), noun)
