"""Torque. As a file of hpcabm/cluster/schedulers/, it needs only `"torque": torque.Torque()` in `SCHEDULERS`."""

import re

from hpcabm.cluster.schedulers.base import Scheduler
from hpcabm.cluster.schedulers.terms import QueuedJob
from hpcabm.cluster.walltime import seconds_of

STATES = {"Q": "waiting", "H": "waiting", "W": "waiting", "T": "waiting", "R": "running", "S": "suspended"}


class Torque(Scheduler):
    title = "Torque"
    jobqueue_cluster = "PBSCluster"  # This class of dask-jobqueue words the directives.
    directives = ("-S /bin/bash", "-V", "-j oe", "-o /dev/null")  # Pass the environment on; scripts keep their own log.
    worker_directives = ("-r n",)  # The driver replaces a lost worker itself.
    reserved_options = ("-N", "-t")  # A profile may neither rename jobs nor make arrays of them.
    job_variable = "PBS_JOBID"

    def job_options(self, request):  # Only where dask-jobqueue's own wording does not fit.
        resources = f"nodes=1:ppn={request.cores},mem={request.memory // 2**20}mb"
        return super().job_options(request) | {"resource_spec": resources}

    def submit(self, script, log=None, after=None):
        dependency = ["-W", f"depend=afterany:{after}"] if after else []
        return self.submit_with(["qsub", *dependency], script)

    def jobs(self, user=None):  # Everyone's will do: hpcabm knows its own by their names.
        rows = re.findall(r"(?s)Job Id:\s*(\d+).*?Job_Name = (\S+).*?job_state = (\w)", self.call(["qstat", "-f"]))
        return {id_: QueuedJob(id_, name, STATES.get(state, "ended")) for id_, name, state in rows}

    def cancel(self, ids):
        self.call(["qdel", *ids], gone_is_fine=True)

    def seconds_left(self, id_):  # The driver queues itself again before they run out.
        times = dict(re.findall(r"(\w+)\.walltime = (\S+)", self.call(["qstat", "-f", id_])))
        return seconds_of(times["Resource_List"]) - seconds_of(times.get("resources_used", "00:00"))
