"""PBS, after the manual and the source of OpenPBS."""

import getopt
import getpass
import math
import os
import re
import shlex
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from hpcabm.cluster.schedulers.allocations import NodeAllocation
from hpcabm.cluster.schedulers.base import INDEX, Scheduler, is_plain, remarks_file
from hpcabm.cluster.schedulers.terms import Queue, QueuedJob, Request, SchedulerError
from hpcabm.cluster.walltime import age_of, seconds_of

STATES = {
    **dict.fromkeys("QHWTM", "waiting"),
    **dict.fromkeys("SU", "suspended"),
    "R": "running",
    "E": "completing",
}
"""Any other state is `ended`: PBS does not tell a job that was deleted from one that failed."""
QSUB_OPTIONS = "a:A:c:C:d:e:fF:hIj:J:k:l:m:M:n:N:o:p:P:q:r:R:S:t:u:v:Vw:W:Xz"
"""Those of OpenPBS and Torque, as `getopt` spells them."""
FOR_ONE_JOB = ("-a", "-h", "-v", "-z")
"""Options that a successor does not get. It has the variables of `-v` from the environment."""


class Pbsdsh(NodeAllocation):
    launcher = "pbsdsh"
    example = "slurm/allocation.qsub"

    def request(self, each_node: Request) -> Request:
        is_placed = any("place" in text for text in (*each_node.skip, *each_node.directives))
        return each_node if is_placed else replace(each_node, directives=["-l place=scatter", *each_node.directives])

    def nodes(self) -> dict[str, list[str]]:
        if "PBS_NODEFILE" not in os.environ:
            return {}
        lines = Path(os.environ["PBS_NODEFILE"]).read_text().split()  # A node has a line for each of its ranks.
        first, *others = dict.fromkeys(lines)
        return {first: []} | {node: ["pbsdsh", "-n", str(lines.index(node)), "--"] for node in others}


