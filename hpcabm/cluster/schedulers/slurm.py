"""SLURM."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from hpcabm.cluster.schedulers.allocations import RankedAllocation
from hpcabm.cluster.schedulers.base import INDEX, Scheduler, jobqueue
from hpcabm.cluster.schedulers.terms import TOO_LARGE, Queue, QueuedJob, Request, SchedulerError
from hpcabm.cluster.walltime import seconds_of

STATES = {
    **dict.fromkeys(("PENDING", "CONFIGURING", "REQUEUED", "REQUEUE_FED", "EXPEDITING"), "waiting"),
    **dict.fromkeys(("REQUEUE_HOLD", "RESV_DEL_HOLD", "SPECIAL_EXIT"), "waiting"),
    **dict.fromkeys(("RESIZING", "SIGNALING"), "running"),
    **dict.fromkeys(("CANCELLED", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL"), "removed"),
    "STOPPED": "suspended",
}
"""Any other state keeps its name, in lower case."""
OVERRIDES = {
    "SBATCH_PARTITION": "#SBATCH -p",
    "SBATCH_ACCOUNT": "#SBATCH -A",
    "SBATCH_TIMELIMIT": "#SBATCH -t",
    "SBATCH_JOB_NAME": "#SBATCH -J",
    "SBATCH_MEM_PER_": "#SBATCH --mem",
}
"""Variables, common in users' .bashrc, that would silently outrank these directives."""
BEYOND_A_LIMIT = r"Partition(Config|TimeLimit)|(QOS|Assoc)Max\w+PerJob(Limit)?"
NEVER_MEANT = ("SBATCH_ARRAY_INX", "SBATCH_WAIT", "SBATCH_DEPENDENCY")
OPTIONS = {
    "JobName": "--job-name",
    "Partition": "--partition",
    "Account": "--account",
    "QOS": "--qos",
    "Reservation": "--reservation",
    "TimeLimit": "--time",
    "NumNodes": "--nodes",
    "NumTasks": "--ntasks",
    "CPUs/Task": "--cpus-per-task",
    "MinMemoryNode": "--mem",
    "MinMemoryCPU": "--mem-per-cpu",
    "TresPerNode": "--gres",
    "Features": "--constraint",
    "ReqNodeList": "--nodelist",
    "ExcNodeList": "--exclude",
    "Licenses": "--licenses",
    "Comment": "--comment",
    "MailUser": "--mail-user",
    "MailType": "--mail-type",
    "WorkDir": "--chdir",
    "StdOut": "--output",
    "StdErr": "--error",
}
"""The options of `sbatch` that set what `scontrol show job` shows."""
SITE_VARIABLES = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT")


class Srun(RankedAllocation):
    launcher = "srun"
    example = "slurm/allocation.sbatch"

    def request(self, each_node: Request) -> Request:
        tasks = [f"--nodes={each_node.nodes}", f"--ntasks-per-node={each_node.cores}"]
        wanted = [line for line in tasks if not any(text in line for text in each_node.skip)]
        skip = [*each_node.skip, "#SBATCH -n 1"]
        return replace(each_node, cores=1, directives=[*wanted, *each_node.directives], skip=skip)

    def command(self, driver: Sequence[str]) -> list[str]:
        # In a job submitted with --export=NONE, the tasks would otherwise get none of what the script has set up.
        return ["srun", "--kill-on-bad-exit=1", "--export=ALL", *driver]

    def tasks(self) -> int:
        return int(os.environ.get("SLURM_STEP_NUM_TASKS", 0))

    def rank(self) -> int:
        return int(os.environ["SLURM_PROCID"])

    def launch_id(self) -> str:
        return "-".join(os.environ.get(name, "0") for name in ("SLURM_JOB_ID", "SLURM_RESTART_COUNT", "SLURM_STEP_ID"))

    def runner_class(self) -> Any:
        return jobqueue().slurm.SLURMRunner


