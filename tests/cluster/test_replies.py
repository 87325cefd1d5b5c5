"""What no batch system here can show, against replies that are worded as in its source or manual."""

import shlex

import pytest

from hpcabm import InputError
from hpcabm.cluster.first_profile import write_first_profile
from hpcabm.cluster.logs import STARTED, Log
from hpcabm.cluster.profile import Profile
from hpcabm.cluster.schedulers import SCHEDULERS
from hpcabm.cluster.schedulers.terms import Queue, SchedulerError

SLURM, PBS, SGE = (SCHEDULERS[name] for name in ("slurm", "pbs", "sge"))
POLICY = "Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"


@pytest.fixture
def replying(on_path, tmp_path):
    """Make a command print a reply. Return a function that gives the arguments of its last call."""

    def install(command, reply="", complaint="", code=0):
        note = tmp_path / f"{command}.arguments"
        lines = [f"printf '%s\\n' \"$@\" >{note}", f"printf %s {shlex.quote(reply)}"]
        on_path(command, "\n".join([*lines, f"printf %s {shlex.quote(complaint)} >&2", f"exit {code}"]))
        return lambda: note.read_text().splitlines()

    return install


@pytest.mark.parametrize(
    ("scheduler", "said", "cause"),
    [
        (SLURM, "Socket timed out on send/recv operation", "outage"),
        (SLURM, "Zero Bytes were transmitted or received", "outage"),
        (SLURM, "Slurm backup controller in standby mode", "outage"),
        (SLURM, "Rate limit exceeded, please retry momentarily", "outage"),
        (SLURM, "Unexpected message received", "outage"),
        (SLURM, f"QOSMaxSubmitJobPerUserLimit\n{POLICY}", "full"),
        (SLURM, f"AssocGrpSubmitJobsLimit\n{POLICY}", "full"),
        (SLURM, f"QOSMaxWallDurationPerJobLimit\n{POLICY}", "refusal"),
        (SLURM, "invalid partition specified: x", "refusal"),
        (PBS, "Pbs Server is currently too busy to service this request", "outage"),
        (PBS, "would exceed queue generic's per-user limit of jobs in 'Q' state", "full"),
        (PBS, "Maximum number of jobs already in queue", "full"),
        (PBS, "Job violates queue and/or server resource limits", "refusal"),
        (SGE, "error: commlib error: got select error (Connection refused)", "outage"),
        (SGE, "job rejected: only 5 jobs are allowed per user (current job count: 5)", "full"),
    ],
)
def test_what_passes_is_told_from_a_refusal(replying, scheduler, said, cause):
    for command in ("sbatch", "qsub"):
        replying(command, complaint=said, code=1)
    with pytest.raises(SchedulerError) as caught:
        scheduler.submit("")
    assert said in str(caught.value)
    assert (caught.value.is_outage, caught.value.is_full) == (cause == "outage", cause == "full")


@pytest.mark.parametrize(
    ("scheduler", "said", "id_"),
    [
        (SLURM, "4242", "4242"),
        (SLURM, "4242;north", "4242"),
        (SLURM, "Submitted batch job 4242 on cluster north", "4242"),
        (PBS, "4242.pbs-1.site.org", "4242.pbs-1.site.org"),
        (PBS, "4242[].pbs\n300 hours are left", "4242[].pbs"),
        (SGE, "4242.1-8:1", "4242"),
        (SGE, 'Your job-array 4242.1-8:1 ("name") has been submitted', "4242"),
    ],
)
def test_a_new_jobs_id_is_found_below_a_banner(replying, scheduler, said, id_):
    for command in ("sbatch", "qsub"):
        replying(command, f"You have 300 hours left\n{said}\n")
    assert scheduler.submit("") == id_


def test_slurms_rarer_states_are_those_of_live_jobs(replying):
    waiting = ["REQUEUE_HOLD", "REQUEUE_FED", "RESV_DEL_HOLD", "SPECIAL_EXIT", "EXPEDITING"]
    states = [*waiting, "RESIZING", "SIGNALING", "TIMEOUT"]
    replying("squeue", "".join(f"{id_}|{state}|None|a\n" for id_, state in enumerate(states)))
    assert [job.state for job in SLURM.jobs().values()] == ["waiting"] * 5 + ["running"] * 2 + ["timeout"]


