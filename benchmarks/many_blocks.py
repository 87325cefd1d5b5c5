"""The memory that the default estimator takes for 2,000 blocks of 4 periods."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import HPCABM, measured, verdict

BLOCKS, PERIODS = 2000, 4
MODEL = """
import numpy as np
from scipy.special import ndtri

class Walk:
    lanes = {lanes}

    def __init__(self, blocks):
        self.periods = np.arange(1, blocks[0].periods + 1, dtype=np.uint64)[:, None]

    def simulate_batch(self, params, seeds):
        bits = seeds[:, None, :] + self.periods * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        steps = ndtri(((bits >> np.uint64(11)) + 0.5) / 2**53)
        return {{"y": (params["level"] + params["spread"] * steps.cumsum(axis=1)).reshape(-1, seeds.shape[1])}}
"""
JOB = """
model.name = "model.py:Walk"
parameters = { level = [-2, 3], spread = [0.1, 2] }
data = { path = "data.csv", block = "firm", time = "year", outputs = ["y"] }
study.kind = "estimate"
"""


def write_job(folder: Path, lanes: int, blocks: int) -> Path:
    """With 2 lanes, the study has the same design as that of a plain function."""
    walks = 1 + 0.5 * np.random.default_rng(0).normal(size=(blocks, PERIODS)).cumsum(axis=1)
    index = pd.MultiIndex.from_product([range(blocks), range(PERIODS)], names=["firm", "year"])
    pd.DataFrame({"y": walks.ravel()}, index).to_csv(folder / "data.csv")
    (folder / "model.py").write_text(MODEL.format(lanes=lanes))
    (folder / "job.toml").write_text(JOB)
    return folder / "job.toml"


def megabytes(lanes: int, workers: int, blocks: int = BLOCKS) -> float:
    with tempfile.TemporaryDirectory() as name:
        job = write_job(Path(name), lanes, blocks)
        return measured(*HPCABM, "run", job, "--out", Path(name, "out"), "--workers", workers, "--quiet").own_megabytes


def main() -> bool:
    baseline = megabytes(2, 0, blocks=20)
    print(f"20 blocks take {baseline:.0f} MB")
    met = True
    for lanes, workers in [(2, 0), (32, 0), (2, 2), (32, 2)]:
        peak = megabytes(lanes, workers)
        what = f"MB in the driver: {lanes} lanes, {workers} workers ({peak / baseline:.1f} times that)"
        met &= verdict(what, peak, most=700)
    return met


if __name__ == "__main__":
    sys.exit(not main())
