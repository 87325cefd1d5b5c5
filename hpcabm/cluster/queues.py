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
    def jobs(self) -> dict[str, QueuedJob]:
        """Return this user's jobs. Those that have ended may be missing."""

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
            printed = _call([*command, file.name])
        if found := re.findall(r"^\d+", printed, re.MULTILINE):
            return str(found[-1])
        raise QueueError(f"{command[0]} gave no job id, but said: {printed.strip()}")


class Slurm(Queue):
    def submit(self, script: str, log: Path | None = None, after: str | None = None) -> str:
        command = ["sbatch", "--parsable", *([f"--dependency=afterany:{after}"] if after else [])]
        if log and "\\" not in str(log):  # So that SLURM's own remarks, on memory or time, reach the log too.
            command += ["--open-mode=append", f"--output={str(log).replace('%', '%%')}"]
        return self._submit(command, script)

    def jobs(self) -> dict[str, QueuedJob]:
        states = {"PENDING": "waiting", "CONFIGURING": "waiting", "REQUEUED": "waiting", "STOPPED": "suspended"}
        states |= dict.fromkeys(("CANCELLED", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL"), "removed")
        printed = _call(["squeue", "--noheader", "--states=all", f"--user={os.getuid()}", "--format=%i|%T|%r|%j"])
        rows = [line.split("|", 3) for line in printed.splitlines() if line.count("|") >= 3]
        return {i: QueuedJob(i, name, states.get(s, s.lower()), why.replace("None", "")) for i, s, why, name in rows}

    def cancel(self, ids: Sequence[str]) -> None:
        _call(["scancel", *ids], check=False)

    def seconds_left(self, id_: str) -> float | None:
        return seconds_of(_call(["squeue", "--noheader", f"--jobs={id_}", "--format=%L"]))

    def requeue(self, id_: str) -> bool:
        try:
            _call(["scontrol", "requeue", id_])
        except QueueError:
            return False
        return True


class Pbs(Queue):
    def submit(self, script: str, log: Path | None = None, after: str | None = None) -> str:
        return self._submit(["qsub", *(["-W", f"depend=afterany:{after}"] if after else [])], script)

    def jobs(self) -> dict[str, QueuedJob]:
        # The short listing cuts names off, and the long one cannot be asked for one user.
        ids = re.findall(r"^(\d+)(?:\.\S*)?\s", _call(["qstat", "-u", getpass.getuser()]), re.MULTILINE)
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
        _call(["qdel", *ids], check=False)

    def seconds_left(self, id_: str) -> float | None:
        job = self._attributes([id_]).get(id_, {})
        limit = seconds_of(job.get("Resource_List.walltime", ""))
        # PBS updates the time used only now and then, so this process's own age may be the better guide.
        used = max(
            seconds_of(job.get("resources_used.walltime", "")) or 0, time.time() - psutil.Process().create_time()
        )
        return limit and limit - used

    def _attributes(self, ids: Sequence[str]) -> dict[str, dict[str, str]]:
        printed = _call(["qstat", "-f", *ids], check=False) if ids else ""  # It fails if one has just ended.
        parts = re.split(r"^Job Id:\s*(\d+).*$", printed, flags=re.MULTILINE)
        pairs = zip(parts[1::2], parts[2::2], strict=True)
        return {i: dict(re.findall(r"^\s+([\w.]+) = (.*)$", text, re.MULTILINE)) for i, text in pairs}


QUEUES: dict[str, Queue] = {"slurm": Slurm(), "pbs": Pbs()}


def own_job() -> str | None:
    """Return the id of the batch job that this process runs in."""
    return (os.environ.get("PBS_JOBID") or os.environ.get("SLURM_JOB_ID") or "").partition(".")[0] or None


def _call(command: list[str], *, check: bool = True) -> str:
    # A job inherits its submitter's environment, where a driver's own SLURM_MEM_PER_NODE would break `srun`.
    inherited = ("SLURM_", "SRUN_", "SQUEUE_", "SCANCEL_", "PBS_JOBID")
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
    if check and done.returncode:
        raise QueueError(f"{command[0]} failed: {(done.stderr or done.stdout).strip()}")
    return done.stdout
