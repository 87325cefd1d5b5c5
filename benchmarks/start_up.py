"""How soon the command answers, and how soon it first calls the model."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from benchmarks.common import HPCABM, verdict

IMPORTS = "import distributed, xarray, numba"
NOTE_FIRST_RUN = """
import os
unnoted = simulate

def simulate(params, block, rng):
    if not os.path.exists({note!r}):
        open({note!r}, "w").close()
    return unnoted(params, block, rng)
"""


def milliseconds(*command: object, rounds: int = 11) -> float:
    times = []
    for _ in range(rounds):
        started = time.perf_counter()
        subprocess.run(list(map(str, command)), stdout=subprocess.DEVNULL, check=True)
        times.append(1000 * (time.perf_counter() - started))
    return median(times)


def milliseconds_to_first_run() -> float:
    """Time the job of `hpcabm init` on its default workers."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        subprocess.run([*HPCABM, "init", folder], stdout=subprocess.DEVNULL, check=True)
        note, model = folder / "first", folder / "model.py"
        model.write_text(model.read_text() + NOTE_FIRST_RUN.format(note=str(note)))
        started = time.perf_counter()
        with subprocess.Popen([*HPCABM, "run", "job.toml"], cwd=folder, stderr=subprocess.DEVNULL) as driver:
            while not note.exists() and driver.poll() is None:
                time.sleep(0.01)
            taken = 1000 * (time.perf_counter() - started)
            driver.terminate()
        if not note.exists():
            raise SystemExit("The job ended before its first run.")
        return taken


def main() -> bool:
    own, bare = milliseconds(Path(sys.executable).with_name("hpcabm"), "--help"), milliseconds(sys.executable, "-c", "")
    print(f"That is {own / bare:.1f} times a Python that does nothing")
    met = verdict("hpcabm --help: milliseconds", own, most=300)
    # Taken in turns, so that a slow spell of the machine meets both.
    pairs = [(milliseconds_to_first_run(), milliseconds(sys.executable, "-c", IMPORTS, rounds=1)) for _ in range(11)]
    first, imports = map(median, zip(*pairs, strict=True))
    print(f"The first model run comes after {first:.0f} ms, and `{IMPORTS}` takes {imports:.0f} ms")
    return verdict("to the first model run: times those imports", first / imports, most=3) and met


if __name__ == "__main__":
    sys.exit(not main())
