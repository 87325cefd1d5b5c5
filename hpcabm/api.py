"""The Python API. The commands are thin layers over it."""

from collections.abc import Callable
from contextlib import chdir
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcabm.base.errors import InputError
from hpcabm.base.files import expand
from hpcabm.driver.description import Plan
from hpcabm.driver.job import Job
from hpcabm.driver.launch import Launch
from hpcabm.driver.read_only import verify_read_only
from hpcabm.report.contents import Contents
from hpcabm.report.result import PathLike, Result, writing
from hpcabm.store.store import Store

if TYPE_CHECKING:
    from hpcabm.simulation.probe import Checkup


def run(
    job: Job | PathLike,
    out: PathLike | None = None,
    *,
    workers: int | None = None,
    cluster: PathLike | None = None,
    client: Any = None,
    accept_model_change: bool = False,
    progress: bool = True,
    dashboard: bool = True,
) -> Result:
    """Run a job, or carry on with it if `out` holds part of it. A finished store that is read-only is only verified.

    Args:
        job: The path of a job file, or a `Job`.
        out: The store. For a job file it defaults to the file's name with `.zarr`, in the current folder.
        workers: How many processes to start on this machine; by default, one for each usable core.
            With 0 the model runs in this process, where a debugger can reach it.
        cluster: The path of a cluster profile, or the address of a Dask scheduler that already runs.
        client: A `distributed.Client` whose workers to use. They need the same packages, and must see `out` under
            the same path. A run that hangs or crashes ends its worker, so they should have nannies.
        accept_model_change: Go on although the model, or something that it relies on, has changed. The store
            records that.
        progress: Show progress on standard error.
        dashboard: Serve Dask's dashboard, to holders of the link that `hpcabm status` gives you.

    Raises:
        InputError: The job, its files or the store cannot be used as given.
        StudyError: The study stopped early. What was finished is in the store.
    """
    if out is None:
        if isinstance(job, Job):
            raise InputError("Say where to store the study, as in hpcabm.run(job, out='study.zarr').")
        out = default_store(job)
    return run_with(Launch(workers, client, cluster, accept_model_change, progress, dashboard=dashboard), job, out)


def resume(
    store: PathLike,
    *,
    workers: int | None = None,
    cluster: PathLike | None = None,
    client: Any = None,
    accept_model_change: bool = False,
    as_stored: bool = False,
    progress: bool = True,
    dashboard: bool = True,
) -> Result:
    """Carry on with the job that a store holds. The arguments are those of `run`.

    Model and data files that still exist must be unchanged. With `as_stored` they are ignored, and
    the store's own copies are used.
    """
    return resume_with(
        Launch(workers, client, cluster, accept_model_change, progress, dashboard=dashboard), store, as_stored
    )


def open(store: PathLike) -> Result:
    """Read a store's results, finished or not. No user code is run."""
    return Result(Contents.gather(Store(Path(store))))


def check(job: Job | PathLike) -> "Checkup":
    """Say how the data are read, try the model, and estimate the cost.

    Returns:
        What `hpcabm check` prints, with its `lines` and its `warnings` as lists of texts.

    Raises:
        InputError: Something would stop the study, or spoil its numbers.
    """
    from hpcabm.driver import check as checking

    found = checking.check(Plan.of_job(_read(job)))
    if found.problems:
        raise InputError("\n".join(found.problems))
    return found


def export(store: PathLike, folder: PathLike) -> list[str]:
    """Write a finished store's job, model, data and versions to a new folder. No user code is run.

    Returns:
        Whatever may keep that package from giving the same numbers.
    """
    from hpcabm.replication import package

    contents = Contents.gather(Store(Path(store)))
    with writing(folder):
        return package.export(contents, expand(folder))


def run_with(launch: Launch, job: Job | PathLike, out: PathLike) -> Result:
    read = launch.before_workers(lambda: _read(job))
    _conduct(launch, lambda: Plan.of_job(read()), Store(Path(out)))
    return open(out)


def resume_with(launch: Launch, store: PathLike, as_stored: bool) -> Result:
    stored = Store(Path(store))
    _conduct(launch, lambda: Plan.of_store(stored, as_stored=as_stored), stored)
    return open(store)


def _read(job: Job | PathLike) -> Job:
    return job if isinstance(job, Job) else Job.from_file(job)


def _conduct(launch: Launch, plan: Callable[[], Plan], store: Store) -> None:
    with chdir(Path.cwd()):  # A model that runs in this process may leave it.
        if store.is_read_only:
            verify_read_only(plan, store, accept_model_change=launch.accept_model_change, progress=launch.progress)
        else:
            launch(plan, store)


def default_store(job: PathLike) -> Path:
    return Path(f"{Path(job).stem}.zarr")
