"""The Python API. The commands are thin layers over it."""

import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcabm.base.errors import InputError
from hpcabm.report.result import Result
from hpcabm.store.store import Store
from hpcabm.studies.job import Job

if TYPE_CHECKING:
    from hpcabm.driver.description import Plan

PathLike = str | os.PathLike[str]


def run(
    job: Job | PathLike,
    out: PathLike | None = None,
    *,
    workers: int | None = None,
    client: Any = None,
    accept_model_change: bool = False,
    progress: bool = True,
) -> Result:
    """Run a job, or carry on with it if `out` holds part of it.

    Args:
        job: The path of a job file, or a `Job`.
        out: The store. For a job file it defaults to the file's name with `.zarr`, in the current folder.
        workers: How many processes to start on this machine; by default, one for each usable core.
            With 0 the model runs in this process, where a debugger can reach it.
        client: A `distributed.Client` whose workers to use. They must see `out` under the same path.
        accept_model_change: Go on although the model's source was edited. The store records the edit.
        progress: Show progress on standard error.

    Raises:
        InputError: The job, its files or the store cannot be used as given.
        StudyError: The study stopped early. What was finished is in the store.
    """
    from hpcabm.driver.description import Plan

    if out is None:
        if isinstance(job, Job):
            raise InputError("Say where to store the study, as in hpcabm.run(job, out='study.zarr').")
        out = default_store(job)
    plan = Plan.of_job(job if isinstance(job, Job) else Job.from_file(job))
    return _conduct(plan, Store(Path(out)), workers, client, accept_model_change, progress)


def resume(
    store: PathLike,
    *,
    workers: int | None = None,
    client: Any = None,
    accept_model_change: bool = False,
    as_stored: bool = False,
    progress: bool = True,
) -> Result:
    """Carry on with the job that a store holds. The arguments are those of `run`.

    Model and data files that still exist must be unchanged. With `as_stored` they are ignored, and
    the store's own copies are used.
    """
    from hpcabm.driver.description import Plan

    opened = Store(Path(store))
    plan = Plan.of_store(opened, as_stored=as_stored)
    return _conduct(plan, opened, workers, client, accept_model_change, progress)


def open(store: PathLike) -> Result:
    """Read a store's results, finished or not. No user code is run."""
    return Result(store)


def default_store(job: PathLike) -> Path:
    return Path(f"{Path(job).stem}.zarr")


def _conduct(plan: "Plan", store: Store, workers: int | None, client: Any, accept: bool, progress: bool) -> Result:
    from hpcabm.cluster.local import LocalWorkers, usable_cores
    from hpcabm.cluster.workers import Workers
    from hpcabm.driver.session import Options, conduct

    if workers is not None and (client is not None or workers < 0):
        raise InputError("Give either a client, or a number of workers of 0 or more.")
    start = partial(LocalWorkers, workers or usable_cores()) if client is None else partial(Workers, client)
    conduct(plan, store, Options(None if workers == 0 else start, progress, accept))
    return Result(store.given)
