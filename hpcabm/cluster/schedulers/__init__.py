"""The batch systems, one to a file. To add one, subclass `base.Scheduler` and enter it in `SCHEDULERS`."""

import os

from hpcabm.cluster.schedulers import pbs, sge, slurm
from hpcabm.cluster.schedulers.base import Scheduler

SCHEDULERS: dict[str, Scheduler] = {
    "slurm": slurm.Slurm(),
    "sge": sge.GridEngine(),
    "pbs": pbs.Pbs(),
}
"""By the name that a profile gives as `scheduler`, and that a store notes."""


def own_scheduler() -> str | None:
    """Return the name of the batch system in whose job this process runs, judged by the environment alone.

    One batch system may set another's variables too, for old scripts. The first in `SCHEDULERS` then counts.
    """
    return next((name for name, scheduler in SCHEDULERS.items() if scheduler.own_job()), None)


def own_job() -> str | None:
    """Return the id of the batch job that this process runs in, under any batch system, or `None` outside one."""
    name = own_scheduler()
    return SCHEDULERS[name].own_job() if name else None


def submit_host() -> str | None:
    """Return the node from which this process's job was submitted, or `None` if that is not known."""
    name = own_scheduler()
    return os.environ.get(SCHEDULERS[name].submit_host_variable) if name else None