class Pbs(Scheduler):
    title = "PBS"
    jobqueue_cluster = "PBSCluster"

    directives = ("-S /bin/bash", "-V", "-j oe", "-o /dev/null")
    worker_directives = ("-r n",)
    array_directives = ("-r y", "-J 1-{size}")  # PBS takes no array that may not be rerun.
    driver_directives = ("-r y",)
    reserved_options = ("-N", "-J")
    allocation = Pbsdsh()
    telltale = "pbsnodes"

    job_variable = "PBS_JOBID"
    submit_host_variable = "PBS_O_HOST"
    index_variable = "PBS_ARRAY_INDEX"
    submitted_pattern = r"^\d+(?:\[\])?(?:\.\S+)?(?=\s*$)"  # The server's name finds a job that was routed on.
    full_pattern = "would exceed .*limit|maximum number of jobs"

    def job_options(self, request: Request) -> dict[str, Any]:
        options = super().job_options(request)
        if request.nodes > 1:
            megabytes = math.ceil(request.memory / 2**20)
            options["resource_spec"] = f"select={request.nodes}:ncpus={request.cores}:mem={megabytes}MB"
        return options

    def submit(self, script: str, log: Path | None = None, after: str | None = None) -> str:
        command = ["qsub", "-W", f"depend=afterany:{after}"] if after else ["qsub"]
        if log and is_plain(log):  # PBS says there why it killed the job. It replaces the file when the job ends.
            command += ["-o", str(remarks_file(log)).replace(INDEX, "^array_index^")]
        return self.submit_with(command, script)

    def submit_again(self, id_: str, script: str) -> str:
        attributes = self._attributes([id_]).get(id_, {})
        words = attributes.get("Submit_arguments") or attributes.get("submit_args", "")
        try:
            given, _script = getopt.gnu_getopt(shlex.split(words), QSUB_OPTIONS)
        except (ValueError, getopt.GetoptError) as error:
            raise SchedulerError(f"Its options ({words}) cannot be read: {error}. Put them in its script.") from None
        command = ["qsub", "-V", "-W", f"depend=afterany:{id_}"]
        for option, value in given:
            if option == "-W":
                value = ",".join(part for part in re.split(r",(?=\w+=)", value) if not part.startswith("depend="))
            if option not in FOR_ONE_JOB and (value or option != "-W"):
                command += [option, value] if value else [option]
        return self.submit_with(command, script, cwd=os.environ.get("PBS_O_WORKDIR"))

    def task_ids(self, array: str, size: int) -> list[str]:
        if "[]" not in array:
            with suppress(SchedulerError):
                self.cancel([array])
            raise SchedulerError(f"qsub made job {array}, which is no array.")
        return [array.replace("[]", f"[{index}]") for index in range(1, size + 1)]

    def jobs(self, user: str | None = None) -> dict[str, QueuedJob]:
        # The short listing cuts names and servers off, and the long one cannot be asked for one user.
        listing = self.call(["qstat", "-u", user or getpass.getuser()])
        return self.look_up(re.findall(r"^(\d+(?:\[\])?)(?:\.\S*)?\s", listing, re.MULTILINE))

    def look_up(self, ids: Sequence[str]) -> dict[str, QueuedJob]:
        whole_arrays = dict.fromkeys(re.sub(r"\[\d+\]", "[]", id_) for id_ in ids)
        jobs = {}
        for id_, attributes in self._attributes(list(whole_arrays)).items():
            if "[]" not in id_:
                state = STATES.get(attributes.get("job_state", ""), "ended")
                jobs[id_] = QueuedJob(id_, attributes.get("Job_Name", ""), state, attributes.get("comment", ""))
        return jobs

    def queues(self) -> list[Queue]:
        default = None
        with suppress(SchedulerError):
            servers = _sections(self.call(["qstat", "-B", "-f"]), "Server")
            default = next((server.get("default_queue") for server in servers.values()), None)
        return [
            Queue(
                name,
                name == default,
                seconds_of(shown.get("resources_max.walltime", "")),
                int(shown["resources_max.ncpus"]) if "resources_max.ncpus" in shown else None,
                _bytes(shown.get("resources_max.mem", "")),
            )
            for name, shown in _sections(self.call(["qstat", "-Q", "-f"]), "Queue").items()
            if _is_on(shown.get("enabled")) and _is_on(shown.get("started"))
            if not _is_on(shown.get("from_route_only"))
        ]

    def cancel(self, ids: Sequence[str]) -> None:
        self.call(["qdel", *ids], gone_is_fine=True)

    def seconds_left(self, id_: str) -> float | None:
        attributes = self._attributes([id_]).get(id_, {})
        limit = seconds_of(attributes.get("Resource_List.walltime", ""))
        # PBS updates the time used only now and then, so this process's own age may be the better guide.
        used = seconds_of(attributes.get("resources_used.walltime", "")) or 0
        return limit and limit - max(used, age_of(os.getpid()))

    def own_job(self) -> str | None:
        return os.environ.get(self.job_variable) or None

    def is_array_task(self, id_: str) -> bool:
        return "[" in id_

    def is_job_variable(self, name: str) -> bool:
        return name in (self.job_variable, self.index_variable, "PBS_ARRAY_ID", "PBS_NODEFILE")

    def why_not_resubmit(self, id_: str) -> str | None:
        if self.is_array_task(id_):
            return "--resubmit cannot queue one task of a PBS array again. Submit one job for each study."
        return None

    def _attributes(self, ids: Sequence[str]) -> dict[str, dict[str, str]]:
        tasks_too = ["-t"] if any("[]" in id_ for id_ in ids) else []
        printed = self.call(["qstat", "-f", *tasks_too, *ids], gone_is_fine=True) if ids else ""
        return _sections(printed, "Job Id")


def _sections(printed: str, heading: str) -> dict[str, dict[str, str]]:
    """Read the long format of `qstat`, in which a value goes on after a line break and a tab."""
    unfolded = re.sub(r"\n\t(?![\w.]+ = )", "", printed)
    parts = re.split(rf"^{heading}:\s*(\S+).*$", unfolded, flags=re.MULTILINE)
    sections = zip(parts[1::2], parts[2::2], strict=True)
    return {name: dict(re.findall(r"^\s+([\w.]+) = (.*)$", text, re.MULTILINE)) for name, text in sections}


def _is_on(value: str | None) -> bool:
    return value in ("True", "yes")


def _bytes(size: str) -> int | None:
    found = re.fullmatch(r"(\d+)([kmgt]?)b", size.lower())
    return int(found[1]) * 1024 ** " kmgt".index(found[2] or " ") if found else None
