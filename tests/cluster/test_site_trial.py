"""`hpcabm site` on the real SLURM: what it finds, and the key that it names."""

import re

import pytest

from hpcabm.cluster.profile import Profile
from tests.cluster.tools import profile, queue, slurm_command
from tests.helpers import cli, edit, wait_for

pytestmark = pytest.mark.more
verify = pytest.mark.verify


def answers(done):
    return dict(re.findall(r"^  (.+): +(yes|NO|not known)$", done.stdout, re.MULTILINE))


def test_a_first_profile_is_written_and_works(slurm, tmp_path):
    assert cli("site", "--dry-run").returncode == 0
    found = Profile.read(tmp_path / "site.toml").settings
    assert (found.scheduler, found.queue, found.cores, found.memory) == ("slurm", "batch", 4, "8G")
    assert "was left as it is" in cli("site", "--queue", "batch").stderr
    edit(tmp_path / "site.toml", "cores = 4", "cores = 1")
    done = cli("site")
    assert done.returncode == 0, done.stderr
    assert list(answers(done).values()) == ["yes"] * 6
    assert not queue() and not list(tmp_path.glob("hpcabm-trial*"))


IN_WORKERS = "[[ -n ${hpcabm_job:-} ]] && "


@pytest.mark.parametrize(
    ("changes", "question", "words"),
    [
        ({"queue": '"nowhere"'}, "The batch system takes the request", ["invalid partition", "`queue`"]),
        *(
            pytest.param(*case, marks=verify)
            for case in [
                ({"cores": 99}, "The batch system takes the request", ["PartitionConfig", "`cores`"]),
                ({"python": '"/no/python"'}, "A driver starts", ["/no/python: No such file", "`python`"]),
                ({"environment": f'["{IN_WORKERS}exit 3"]'}, "A worker starts", ["`environment`"]),
                ({"worker_interface": '"ib9"'}, "It reaches the driver", ["no interface 'ib9'", "`worker_interface`"]),
                ({"driver_interface": '"ib9"'}, "It reaches the driver", ["'ib9'", "`driver_interface`"]),
            ]
        ),
    ],
)
def test_what_fails_is_named_with_its_key(slurm, tmp_path, changes, question, words):
    done = cli("site", profile(tmp_path, **changes))
    assert done.returncode == 1
    assert [asked for asked, answer in answers(done).items() if answer == "NO"] == [question], done.stderr
    assert all(part in done.stderr for part in words), done.stderr
    wait_for(lambda: not queue(), 10)


@verify
@pytest.mark.parametrize("role", ["driver", "worker"])
def test_a_node_that_does_not_see_the_store(wrap, tmp_path, role):
    wrap("sbatch", f'set -- "${{@/--output=*logs\\/{role}*/--output=/not/mounted/job.log}}"')
    done = cli("site", profile(tmp_path))
    assert answers(done)["It sees the store"] == "NO"
    assert "--out" in done.stderr


@verify
def test_a_node_with_other_packages(slurm, tmp_path):
    (tmp_path / "extra/agents-2.0.dist-info").mkdir(parents=True)
    (tmp_path / "extra/agents-2.0.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: agents\nVersion: 2.0\n")
    done = cli("site", profile(tmp_path, environment=f'["export PYTHONPATH={tmp_path}/extra:$PYTHONPATH"]'))
    assert list(answers(done).values()) == ["yes"] * 5 + ["NO"]
    assert "agents none and 2.0" in done.stderr


@verify
def test_an_allocation_is_tried_too(slurm, tmp_path):
    done = cli("site", profile(tmp_path, mode='"allocation"', cores=3))
    assert list(answers(done).values()) == ["yes"] * 6, done.stderr


@pytest.mark.verify
def test_a_walltime_beyond_the_queues_limit_and_a_trial_that_never_starts(slurm, tmp_path):
    slurm_command("scontrol", "update", "PartitionName=batch", "MaxTime=20")
    try:
        done = cli("site", profile(tmp_path))
    finally:
        slurm_command("scontrol", "update", "PartitionName=batch", "MaxTime=INFINITE")
    assert "allows a walltime of 00:20:00, and not 00:30:00" in done.stderr
    done = cli("site", profile(tmp_path, extra_directives='["--hold"]'), "--wait", 0.01)
    assert "JobHeldUser" in done.stderr and "--wait" in done.stderr
    assert not queue()


@verify
def test_a_trial_that_cannot_be_cancelled_keeps_its_store_and_says_how(wrap, tmp_path):
    failing = wrap("scancel", 'echo "scancel: error: Unable to contact slurm controller" >&2; exit 1')
    done = cli("site", profile(tmp_path, extra_directives='["--hold"]'), "--wait", 0.01)
    failing.unlink()
    assert queue() and "was cancelled" not in done.stderr
    assert cli(*done.stderr.partition("To remove them: hpcabm")[2].split()).returncode == 0
    assert not queue()
