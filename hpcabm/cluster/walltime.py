"""Lengths of time, as batch systems write them."""

import re
import time

import psutil


def seconds_of(walltime: str) -> int | None:
    """Read [days-][hours:]minutes:seconds, or return `None` for anything else, such as UNLIMITED."""
    match = re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)", walltime.strip())
    if not match:
        return None
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def without_days(walltime: str) -> str:
    """Write a walltime as HH:MM:SS, which every batch system reads. The hours may pass 24."""
    return clock(seconds_of(walltime) or 0)


def clock(seconds: int) -> str:
    minutes, seconds = divmod(seconds, 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours:02}:{minutes:02}:{seconds:02}"


def age_of(process: int) -> float:
    """Return the seconds since the process with this id began."""
    return time.time() - psutil.Process(process).create_time()
