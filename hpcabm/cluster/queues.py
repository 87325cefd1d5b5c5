"""The commands of SLURM and PBS."""

import getpass
import os
import re
import subprocess
import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import psutil

from hpcabm.base.errors import StudyError
from hpcabm.cluster.profile import seconds_of

LIVE = ("waiting", "running", "suspended")
_GONE = re.compile(r"unknown job|invalid job id|finished|already complet", re.IGNORECASE)
_OVERRIDES = {
    "SBATCH_PARTITION": "#SBATCH -p",
    "SBATCH_ACCOUNT": "#SBATCH -A",
    "SBATCH_TIMELIMIT": "#SBATCH -t",
    "SBATCH_JOB_NAME": "#SBATCH -J",
    "SBATCH_MEM_PER_": "#SBATCH --mem",
}
"""Variables, common in users' .bashrc, that would silently outrank these directives."""
_SITE_SETTINGS = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT")


class QueueError(StudyError):
    """A command of the batch system failed. The message holds its own words."""

    @property
    def is_outage(self) -> bool:
        """Whether the batch system could not be reached, as opposed to saying no."""
        return bool(re.search(r"unable to contact|timed out|cannot connect|temporarily", str(self), re.IGNORECASE))


@dataclass(frozen=True)
class QueuedJob:
    id: str
    name: str
    state: str
    """One of `LIVE`; `removed` if it was cancelled or lost its node; or the batch system's word for its end."""
    reason: str = ""


class Queue(ABC):
    @abstractmethod
    def submit(self, script: str, log: Path | None = None, after: str | None = None) -> str:
        """Submit a script, to start once the job `after` has ended. Return its id."""

    @abstractmethod
    def jobs(self, user: str | None = None) -> dict[str, QueuedJob]:
        """Return a user's jobs, by default one's own. Those that have ended may be missing."""

    @abstractmethod
    def cancel(self, ids: Sequence[str]) -> None: ...

    @abstractmethod
    def seconds_left(self, id_: str) -> float | None:
        """Return what is left of the walltime of the job that this process runs in."""

    def requeue(self, id_: str) -> bool:
        """Put a running job back in the queue, if the site allows that. SIGTERM follows at once."""
        return False

    def _submit(self, command: list[str], script: str) -> str:
        with tempfile.NamedTemporaryFile("w", prefix="hpcabm-", suffix=".sh", encoding="utf-8") as file:
            file.write(script)
            file.flush()
            printed = _call(
                [*command, file.name], without=[name for name, mark in _OVERRIDES.items() if mark in script]
            )
        if found := re.findall(r"^\d+", printed, re.MULTILINE):
            return str(found[-1])
        raise QueueError(f"{command[0]} gave no job id, but said: {printed.strip()}")