class Slurm(Scheduler):
    title = "SLURM"
    jobqueue_cluster = "SLURMCluster"

    directives = ("--output=/dev/null",)
    worker_directives = ("--no-requeue",)
    array_directives = ("--no-requeue", "--array=1-{size}")
    driver_directives = ("--requeue",)
    reserved_options = ("-J", "--job-name", "-M", "--cluster", "-a", "--array")
    reserved_advice = "For -M, export SLURM_CLUSTERS."
    allocation = Srun()
    telltale = "sinfo"

    job_variable = "SLURM_JOB_ID"
    submit_host_variable = "SLURM_SUBMIT_HOST"
    index_variable = "SLURM_ARRAY_TASK_ID"
    full_pattern = "(Max|Grp)Submit"
    submitted_pattern = r"^(?:Submitted batch job )?(\d+)"  # A site's wrapper may ignore --parsable.

    def submit(self, script: str, log: Path | None = None, after: str | None = None) -> str:
        command = ["sbatch", "--parsable"]
        if after:
            command.append(f"--dependency=afterany:{after}")
        if log and "\\" not in str(log):  # So that SLURM's own remarks, on memory or time, reach the log too.
            pattern = str(log.parent).replace("%", "%%") + "/" + log.name.replace(INDEX, "%a")
            command += ["--open-mode=append", f"--output={pattern}"]
        overrides = [variable for variable, directive in OVERRIDES.items() if directive in script]
        return self.submit_with(command, script, without=[*overrides, *NEVER_MEANT])

    def submit_again(self, id_: str, script: str) -> str:
        shown = self._shown(id_)
        shown["TresPerNode"] = re.sub("gres[:/]", "", shown.get("TresPerNode", ""))
        given = {key: shown[key] for key in OPTIONS if shown.get(key, "") not in ("", "(null)", "N/A")}
        options = [f"{OPTIONS[key]}={value}" for key, value in given.items()]
        options += ["--exclusive"] if shown.get("OverSubscribe") == "NO" else []
        command = ["sbatch", "--parsable", f"--dependency=afterany:{id_}", "--open-mode=append"]
        try:
            return self.submit_with([*command, *options], script, without=NEVER_MEANT)
        except SchedulerError as error:
            if error.is_outage or error.is_full:
                raise
        # Some sites forbid asking for memory, and the job then shows what the site gave it.
        options = [option for option in options if not option.startswith("--mem")]
        return self.submit_with([*command, *options], script, without=NEVER_MEANT)

    def task_ids(self, array: str, size: int) -> list[str]:
        return [f"{array}_{index}" for index in range(1, size + 1)]

    def jobs(self, user: str | None = None) -> dict[str, QueuedJob]:
        which = ["--all", "--array", "--states=all", f"--user={user or os.getuid()}"]  # Hidden partitions too.
        printed = self.call(["squeue", "--noheader", *which, "--format=%i|%T|%r|%j"])
        rows = [line.split("|", 3) for line in printed.splitlines() if line.count("|") >= 3]
        return {
            id_: QueuedJob(id_, name, STATES.get(state, state.lower()), _in_words(reason))
            for id_, state, reason, name in rows
        }

    def queues(self) -> list[Queue]:
        printed = self.call(["sinfo", "--noheader", "--format=%P|%a|%l|%c|%m"], without=["SINFO_"])
        rows = re.findall(r"^([^|*\s]+)(\*?)\|up\|(\S+)\|(\d+)\+?\|(\d+)\+?$", printed, re.MULTILINE)
        return [
            # Where nodes differ, these are the least. A site that does not count memory shows 1 MB.
            Queue(name, bool(star), seconds_of(limit), int(cores), int(megabytes) * 2**20 if megabytes != "1" else None)
            for name, star, limit, cores, megabytes in rows
        ]

    def cancel(self, ids: Sequence[str]) -> None:
        self.call(["scancel", *ids], gone_is_fine=True)

    def seconds_left(self, id_: str) -> float | None:
        printed = self.call(["squeue", "--noheader", f"--jobs={id_}", "--format=%L"]).strip()
        seconds = seconds_of(printed)
        if seconds is None and printed not in ("UNLIMITED", "NOT_SET"):
            raise SchedulerError(f"squeue gave {printed!r} as the time that job {id_} has left.")
        return seconds

    def requeue(self, id_: str) -> bool:
        try:
            self.call(["scontrol", "requeue", id_])
        except SchedulerError:
            return False
        return True

    def own_job(self) -> str | None:
        if "SLURM_ARRAY_TASK_ID" in os.environ:  # Its last task's SLURM_JOB_ID stands for the whole array.
            return "{SLURM_ARRAY_JOB_ID}_{SLURM_ARRAY_TASK_ID}".format_map(os.environ)
        return super().own_job()

    def is_job_variable(self, name: str) -> bool:
        # In a worker job, the driver's own SLURM_MEM_PER_NODE would break `srun`.
        return name.startswith(("SLURM_", "SRUN_", "SQUEUE_", "SCANCEL_")) and name not in SITE_VARIABLES

    def _shown(self, id_: str) -> dict[str, str]:
        """Read `scontrol show job`. Free text and paths have a line to themselves, or end theirs."""
        shown: dict[str, str] = {}
        for line in self.call(["scontrol", "show", "job", id_]).splitlines():
            fields, *text = re.split(r"\b(JobName|Comment|Command|WorkDir|StdOut|StdErr)=", line, maxsplit=1)
            shown |= dict(re.findall(r"(\S+?)=(\S*)", fields))
            if text:
                shown[text[0]] = text[1].strip()
        return shown


def _in_words(reason: str) -> str:
    return f"{reason}, as {TOO_LARGE}" if re.fullmatch(BEYOND_A_LIMIT, reason) else reason.replace("None", "")
