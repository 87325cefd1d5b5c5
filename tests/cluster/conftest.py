import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.cluster.tools import queue, slurm_command

SCRIPT = Path(__file__).with_name("local-slurm.sh")


def free_ports():
    """Find three free ports in a row, for the controller and two nodes."""
    for port in range(17000 + os.getpid() % 1000 * 3, 21000, 3):
        try:
            for offset in range(3):
                socket.create_server(("127.0.0.1", port + offset)).close()
        except OSError:
            continue
        return port
    raise OSError("no free ports")


@pytest.fixture(scope="session")
def daemons():
    required = os.environ.get("HPCABM_REQUIRE_SLURM")
    if not required and not all(
        shutil.which(tool, path=f"{os.environ['PATH']}:/usr/sbin") for tool in ("slurmctld", "munged", "qsub")
    ):
        pytest.skip("SLURM is not installed (Debian: slurm-wlm, slurm-wlm-torque and munge)")
    with tempfile.TemporaryDirectory(prefix="slurm-") as folder:
        environment = os.environ | {"LOCAL_SLURM_PORT": str(free_ports())}
        started = subprocess.run([SCRIPT, "start", folder], env=environment, stdout=subprocess.DEVNULL)
        if started.returncode:
            (pytest.fail if required else pytest.skip)("the local SLURM did not start")
        yield Path(folder)
        subprocess.run([SCRIPT, "stop", folder])


@pytest.fixture
def on_path(tmp_path, monkeypatch):
    """Make a command of shell lines, which goes before any other of its name."""
    (tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")

    def install(name, lines):
        (file := tmp_path / "bin" / name).write_text(f"#!/bin/bash\n{lines}\n")
        file.chmod(0o755)
        return file

    return install


@pytest.fixture
def wrap(slurm, on_path):
    """Put shell lines before one of SLURM's real commands."""
    return lambda name, lines: on_path(name, f'{lines}\nexec {shutil.which(name)} "$@"')


@pytest.fixture
def slurm(daemons, tmp_path, monkeypatch):
    """A real SLURM on loopback with an empty queue. Keys go under the test's own home."""
    monkeypatch.setenv("SLURM_CONF", str(daemons / "slurm.conf"))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    yield daemons
    if left := queue():
        slurm_command("scancel", *left)
    slurm_command("scontrol", "update", "PartitionName=batch", "State=UP")