@pytest.mark.parametrize(
    "said", ["Request invalid for state of job 7.server", "nonexistent job id: 7", "Job has finished 7.server"]
)
def test_a_job_that_is_ending_needs_no_cancelling_but_silence_is_no_success(replying, said):
    replying("qdel", complaint=f"qdel: {said}\n", code=168)
    PBS.cancel(["7"])
    replying("qdel", code=1)
    with pytest.raises(SchedulerError, match="qdel failed: exit code 1"):
        PBS.cancel(["7"])


def test_a_routed_pbs_job_is_asked_for_by_its_servers_name(replying):
    asked = replying("qstat", "Job Id: 7.north\n    Job_Name = a\n    job_state = R\n    server = south\n")
    assert PBS.look_up(["7.north"])["7.north"].state == "running"
    assert asked() == ["-f", "7.north"]


def test_a_pbs_successor_gets_the_options_of_the_command_line(replying):
    options = "-q long -A lab -l walltime=48:00:00,mem=4gb -h -W group_list=g,depend=aft\n\terok:3.pbs -v A=b c job.sh"
    replying("qstat", f"Job Id: 7.pbs\n    job_state = R\n    Submit_arguments = {options}\n    project = p\n")
    given = replying("qsub", "8.pbs\n")
    assert PBS.submit_again("7.pbs", "") == "8.pbs"
    expected = "-V -W depend=afterany:7.pbs -q long -A lab -l walltime=48:00:00,mem=4gb -W group_list=g"
    assert given()[:-1] == expected.split()


@pytest.mark.parametrize(
    ("remark", "is_over"),
    [
        ("=>> PBS: job killed: mem 2097152kb exceeded limit 1048576kb", True),
        ("=>> PBS: job killed: ncpus 58.88 exceeded limit 16 (sum)", True),
        ("slurmstepd: error: Detected 1 oom-kill event(s) in StepId=7.batch.", True),
        ("=>> PBS: job killed: walltime 3630 exceeded limit 3600", False),
    ],
)
def test_the_reason_for_a_kill_is_found(remark, is_over):
    assert Log(f"{STARTED} node\n{remark}\nTerminated\n").limit_passed == (remark if is_over else None)
    assert Log(f"{remark}\n{STARTED} node\n").limit_passed is None


PBS_QUEUES = """Queue: normal
    queue_type = Route
    resources_max.walltime = 48:00:00
    route_destinations = normal-exec
    enabled = True
    started = True

Queue: normal-exec
    queue_type = Execution
    from_route_only = True
    enabled = True
    started = True

Queue: small
    queue_type = Execution
    resources_max.mem = 8gb
    resources_max.ncpus = 4
    resources_max.walltime = 02:00:00
    enabled = True
    started = True

Queue: old
    queue_type = Execution
    enabled = False
    started = True
"""


def test_pbs_queues_that_take_no_jobs_are_left_out(replying):
    replying("qstat", PBS_QUEUES)
    assert PBS.queues() == [Queue("normal", False, 48 * 3600), Queue("small", False, 7200, 4, 8 * 2**30)]


def test_a_first_profile_keeps_within_an_ordinary_queues_limits(replying, tmp_path):
    rows = ["debug*|up|30:00|64|256000", "gpu|up|7-00:00:00|64|512000", "std|up|3:00:00|12+|12288+", "x|down|9:00|1|1"]
    replying("sinfo", "\n".join(rows))
    write_first_profile(tmp_path / "site.toml", None, None, "lab")
    written = Profile.read(tmp_path / "site.toml")
    found = written.settings
    assert (found.scheduler, found.queue, found.account, found.cores, found.memory) == ("slurm", "std", "lab", 6, "6G")
    assert found.walltime == written.driver.walltime == "03:00:00"
    with pytest.raises(InputError, match="Did you mean 'debug'"):
        write_first_profile(tmp_path / "other.toml", None, "debg", None)


def test_without_a_batch_system_no_profile_is_written(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="login node"):
        write_first_profile(tmp_path / "site.toml", None, None, None)
    assert not list(tmp_path.iterdir())
