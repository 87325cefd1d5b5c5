"""A first profile, from what the batch system says of its queues."""

import re
import shutil
from pathlib import Path

from hpcabm.base.errors import InputError, suggest
from hpcabm.cluster.profile import WORD
from hpcabm.cluster.schedulers import SCHEDULERS
from hpcabm.cluster.schedulers.terms import Queue
from hpcabm.cluster.walltime import clock

WORKER_SECONDS, DRIVER_SECONDS = 4 * 3600, 24 * 3600
CORES = 8
"""Small jobs start sooner. Nor does one take over half a node, so that the driver fits beside it."""
CORE_BYTES, DRIVER_BYTES = 2 * 2**30, 4 * 2**30
SPECIAL = "gpu|debug|test|dev|interactive|himem|bigmem|highmem"


def write_first_profile(file: Path, scheduler: str | None, queue: str | None, account: str | None) -> str:
    """Write a profile, and return its text. What is not given is taken from the batch system."""
    text = _first_profile(scheduler or _found_scheduler(), queue, account)
    try:
        file.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{file}: cannot write there ({error.strerror}). Name another file.") from None
    return text


def _found_scheduler() -> str:
    """Return the name of the batch system whose commands are here. One may imitate another's, so the first counts."""
    for name, scheduler in SCHEDULERS.items():
        if scheduler.telltale and shutil.which(scheduler.telltale):
            return name
    titles = ", ".join(scheduler.title for scheduler in SCHEDULERS.values())
    raise InputError(
        f"No batch system ({titles}) has its commands here. Run this on the cluster's login node, "
        "after loading the batch system's module if there is one."
    )


def _first_profile(name: str, queue: str | None, account: str | None) -> str:
    if name not in SCHEDULERS:
        raise InputError(f"--scheduler: {name!r} is no batch system that hpcabm knows. {suggest(name, SCHEDULERS)}")
    if account and not re.fullmatch(WORD, account):
        raise InputError(f"--account: {account!r} is not a name without spaces.")
    queues = [found for found in SCHEDULERS[name].queues() if re.fullmatch(WORD, found.name)]
    chosen = _choose(queues, queue)
    cores = min(max(chosen.cores // 2, 1), CORES) if chosen.cores else CORES
    of_one_core = min((chosen.memory or 2**62) // (chosen.cores or cores), CORE_BYTES)
    lines = [
        "# Written by `hpcabm site`. After a change, give that command this file to try it again.",
        "# The queues that take jobs:",
        *(f"#   {found.name}: {_limits(found)}" for found in queues),
        f'scheduler = "{name}"',
        f'queue = "{chosen.name}"',
        f'account = "{account}"' if account else '# account = "myproject"',
        *([f'parallel_environment = "{chosen.parallel_environment}"'] if chosen.parallel_environment else []),
        "",
        "# One worker job. Make its walltime many times one run of your model.",
        f"cores = {cores}",
        f'memory = "{_size(cores * of_one_core)}"',
        f'walltime = "{clock(min(chosen.seconds or WORKER_SECONDS, WORKER_SECONDS))}"',
        "max_jobs = 4",
        "# max_core_hours = 1000",
        "",
        "# What every job does first.",
        '# modules = ["python/3.12"]',
        "",
        "[driver]",
        f'memory = "{_size(min(chosen.memory or DRIVER_BYTES, DRIVER_BYTES))}"',
        f'walltime = "{clock(min(chosen.seconds or DRIVER_SECONDS, DRIVER_SECONDS))}"',
    ]
    return "\n".join([*lines, ""])


def _choose(queues: list[Queue], name: str | None) -> Queue:
    """Prefer an ordinary queue that allows an hour, then the site's default, then one that allows long jobs."""
    by_name = {queue.name: queue for queue in queues}
    if not queues:
        raise InputError(
            "The batch system names no queue that takes jobs. Try again later, or write a profile by hand."
        )
    if name is not None:
        if name not in by_name:
            raise InputError(f"--queue: no queue {name!r} takes jobs. {suggest(name, by_name)}")
        return by_name[name]

    def merit(queue: Queue) -> tuple[bool, bool, bool, int]:
        seconds = min(queue.seconds or DRIVER_SECONDS, DRIVER_SECONDS)
        return not re.search(SPECIAL, queue.name, re.IGNORECASE), seconds >= 3600, queue.is_default, seconds

    return max(queues, key=merit)


def _limits(queue: Queue) -> str:
    parts = [f"up to {clock(queue.seconds)}" if queue.seconds else "no limit on time"]
    parts += [f"{queue.cores} cores"] if queue.cores else []
    parts += [_size(queue.memory)] if queue.memory else []
    return ", ".join(parts + ["the default"] * queue.is_default)


def _size(size: int) -> str:
    megabytes = size // 2**20
    return f"{megabytes // 1024}G" if megabytes >= 10 * 1024 or not megabytes % 1024 else f"{megabytes}M"
