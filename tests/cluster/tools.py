"""Studies that last for as long as a test needs, and ways to watch the queue."""

import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

from hpcabm.report.status import read_status
from hpcabm.store.store import Store
from tests.cluster.guards import secrets_left
from tests.helpers import ROOT, assert_same_numbers, calls, run, wait_for, write_job


def slurm_command(*command):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True).stdout


def queue(role=""):
    """Return the state of each job by its id."""
    time.sleep(0.1)
    rows = [line.split(maxsplit=2) for line in slurm_command("squeue", "-h", "--array", "-o", "%i %T %j").splitlines()]
    return {id_: state for id_, state, name in rows if name.endswith(role)}


def profile(folder, base="local.toml", driver="", **changes):
    """Copy one of the repository's profiles, with some keys changed to the given TOML."""
    head, _, tail = (ROOT / "slurm" / base).read_text().partition("[driver]")
    lines = [line for line in head.splitlines() if line.partition(" =")[0] not in changes]
    lines += [f"{key} = {value}" for key, value in changes.items()]
    path = folder / "profile.toml"
    path.write_text("\n".join([*lines, "[driver]" + tail, driver]))
    return path


@dataclass
class Study:
    """A job that crawls until `release`, and its result from a local run."""

    folder: Path
    extra: str = ""

    def __post_init__(self):
        self.out, self.log, self.gate = (self.folder / name for name in ("out.zarr", "calls.log", "gate"))
        slow = f"time.sleep(0.3 * os.path.exists({str(self.gate)!r}))\n{self.extra}"
        self.job = write_job(self.folder, extra=slow, model=f"options = {{ log = '{self.log}' }}", replicates=8)
        run(self.job, self.folder / "twin.zarr")
        self.log.unlink()
        self.gate.touch()
        self.seen = set()

    def release(self):
        self.gate.unlink(missing_ok=True)

    def status(self):
        return read_status(Store(self.out))

    def processes(self):
        """Those of workers; `submit` tries the model too, outside any task."""
        return {pid for _, pid, task in calls(self.log) if task}

    def wait_for_new_workers(self, number=1, seconds=120):
        wait_for(lambda: len(self.processes() - self.seen) >= number, seconds)
        self.seen = self.processes()

    def assert_ends_like_its_twin(self, seconds=200, queue=queue):
        self.release()
        wait_for(lambda: not queue(), seconds)
        assert self.status()["state"] == "complete", self.logs()
        assert_same_numbers(self.out, self.folder / "twin.zarr")
        assert not secrets_left()

    def logs(self):
        files = [*self.out.glob("driver/files/logs/*"), *Path.cwd().glob("hpcabm*")]
        return "\n".join(f"{file.name}:\n{file.read_text()[-3000:]}" for file in files)
