"""Several hosts on one machine: network namespaces, joined to each other and to nothing else. This needs root.

    with Hosts(tmp_path / "hosts", workers=2) as hosts:
        driver = hosts.start("run", job, "--cluster", profile(tmp_path, **hosts.profile_keys))
        hosts.cut(hosts.host_of(pid_of_a_worker))

The hosts share files and process ids. A namespace has no name, and ends with the last process in it.
"""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

INTERFACE = "cluster0"
DRIVER = 0
BATCH_COMMANDS = ("sbatch", "squeue", "scancel", "scontrol", "sinfo", "qsub", "qstat", "qdel")
PATH = f"{os.environ['PATH']}:/usr/sbin:/sbin"

PYTHON = """#!/bin/bash
namespaces=({namespaces})
if [[ " $* " == *" hpcabm.cluster.worker "* ]]; then
    host=$((1 + ${{SLURM_JOB_ID:-0}} % {workers}))
elif ((${{SLURM_PROCID:-0}} > 1)); then
    host=$((1 + SLURM_PROCID % {workers}))
else
    host=0
fi
PATH={commands}:$PATH exec nsenter --net="${{namespaces[host]}}" {python} "$@"
"""


class Hosts:
    """Host 0 is the driver's, and has the switch. Hosts 1 to `workers` each have one link to that.

    Attributes:
        python: Runs Python on a host. Worker jobs take turns by their id, and an allocation's workers by their
            rank. All else runs on the driver's host, from which the batch commands reach the test's own SLURM.
        profile_keys: What a profile needs for that, as TOML.
    """

    def __init__(self, folder, workers=2):
        self.folder, self.workers = folder, workers
        self.holders = []
        self.python = folder / "python"
        interface = f'"{INTERFACE}"'
        self.profile_keys = {"python": f'"{self.python}"', "driver_interface": interface, "worker_interface": interface}

    def __enter__(self):
        has_tools = all(shutil.which(tool, path=PATH) for tool in ("ip", "unshare", "nsenter"))
        if not has_tools or subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
            pytest.skip("network namespaces need root, iproute2 and util-linux")
        try:
            self._make_network()
            self._write_scripts()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for holder in self.holders:
            holder.communicate()

    def start(self, *arguments, **options):
        """Start the hpcabm command on the driver's host, as `tests.helpers.start` does here."""
        command = [self.python, "-m", "hpcabm", *map(str, arguments)]
        return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True, **options)

    def cut(self, host):
        """Lose every packet to and from a worker's host. Neither side is told."""
        self._ip(DRIVER, f"link set port{host} nomaster")

    def restore(self, host):
        self._ip(DRIVER, f"link set port{host} master {INTERFACE}")

    def host_of(self, pid):
        """Return the host on which a live process runs."""
        namespaces = [self._namespace(host).readlink() for host in range(self.workers + 1)]
        return namespaces.index(Path(f"/proc/{pid}/ns/net").readlink())

    def _namespace(self, host):
        return Path(f"/proc/{self.holders[host].pid}/ns/net")

    def _ip(self, host, words):
        command = ["nsenter", f"--net={self._namespace(host)}", shutil.which("ip", path=PATH), *words.split()]
        subprocess.run(command, check=True)

    def _make_network(self):
        for host in range(self.workers + 1):
            hold = ["unshare", "--net", "sh", "-c", "echo made; exec cat"]  # Until the test closes the pipe, or dies.
            self.holders.append(subprocess.Popen(hold, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
            assert self.holders[host].stdout.readline() == b"made\n"
            if host == DRIVER:
                # Without an address of its own, a bridge takes the lowest of its ports', which a cut would change.
                self._ip(DRIVER, f"link add {INTERFACE} address 02:00:00:00:00:01 type bridge")
            else:
                self._ip(DRIVER, f"link add port{host} type veth peer name {INTERFACE} netns {self.holders[host].pid}")
                self._ip(DRIVER, f"link set port{host} master {INTERFACE} up")
            self._ip(host, f"address add 192.0.2.{host + 1}/24 dev {INTERFACE}")
            self._ip(host, f"link set {INTERFACE} up")
            self._ip(host, "link set lo up")

    def _write_scripts(self):
        commands = self.folder / "bin"
        commands.mkdir(parents=True)
        text = PYTHON.format(
            namespaces=" ".join(str(self._namespace(host)) for host in range(self.workers + 1)),
            workers=self.workers,
            commands=shlex.quote(str(commands)),
            python=shlex.quote(sys.executable),
        )
        scripts = {self.python: text}
        for name in BATCH_COMMANDS:
            if real := shutil.which(name):
                scripts[commands / name] = f'#!/bin/sh\nexec nsenter --net=/proc/{os.getpid()}/ns/net {real} "$@"\n'
        for file, text in scripts.items():
            file.write_text(text)
            file.chmod(0o755)
