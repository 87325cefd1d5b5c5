"""What hpcabm needs of a batch system. Dask's scheduler, which hands out tasks, is another thing."""

import os
import re
import signal
import subprocess
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from hpcabm.cluster.schedulers.allocations import Allocation
from hpcabm.cluster.schedulers.terms import Queue, QueuedJob, Request, SchedulerError

COMMAND_SECONDS = 45
INDEX = "{index}"
"""In the name of an array's log, this stands for each task's index."""


class Scheduler(ABC):
    """A batch system. A subclass sets the attributes that have no default, and writes the four abstract methods.

    Those raise `SchedulerError` when a command fails, as `call` does. An instance holds no state.
    """

    title: str
    """Its name in messages."""
    jobqueue_cluster: str
    """The name of its cluster class in dask-jobqueue, which words the directives."""

    directives: Sequence[str] = ()
    """For every job. A job should inherit the environment, and discard its output: each script opens its own log."""
    worker_directives: Sequence[str] = ()
    """Should forbid requeueing, since the driver replaces workers itself."""
    driver_directives: Sequence[str] = ()
    """Should allow requeueing."""
    array_directives: Sequence[str] = ()
    """In place of those, for an array of worker jobs numbered from 1 to `{size}`. Without any, jobs go one by one."""
    reserved_options: Sequence[str] = ()
    """Refused in a profile's `extra_directives`: they would hide jobs from the driver, which finds them by name."""
    reserved_advice: str = ""
    """A sentence on what to do in place of such an option."""
    allocation: Allocation | None = None
    """Without one, a profile may set neither `mode = "allocation"` nor `nodes`."""

    telltale: str = ""
    """A command that only this batch system has, by which `hpcabm site` knows it."""

    job_variable: str
    """The environment variable that holds a job's own id."""
    submit_host_variable: str = ""
    """The one that names the node from which the job was submitted."""

    index_variable: str = ""
    """The one that holds the index of an array's task."""

    submitted_pattern: str = r"^\d+"
    """Finds a new job's id in what the submitting command printed."""
    gone_pattern: str = (
        "unknown job|(invalid|nonexistent) job id|finished|already (complet|in progress)|invalid for state of job"
    )
    """Matches a command's complaint about a job that has ended, in any case."""
    outage_pattern: str = (
        "unable to contact|timed out|cannot connect|temporarily|zero bytes were|in standby mode|rate limit exceeded"
        "|unexpected message received|currently too busy"
    )
    """Matches a complaint that may pass by itself, in any case."""
    full_pattern: str = "maximum number of jobs"
    """Matches a refusal for having too many jobs in the queue, in any case."""

    @abstractmethod
    def submit(self, script: str, log: Path | None = None, after: str | None = None) -> str:
        """Submit the text of a script, to start once the job `after` has ended, and return its id.

        The script writes to `log` by itself. The batch system may be told to append its own remarks there, or to
        write them to `remarks_file(log)`.
        """

    @abstractmethod
    def jobs(self, user: str | None = None) -> dict[str, QueuedJob]:
        """Return a user's jobs by id, by default one's own, with their names in full and arrays task by task.

        Those that have ended may be missing. Other users' jobs do no harm.
        """

    @abstractmethod
    def cancel(self, ids: Sequence[str]) -> None:
        """Cancel jobs, without waiting for them to go. It is no error if some have ended."""

    @abstractmethod
    def seconds_left(self, id_: str) -> float | None:
        """Return what is left of the walltime of the job that this process runs in, or `None` if it has no limit."""

    def look_up(self, ids: Sequence[str]) -> dict[str, QueuedJob]:
        """Return at least those of these jobs that have not ended, from one query if that can be done."""
        return self.jobs()

    def task_ids(self, array: str, size: int) -> list[str]:
        """Return the ids, as `jobs` gives them, of the tasks of the array for which `submit` returned `array`."""
        return [f"{array}.{index}" for index in range(1, size + 1)]

    def queues(self) -> list[Queue]:
        """Return the queues that take jobs, for `hpcabm site`."""
        return []

    def submit_again(self, id_: str, script: str) -> str:
        """Submit a successor to the job that this process runs in, with the options that this one was given."""
        return self.submit(script, after=id_)

    def requeue(self, id_: str) -> bool:
        """Put a running job back in the queue, and say whether the site allowed that. SIGTERM follows at once.

        If it did not, the driver turns to `submit_again`.
        """
        return False

    def own_job(self) -> str | None:
        """Return the id, as `jobs` gives it, of the job that this process runs in."""
        number, _, _server = os.environ.get(self.job_variable, "").partition(".")
        return number or None

    def is_array_task(self, id_: str) -> bool:
        """Say whether this job is one task of an array, whose script would start all the tasks again."""
        return not id_.isdigit()

    def why_not_resubmit(self, id_: str) -> str | None:
        """Return the message that refuses `--resubmit`, if it is plain from the start that it cannot work."""
        return None

    def is_job_variable(self, name: str) -> bool:
        """Say whether this environment variable is about one job, so that no job submitted from it may inherit it."""
        return name == self.job_variable

    def cluster_class(self) -> Any:
        """Return dask-jobqueue's cluster class. This imports Dask."""
        return getattr(jobqueue(), self.jobqueue_cluster)

    def job_options(self, request: Request) -> dict[str, Any]:
        """Return the request as arguments of dask-jobqueue's job class. Some classes need others."""
        return {
            "job_name": request.name,
            "queue": request.queue,
            "account": request.account,
            "cores": request.cores,
            "processes": request.cores,
            "memory": request.memory,
            "walltime": request.walltime,
            "job_directives_skip": list(request.skip),
            "job_extra_directives": list(request.directives),
        }

    def header(self, request: Request) -> str:
        """Return the directives with which a batch script begins."""
        with plain_jobqueue():
            job = self.cluster_class().job_cls("address", **self.job_options(request))
        return str(job.job_header)

    def call(
        self, command: Sequence[str], *, gone_is_fine: bool = False, without: Sequence[str] = (), cwd: str | None = None
    ) -> str:
        """Run one of the batch system's commands, and return what it printed.

        Args:
            command: The program and its arguments. No shell reads them.
            gone_is_fine: Whether to overlook complaints that match `gone_pattern`.
            without: The beginnings of the names of further environment variables to withhold.
            cwd: The folder to run it in, if not this process's.
        """
        program = command[0]
        try:
            done = subprocess.run(
                command,
                env=_environment(tuple(without)),
                cwd=cwd,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=COMMAND_SECONDS,
                start_new_session=True,
            )
        except FileNotFoundError:
            raise SchedulerError(
                f"There is no command {program} here. Run this on the cluster, and check `scheduler` in the profile."
            ) from None
        except subprocess.TimeoutExpired:
            message = f"{program} timed out. Try again when the batch system answers."
            raise SchedulerError(message, "outage") from None
        complaints = (done.stderr or done.stdout).strip().splitlines()
        only_gone = complaints and all(re.search(self.gone_pattern, line, re.IGNORECASE) for line in complaints)
        if done.returncode and not (gone_is_fine and only_gone):
            raise self._error(f"{program} failed", done.stderr or done.stdout or f"exit code {done.returncode}")
        return done.stdout

    def submit_with(self, command: Sequence[str], script: str, **options: Any) -> str:
        """`call` a command with the script's file as its last argument. Return the last id that begins a line."""
        with tempfile.NamedTemporaryFile("w", prefix="hpcabm-", suffix=".sh", encoding="utf-8") as file:
            file.write(script)
            file.flush()
            printed = self.call([*command, file.name], **options)
        numbers = re.findall(self.submitted_pattern, printed, re.MULTILINE)
        if not numbers:
            raise self._error(f"{command[0]} gave no job id, but said", printed)
        return str(numbers[-1])

    def _error(self, what: str, said: str) -> SchedulerError:
        message = f"{what}: {said.strip()}"
        if re.search(self.full_pattern, said, re.IGNORECASE):
            return SchedulerError(message, "full")
        return SchedulerError(message, "outage" if re.search(self.outage_pattern, said, re.IGNORECASE) else "refusal")