class Slurm(Queue):
    def submit(self, script: str, log: Path | None = None, after: str | None = None) -> str:
        command = ["sbatch", "--parsable", *([f"--dependency=afterany:{after}"] if after else [])]
        if log and "\\" not in str(log):  # So that SLURM's own remarks, on memory or time, reach the log too.
            command += ["--open-mode=append", f"--output={str(log).replace('%', '%%')}"]
        return self._submit(command, script)

    def jobs(self, user: str | None = None) -> dict[str, QueuedJob]:
        states = {"PENDING": "waiting", "CONFIGURING": "waiting", "REQUEUED": "waiting", "STOPPED": "suspended"}
        states |= dict.fromkeys(("CANCELLED", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL"), "removed")
        printed = _call(
            ["squeue", "--noheader", "--array", "--states=all", f"--user={user or os.getuid()}", "--format=%i|%T|%r|%j"]
        )
        rows = [line.split("|", 3) for line in printed.splitlines() if line.count("|") >= 3]
        return {i: QueuedJob(i, name, states.get(s, s.lower()), why.replace("None", "")) for i, s, why, name in rows}

    def cancel(self, ids: Sequence[str]) -> None:
        _call(["scancel", *ids], gone_is_fine=True)

    def seconds_left(self, id_: str) -> float | None:
        printed = _call(["squeue", "--noheader", f"--jobs={id_}", "--format=%L"]).strip()
        if seconds_of(printed) is None and printed not in ("UNLIMITED", "NOT_SET"):
            raise QueueError(f"squeue gave {printed!r} as the time that job {id_} has left.")
        return seconds_of(printed)

    def requeue(self, id_: str) -> bool:
        try:
            _call(["scontrol", "requeue", id_])
        except QueueError:
            return False
        return True


class Pbs(Queue):
    def submit(self, script: str, log: Path | None = None, after: str | None = None) -> str:
        return self._submit(["qsub", *(["-W", f"depend=afterany:{after}"] if after else [])], script)

    def jobs(self, user: str | None = None) -> dict[str, QueuedJob]:
        # The short listing cuts names off, and the long one cannot be asked for one user.
        ids = re.findall(r"^(\d+)(?:\.\S*)?\s", _call(["qstat", "-u", user or getpass.getuser()]), re.MULTILINE)
        states = (
            dict.fromkeys("QHWT", "waiting") | dict.fromkeys("SU", "suspended") | {"R": "running", "E": "completing"}
        )
        return {
            i: QueuedJob(
                i, job.get("Job_Name", ""), states.get(job.get("job_state", ""), "ended"), job.get("comment", "")
            )
            for i, job in self._attributes(ids).items()
        }

    def cancel(self, ids: Sequence[str]) -> None:
        _call(["qdel", *ids], gone_is_fine=True)

    def seconds_left(self, id_: str) -> float | None:
        job = self._attributes([id_]).get(id_, {})
        limit = seconds_of(job.get("Resource_List.walltime", ""))
        # PBS updates the time used only now and then, so this process's own age may be the better guide.
        used = max(
            seconds_of(job.get("resources_used.walltime", "")) or 0, time.time() - psutil.Process().create_time()
        )
        return limit and limit - used

    def _attributes(self, ids: Sequence[str]) -> dict[str, dict[str, str]]:
        printed = _call(["qstat", "-f", *ids], gone_is_fine=True) if ids else ""
        parts = re.split(r"^Job Id:\s*(\d+).*$", printed, flags=re.MULTILINE)
        pairs = zip(parts[1::2], parts[2::2], strict=True)
        return {i: dict(re.findall(r"^\s+([\w.]+) = (.*)$", text, re.MULTILINE)) for i, text in pairs}


QUEUES: dict[str, Queue] = {"slurm": Slurm(), "pbs": Pbs()}


def own_job() -> str | None:
    """Return the id of the batch job that this process runs in."""
    if "SLURM_ARRAY_TASK_ID" in os.environ:  # Its last task's SLURM_JOB_ID stands for the whole array.
        return "{SLURM_ARRAY_JOB_ID}_{SLURM_ARRAY_TASK_ID}".format_map(os.environ)
    return (os.environ.get("PBS_JOBID") or os.environ.get("SLURM_JOB_ID") or "").partition(".")[0] or None


def _call(command: list[str], *, gone_is_fine: bool = False, without: Sequence[str] = ()) -> str:
    # A job inherits its submitter's environment, where a driver's own SLURM_MEM_PER_NODE would break `srun`.
    inherited = ("SLURM_", "SRUN_", "SQUEUE_", "SCANCEL_", "PBS_JOBID", *without)
    environment = {k: v for k, v in os.environ.items() if k in _SITE_SETTINGS or not k.startswith(inherited)}
    try:
        done = subprocess.run(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=45,
            start_new_session=True,
        )
    except FileNotFoundError:
        raise QueueError(
            f"There is no command {command[0]} here. Run this on the cluster, and check `scheduler` in the profile."
        ) from None
    except subprocess.TimeoutExpired:
        raise QueueError(f"{command[0]} timed out. Try again when the batch system answers.") from None
    if done.returncode and not (gone_is_fine and all(map(_GONE.search, done.stderr.strip().splitlines()))):
        raise QueueError(f"{command[0]} failed: {(done.stderr or done.stdout).strip()}")
    return done.stdout
