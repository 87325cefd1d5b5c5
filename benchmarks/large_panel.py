"""Reading a panel of 5 million rows in a process of its own, beside pandas merely parsing the same file."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import verdict

SHAPE = 500, 100, 100
MEASURE = """
import resource, sys, time
from pathlib import Path
import pandas as pd
from hpcabm.data.long import read_panel
from hpcabm.data.settings import DataSettings
path, started = Path(sys.argv[1]), time.monotonic()
columns = dict(path=path, block="firm", unit="worker", time="year", outputs=["wage"], inputs=["hours"])
{call}
print(time.monotonic() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
"""
OURS = "assert read_panel(path, DataSettings.read(columns)).exists.sum() == 5_000_000"
WRITE = "import sys; from benchmarks.large_panel import write; write(sys.argv[1])"


def write(folder: str) -> None:
    rng = np.random.default_rng(0)
    firm, year, worker = np.indices(SHAPE).reshape(3, -1)[:, rng.permutation(np.prod(SHAPE))]
    frame = pd.DataFrame(
        {"firm": firm, "year": 1900 + year, "worker": "w" + pd.Series(100 * firm + worker).astype(str)}
    )
    frame = frame.assign(hours=rng.integers(60, size=len(frame)), wage=rng.lognormal(size=len(frame)))
    frame.to_csv(Path(folder) / "plain.csv", index=False)
    frame.to_csv(Path(folder) / "decimal-commas.csv", index=False, sep=";", decimal=",")
    frame.to_parquet(Path(folder) / "panel.parquet")


def measure(call: str, path: Path) -> list[float]:
    return [float(x) for x in subprocess.check_output([sys.executable, "-c", MEASURE.format(call=call), path]).split()]


def main() -> bool:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-c", WRITE, folder], check=True)  # A child would inherit our peak memory.
        baseline, megabytes = measure("pd.read_csv(path)", Path(folder) / "plain.csv")
        print(f"pandas.read_csv alone: {baseline:.1f} s, {megabytes:,.0f} MB")
        met = []
        for path in sorted(Path(folder).iterdir()):
            seconds, megabytes = measure(OURS, path)
            met.append(verdict(f"{path.name}: seconds, {seconds / baseline:.1f} times those", seconds, most=30))
            met.append(verdict(f"{path.name}: MB", megabytes, most=2000))
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
