"""A status in words, for `hpcabm status` and a driver's progress."""

from collections import Counter
from typing import Any

from hpcabm.base.errors import count
from hpcabm.inference.provisional import in_words
from hpcabm.report.progress import percent, progress_line

IDS_SHOWN = 6
SCENARIOS_SHOWN = 12


def format_status(status: dict[str, Any]) -> str:
    lines = [f"{status['store']}: {status['kind']}, {status['state']}"]
    for stage in status["stages"]:
        lines.append(f"  {stage['stage']:<12}{stage['done']:>9,} done {stage['left']:>9,} left")
    for found in status["provisional"][:SCENARIOS_SHOWN]:
        lines.append(in_words(found) + (f" (with {found['scenario']})" if found["scenario"] else ""))
    if status["runs_left"]:
        lines.append(f"About {count(status['runs_left'], 'model run')} to go in these stages.")
    if driver := status["driver"]:
        lines.append(f"Driver: process {driver['pid']} on {driver['host']}, {count(status['workers'] or 0, 'worker')}")
    if progress := status.get("progress"):
        done = f"{percent(progress['share'])} done, " if progress["share"] else ""
        lines.append(f"Progress: {done}{progress_line(status)}")
        if progress["until"]:
            lines.append(f"The study's size is open: it goes on until {progress['until']}.")
    for role in ("driver", "worker"):
        if jobs := [job for job in status["jobs"] if job["role"] == role]:
            lines.append(f"{role.capitalize()} jobs: {jobs_line(jobs)}")
    if status["core_hours"] is not None:
        lines.append(f"Used so far: {status['core_hours']:,.2f} core-hours")
    lines += dashboard_lines(status["dashboard"], status["tunnel"])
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


def dashboard_lines(link: str | None, tunnel: str | None) -> list[str]:
    lines = [f"Dashboard: {link}"] if link else []
    return lines + ([f"  First, on your own computer: {tunnel}"] if tunnel else [])
