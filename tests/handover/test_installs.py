"""Each way to install gives a working command, in a clean environment outside the checkout."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest

import hpcabm
from tests.helpers import ROOT

README = (ROOT / "README.md").read_text()
COMMANDS = [line for block in re.findall(r"```sh\n(.*?)```", README, re.DOTALL) for line in block.splitlines()]


@pytest.fixture
def shell(tmp_path):
    """Runs a command in `tmp_path / "clone"`, a repository of the files as they are now, with nothing installed."""
    made = shutil.ignore_patterns(".*", "build", "dist", "__pycache__", "*.zarr")
    shutil.copytree(ROOT, tmp_path / "clone", ignore=made)
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
    environment |= {"PATH": f"{tmp_path}/venv/bin:/usr/bin:/bin", "PIP_COMPILE": "0"}

    def run(command, folder=tmp_path / "clone"):
        done = subprocess.run(command, shell=True, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
        return done.stdout

    run("git init -q && git add -A && git -c user.name=test -c user.email=test@localhost commit -qm test")
    return run


def assert_recovers(store, **truth):
    for name, value in truth.items():
        row = hpcabm.open(store).tables["estimates"].sel(parameter=name)
        assert row["estimate"].item() == pytest.approx(value, abs=3 * row["std_error"].item())


def test_ci_itself_runs_the_readmes_make_commands():
    targets = {command.split()[1] for command in COMMANDS if command.startswith("make ")}
    assert "test" in targets
    assert targets <= set(re.findall(r"^make (\S+)", (ROOT / ".ci/run").read_text(), re.MULTILINE))


@pytest.mark.install
def test_every_other_command_and_the_example_of_the_readme(shell, tmp_path):
    for command in COMMANDS:
        if not command.startswith("make "):
            shell(command)
    assert_recovers(tmp_path / "clone/job.zarr", appeal=0.4, herding=0.6)
    assert "image/svg+xml" in (tmp_path / "clone/report.html").read_text()
    (code,) = re.findall(r"```python\n(.*?)```", README, re.DOTALL)
    (tmp_path / "example.py").write_text(code)
    shell("python example.py", tmp_path)
    assert_recovers(tmp_path / "growth.zarr", trend=0.3)


@pytest.mark.verify
@pytest.mark.parametrize("source", ["wheels/*.whl", "git+file://$PWD/clone"])
def test_a_wheel_and_a_git_url(shell, tmp_path, source):
    shell("pip wheel --no-deps --wheel-dir ../wheels .")
    shell(f"pip install {source}", tmp_path)
    shutil.rmtree(tmp_path / "clone")
    report = shell("hpcabm init >&2 && hpcabm run job.toml && hpcabm report job.zarr --json", tmp_path)
    assert json.loads(report)["complete"]
    assert_recovers(tmp_path / "job.zarr", appeal=0.4, herding=0.6)
