import re
import shlex
import subprocess
import sys

import dask
import pytest

from hpcabm import InputError
from hpcabm.cluster.dashboard import on_cluster
from hpcabm.cluster.profile import Profile
from hpcabm.driver.submit import scripts
from hpcabm.store.store import Store
from tests.cluster.tools import profile
from tests.helpers import ROOT, cli, write_job

# The forms that OpenPBS's manual page qsub(1B) gives for each option.
OPENPBS = [
    r"-N [A-Za-z0-9]\S{0,235}",
    r"-q \w+(@\S+)?",
    r"-A \S+",
    r"-l select=(\d+:)?\w+=\w+(:\w+=\w+)*",
    r"-l walltime=\d+:\d\d:\d\d",
    r"-l place=scatter",
    r"-J \d+-\d+",
    r"-r [yn]",
    r"-j (oe|eo|n)",
    r"-[oS] /\S+",
    r"-V",
]


def directives(script, prefix):
    """Batch systems read directives only up to the first command."""
    head = re.match(r"(#.*\n|\n)*", script)[0]
    assert head.count(f"\n{prefix} ") == script.count(f"\n{prefix} ")
    return re.findall(rf"^{prefix} (.*)", head, re.MULTILINE)


def test_pbs_directives_follow_the_openpbs_manual(tmp_path, out):
    path = profile(tmp_path, "pbs.toml", account='"lab"', walltime='"2-01:30:00"')
    rendered = scripts(Profile.read(path), Store(out))
    whole = scripts(Profile.read(profile(tmp_path, "pbs.toml", mode='"allocation"', nodes=3)), Store(out))["driver"]
    assert {"-l select=3:ncpus=16:mem=30518MB", "-l place=scatter"} <= set(directives(whole, "#PBS"))
    for script in [*rendered.values(), whole, *(file.read_text() for file in (ROOT / "slurm").glob("*.qsub"))]:
        for line in directives(script, "#PBS"):
            assert any(re.fullmatch(form, line) for form in OPENPBS), line
    assert {"-l select=1:ncpus=16:mem=30GB", "-l walltime=49:30:00", "-A lab", "-r y", "-J 1-10"} <= set(
        directives(rendered["worker"], "#PBS")
    )


@pytest.mark.parametrize("path", sorted((ROOT / "slurm").glob("*.toml")), ids=lambda path: path.name)
def test_each_example_profile_gives_valid_scripts(path, out):
    for script in scripts(Profile.read(path), Store(out)).values():
        assert subprocess.run(["bash", "-n"], input=script, text=True).returncode == 0


def test_a_dry_run_shows_the_request_and_makes_nothing(tmp_path, out):
    path = profile(tmp_path, extra_directives='["--qos=low"]', skip_directives='["--cpus-per-task"]', modules='["a b"]')
    done = cli("submit", write_job(tmp_path), "--cluster", path, "--out", out, "--dry-run", env={"PATH": ""})
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("#SBATCH --mem=954M") == done.stdout.count("#SBATCH --qos=low") == 2
    assert "--cpus-per-task" not in done.stdout
    assert "module load 'a b'" in done.stdout
    assert not out.exists()