def remarks_file(log: Path) -> Path:
    """Return where a batch system that cannot append to a job's log leaves its own remarks on the job."""
    return log.with_suffix(".remarks")


def is_plain(path: Path) -> bool:
    """Say whether no batch system, nor a shell behind one, could take part of this path for anything else."""
    return bool(re.fullmatch(r"[\w./+-]+", str(path).replace(INDEX, ""), re.ASCII))


@cache
def jobqueue() -> Any:
    """Import dask-jobqueue, without letting it replace the handler of Ctrl-C as it does."""
    install = signal.signal
    signal.signal = lambda *_: None  # type: ignore[assignment]
    try:
        import dask_jobqueue
    finally:
        signal.signal = install
    return dask_jobqueue


@contextmanager
def plain_jobqueue() -> Iterator[None]:
    """Set a user's own jobqueue.yaml aside, which would outrank the profile."""
    import dask

    shipped = dask.config.collect([str(Path(jobqueue().__file__).with_name("jobqueue.yaml"))], env={})
    with dask.config.set(jobqueue=shipped["jobqueue"]):
        yield


def _environment(without: tuple[str, ...]) -> dict[str, str]:
    """Withhold the job variables of every batch system, since one's commands may be wrappers around another's."""
    from hpcabm.cluster.schedulers import SCHEDULERS  # The registry imports this module.

    def is_withheld(name: str) -> bool:
        return name.startswith(without) or any(scheduler.is_job_variable(name) for scheduler in SCHEDULERS.values())

    return {name: value for name, value in os.environ.items() if not is_withheld(name)}
