"""Each batch system is one file."""

import ast
import os
import re

import pytest

from hpcabm import InputError
from hpcabm.cluster.schedulers import SCHEDULERS, own_job, own_scheduler
from hpcabm.cluster.site import Site
from hpcabm.driver.requeue import Requeue
from hpcabm.store.store import Store
from tests.helpers import ROOT

COMMANDS = ["sbatch", "srun", "squeue", "scancel", "scontrol", "qsub", "qstat", "qdel", "qconf", "pbsdsh"]
NAMES = re.compile(rf"(?<![a-z])({'|'.join([*SCHEDULERS, *COMMANDS])})", re.IGNORECASE)


def names_in_logic(source):
    """Find batch systems and their commands in identifiers and strings. Comments and docstrings may name them."""
    if not NAMES.search(source):
        return []
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = ""
    return NAMES.findall(ast.unparse(tree))


def test_only_its_own_file_and_the_registry_name_a_batch_system():
    folder = ROOT / "hpcabm/cluster/schedulers"
    naming = {file for file in (ROOT / "hpcabm").rglob("*.py") if names_in_logic(file.read_text())}
    assert naming == {folder / f"{name}.py" for name in ("__init__", *SCHEDULERS)}


@pytest.fixture
def no_job(monkeypatch):
    for name in list(os.environ):
        if name.startswith(("SLURM_", "PBS_", "SGE_")):
            monkeypatch.delenv(name)


@pytest.mark.parametrize(
    ("variables", "scheduler", "job"),
    [
        ({}, None, None),
        ({"SLURM_JOB_ID": "7"}, "slurm", "7"),
        ({"SLURM_JOB_ID": "9", "SLURM_ARRAY_JOB_ID": "7", "SLURM_ARRAY_TASK_ID": "2"}, "slurm", "7_2"),
        ({"PBS_JOBID": "7.server.site"}, "pbs", "7.server.site"),
        ({"JOB_ID": "7"}, None, None),
        ({"JOB_ID": "7", "SGE_JOB_SPOOL_DIR": "/s", "SGE_TASK_ID": "undefined"}, "sge", "7"),
        ({"JOB_ID": "7", "SGE_JOB_SPOOL_DIR": "/s", "SGE_TASK_ID": "2"}, "sge", "7.2"),
        ({"SLURM_JOB_ID": "7", "PBS_JOBID": "7"}, "slurm", "7"),
    ],
)
def test_a_process_knows_its_job(no_job, monkeypatch, variables, scheduler, job):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert (own_scheduler(), own_job()) == (scheduler, job)


def test_resubmit_is_refused_outside_a_job_and_in_a_pbs_array(no_job, monkeypatch, tmp_path, out):
    with pytest.raises(InputError, match="only inside a batch job"):
        Requeue(tmp_path / "script", Site(Store(out)), None)
    monkeypatch.setenv("PBS_JOBID", "7[2].server")
    with pytest.raises(InputError, match="one task of a PBS array"):
        Requeue(tmp_path / "script", Site(Store(out)), None)


@pytest.mark.parametrize("name", SCHEDULERS)
def test_commands_get_the_sites_variables_and_no_jobs(no_job, monkeypatch, name):
    for variable in ("SLURM_CONF", "SLURM_MEM_PER_NODE", "PBS_DEFAULT", "PBS_JOBID"):
        monkeypatch.setenv(variable, "1")
    passed = re.findall(r"^(?:SLURM|PBS)_\w+", SCHEDULERS[name].call(["env"]), re.MULTILINE)
    assert set(passed) == {"SLURM_CONF", "PBS_DEFAULT"}