def test_a_path_stays_text_whatever_it_holds(tmp_path):
    store = Store(tmp_path / "a'b\n#SBATCH --exclusive\n$(x) `y`.zarr")
    script = scripts(Profile.read(profile(tmp_path)), store)["driver"]
    assert "--exclusive" not in re.match(r"(#.*\n|\n)*", script)[0]
    assert "\n#SBATCH --exclusive" not in script  # Grid Engine reads directives in the whole script.
    assert str(store.path) in shlex.split(script, comments=True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"walltme": '"1:00:00"'}, "line .*Did you mean 'walltime'"),
        ({"walltime": '"30"'}, "04:00:00"),
        ({"walltime": "04:00:00"}, "in quotes"),
        ({"memory": '"4"'}, "16GB"),
        ({"queue": '"a\\nb"'}, "without spaces"),
        ({"account": '"a\\n"'}, "without spaces"),
        ({"extra_directives": '["a\\nrm x"]'}, "single lines"),
        ({"extra_directives": '["--job-name=mine"]'}, "names and tracks its own jobs"),
        ({"skip_directives": '["-J"]'}, "the job's name"),
        ({"keys": '"~nobody-at-all/keys"'}, "not known here"),
        ({"python": '"$NOT_SET_AT_ALL/python"'}, "not known here"),
        ({"poll_seconds": 0}, "between two queries"),
        ({"min_jobs": 3}, "more than max_jobs"),
        ({"mode": '"allocation"'}, "3 or more"),
        ({"nodes": 2}, "one node"),
        ({"keys": '"out.zarr/keys"'}, "inside the store"),
    ],
)
def test_a_bad_profile_is_refused(tmp_path, out, changes, message):
    with pytest.raises(InputError, match=f"profile.toml.*{message}"):
        scripts(Profile.read(profile(tmp_path, **changes)), Store(out))


@pytest.mark.parametrize(
    ("table", "address", "tunnel"),
    [
        ("", "http://127.0.0.1:9/SECRET/status", "ssh -N -L 9:127.0.0.1:9 -J me@front me@node3"),
        ('host = "0.0.0.0"\nlogin = "me@gate"', "http://127.0.0.1:9/SECRET/status", "ssh -N -L 9:node3:9 me@gate"),
        ('host = "0.0.0.0"\nproxy = "https://site.org/{host}/{port}"', "https://site.org/node3/9/SECRET/status", None),
        ('host = "0.0.0.0"\nproxy = "https://{host}.org/{port}/status"', "https://node3.org/9/SECRET/status", None),
    ],
)
def test_the_way_to_the_dashboard(tmp_path, monkeypatch, table, address, tunnel):
    for name, value in {"LOGNAME": "me", "SLURM_JOB_ID": "1", "SLURM_SUBMIT_HOST": "front"}.items():
        monkeypatch.setenv(name, value)
    found = on_cluster(Profile.read(profile(tmp_path, driver=f"[dashboard]\n{table}")), "node3", 9, "SECRET")
    assert (found.link, found.tunnel) == (address, tunnel)


def test_a_driver_may_open_enough_files_for_its_workers():
    script = """
from resource import RLIMIT_NOFILE, getrlimit, setrlimit
from hpcabm.cluster.settings import our_dask
setrlimit(RLIMIT_NOFILE, (256, 1000))
with our_dask():
    print(getrlimit(RLIMIT_NOFILE))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "(1000, 1000)\n"


@pytest.mark.parametrize(("memory", "requested"), [("24G", "24G"), ("24 GiB", "24G"), ("24GB", "23G")])
def test_memory_is_read_as_schedulers_read_it(tmp_path, out, memory, requested):
    rendered = scripts(Profile.read(profile(tmp_path, memory=f'"{memory}"')), Store(out))
    assert f"--mem={requested}" in directives(rendered["worker"], "#SBATCH")


@pytest.mark.parametrize("base", ["local.toml", "local-pbs.toml", "local-sge.toml"])
def test_a_users_jobqueue_yaml_does_not_outrank_the_profile(tmp_path, out, base):
    read = Profile.read(profile(tmp_path, base))
    store = Store(out)
    plain = scripts(read, store)
    own = {"resource-spec": "select=9", "job-cpu": 9, "job-mem": "9G", "account": "old", "project": "old"}
    own |= {"log-directory": str(tmp_path / "logs"), "job-extra": ["--x"], "header-skip": ["-"]}
    with dask.config.set({f"jobqueue.{read.settings.scheduler}.{key}": value for key, value in own.items()}):
        assert scripts(read, store) == plain
    assert not (tmp_path / "logs").exists()
