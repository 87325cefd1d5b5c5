"""From a CSV file of 5 million rows to a panel, against `pandas.read_csv` merely parsing it, in CPU time."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import best_times, verdict
from hpcabm.data.long import read_panel
from hpcabm.data.settings import DataSettings

SHAPE = 500, 100, 100
COLUMNS = {"block": "firm", "unit": "worker", "time": "year", "outputs": ["wage"], "inputs": ["hours"]}


def files() -> dict[str, pd.DataFrame]:
    """Short cells in order are quickest for pandas, and many names in no order are slowest for hpcabm."""
    rng = np.random.default_rng(0)
    firm, year, worker = np.indices(SHAPE).reshape(3, -1)
    hours = rng.integers(60, size=len(firm))
    wage = rng.lognormal(size=len(firm))
    frame = pd.DataFrame({"firm": firm, "year": 1900 + year, "worker": worker, "hours": hours, "wage": wage})
    named = frame.assign(worker="w" + pd.Series(100 * firm + worker).astype(str))
    gaps = np.where(rng.random(len(firm)) < 0.01, np.nan, wage.round(2))
    return {
        "in order, with short numbers and gaps": frame.assign(wage=gaps),
        "shuffled, with 50,000 named units": named.sample(frac=1, random_state=0),
    }


def ratio(path: Path) -> float:
    data = DataSettings.read({"path": path, **COLUMNS})
    times = best_times({"pandas": lambda: pd.read_csv(path), "hpcabm": lambda: read_panel(path, data)}, seconds=0.01)
    assert read_panel(path, data).exists.sum() == np.prod(SHAPE)
    print(f"pandas.read_csv {times['pandas']:.2f} s, hpcabm {times['hpcabm']:.2f} s")
    return times["hpcabm"] / times["pandas"]


def main() -> bool:
    met = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "panel.csv"
        for name, frame in files().items():
            frame.to_csv(path, index=False)
            met.append(verdict(f"{name}: times pandas", ratio(path), most=5))
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
