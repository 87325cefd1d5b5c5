"""Grid Engine, as in Son of Grid Engine 8.1."""

import getpass
import math
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from hpcabm.cluster.schedulers.base import INDEX, Scheduler, is_plain
from hpcabm.cluster.schedulers.terms import Queue, QueuedJob, Request, SchedulerError
from hpcabm.cluster.walltime import age_of, seconds_of

STATES = (("d", "completing"), ("E", "stuck"), ("sST", "suspended"), ("rt", "running"))
"""A job's state is several letters. The first row with one of them counts, and any other job waits."""
JOB_VARIABLES = ("JOB_ID", "JOB_NAME", "JOB_SCRIPT", "NSLOTS", "NHOSTS", "PE", "PE_HOSTFILE", "RESTARTED")


class GridEngine(Scheduler):
    title = "Grid Engine"
    jobqueue_cluster = "SGECluster"

    directives = ("-S /bin/bash", "-V", "-o /dev/null")
    worker_directives = ("-r n",)
    array_directives = ("-r n", "-t 1-{size}")
    driver_directives = ("-r y",)
    reserved_options = ("-N", "-t")
    telltale = "qconf"

    job_variable = "JOB_ID"
    submit_host_variable = "SGE_O_HOST"
    index_variable = "SGE_TASK_ID"
    submitted_pattern = r"^(?:Your job(?:-array)? )?(\d+)"
    gone_pattern = "does not exist|for deletion|in deletion|has deleted"  # `qdel` lists its successes there too.
    outage_pattern = "commlib error|unable to (send message to|contact) qmaster|failed receiving gdi request"
    full_pattern = "jobs are allowed per"

    def job_options(self, request: Request) -> dict[str, Any]:
        slots = f"-pe {request.parallel_environment} {request.cores}"
        if request.cores > 1 and not any(text in slots for text in request.skip):
            request = replace(request, directives=[slots, *request.directives])
        options = super().job_options(request)
        # Memory is asked for each slot. `h_vmem` would also limit address space, of which Python and Java need much.
        options["resource_spec"] = f"mem_free={math.ceil(request.memory / request.cores / 2**20)}M"
        options["project"] = options.pop("account")
        return options

    def submit(self, script: str, log: Path | None = None, after: str | None = None) -> str:
        command = ["qsub", "-terse", *(["-hold_jid", after] if after else [])]
        if log and is_plain(log):  # A node that cannot open it then leaves the job `stuck`, and so tells of that.
            script = script.replace("\n#$ -o /dev/null\n", "\n", 1)
            command += ["-o", str(log).replace(INDEX, "$TASK_ID")]
        return self.submit_with(command, script, without=["BASH_FUNC_"])  # Functions do not survive `-V`.

    def submit_again(self, id_: str, script: str) -> str:
        printed = self.call(["qresub", id_])
        if found := re.search(self.submitted_pattern, printed, re.MULTILINE):
            return found[1]
        raise SchedulerError(f"qresub gave no job id, but said: {printed.strip()}")

    def jobs(self, user: str | None = None) -> dict[str, QueuedJob]:
        jobs = {}
        for shown in self._xml(["qstat", "-xml", "-g", "d", "-u", user or getpass.getuser()]).iter("job_list"):
            id_ = ".".join(filter(None, [shown.findtext("JB_job_number"), shown.findtext("tasks")]))
            letters = shown.findtext("state", "")
            state = next((state for signs, state in STATES if set(signs) & set(letters)), "waiting")
            jobs[id_] = QueuedJob(id_, shown.findtext("JB_name", ""), state, "held" if "h" in letters else "")
        return jobs

    def queues(self) -> list[Queue]:
        return list(self._queues())

    def cancel(self, ids: Sequence[str]) -> None:
        self.call(["qdel", *ids], gone_is_fine=True)

    def seconds_left(self, id_: str) -> float | None:
        shown = self.call(["qstat", "-j", id_.partition(".")[0]])
        asked = re.findall(r"^hard resource_list:.*\bh_rt=([\d:]+)", shown, re.MULTILINE)
        texts = asked or [self._settings("-sq", os.environ["QUEUE"])["h_rt"]]
        limit = _seconds(texts[0])
        script = int(Path(os.environ["SGE_JOB_SPOOL_DIR"], "job_pid").read_text())
        return limit and limit - age_of(script)

    def own_job(self) -> str | None:
        if "SGE_JOB_SPOOL_DIR" not in os.environ:  # Other software sets JOB_ID too.
            return None
        task = os.environ.get(self.index_variable, "")
        return os.environ[self.job_variable] + (f".{task}" if task.isdigit() else "")

    def is_job_variable(self, name: str) -> bool:
        return name in JOB_VARIABLES or name.startswith(("SGE_TASK_", "SGE_JOB_"))

    def why_not_resubmit(self, id_: str) -> str | None:
        if self.is_array_task(id_):
            return "--resubmit cannot queue one task of a Grid Engine array again. Submit one job for each study."
        return None

    def _queues(self) -> Iterator[Queue]:
        slots: dict[str, list[int]] = {}
        for instance in self._xml(["qhost", "-xml", "-q"]).iter("queue"):
            if not set(instance.findtext("queuevalue[@name='state_string']", "")) & set("duE"):
                slots.setdefault(instance.attrib["name"], []).append(int(instance.findtext("*[@name='slots']", "0")))
        for name, sizes in slots.items():
            shown = self._settings("-sq", name)
            if "BATCH" in shown["qtype"] and min(sizes):
                environment = next(filter(self._keeps_to_one_node, re.findall(r"[\w.-]+", shown["pe_list"])), None)
                yield Queue(name, False, _seconds(shown["h_rt"]), min(sizes) if environment else 1, None, environment)

    def _keeps_to_one_node(self, environment: str) -> bool:
        return environment != "NONE" and self._settings("-sp", environment)["allocation_rule"] == "$pe_slots"

    def _settings(self, option: str, name: str) -> dict[str, str]:
        """Read what `qconf` shows, without the exceptions for single hosts, which follow in brackets."""
        printed = self.call(["qconf", option, name]).replace("\\\n", "")
        return dict(re.findall(r"^(\w+) +(.*?) *(?:, *\[.*)?$", printed, re.MULTILINE))

    def _xml(self, command: Sequence[str]) -> ElementTree.Element:
        printed = self.call(command)
        try:
            return ElementTree.fromstring(printed)
        except ElementTree.ParseError:
            raise self._error(f"{command[0]} gave no listing, but said", printed[:500]) from None


def _seconds(limit: str) -> int | None:
    return int(limit) if limit.isdigit() else seconds_of(limit)
