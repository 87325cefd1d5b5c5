"""Ten million kept runs, read and resumed by processes whose memory is capped at a quarter of their size."""

import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import HPCABM, measured, verdict

RUNS, PERIODS, CAP = 10_000_000, 50, 10**9
MODEL = """
from pathlib import Path
import numpy as np

class Walk:
    lanes, outputs = 1024, ["y"]

    def __init__(self, blocks):
        self.periods = blocks[0].periods

    def simulate_batch(self, params, seeds):
        Path(params["sign"]).touch()
        return {"y": np.random.default_rng(seeds[0, 0]).normal(size=(self.periods, self.lanes)).cumsum(axis=0)}
"""
SPREAD = "import hpcabm, sys; assert 7 < hpcabm.open(sys.argv[1]).tree['scenario_0/simulate/runs'].std('run').max() < 8"


def main() -> bool:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        job, store, sign, panel = (folder / own for own in ("job.toml", "out.zarr", "sign", "panel.csv"))
        capped = ("env", "OPENBLAS_NUM_THREADS=1", "prlimit", f"--data={CAP}")

        def ask_for(runs: int) -> None:
            tables = f'design.periods = {PERIODS}\nstudy = {{ kind = "simulate", runs = {runs} }}'
            job.write_text(f'model = {{ name = "model.py:Walk", options.sign = "{sign}" }}\n{tables}')

        (folder / "model.py").write_text(MODEL)
        ask_for(RUNS)
        run = (*capped, *HPCABM, "run", job, "--out", store, "--workers", 2, "--quiet")
        resume = (*capped, *HPCABM, "resume", store, "--workers", 2, "--quiet")
        used = {"run": measured(*run)}
        sizes = [file.stat().st_size for file in store.rglob("*") if file.is_file()]
        print(f"{RUNS:,} runs take {sum(sizes) / 1e9:.1f} GB in {len(sizes):,} files; the cap is {CAP / 1e9:g} GB")
        used["status"] = min(measured(*capped, *HPCABM, "status", store) for _ in range(3))
        used["report"] = measured(*capped, *HPCABM, "report", store, "--html", folder / "report.html")
        used["report --csv, until 200 MB are written"] = measured(
            *capped,
            *HPCABM,
            "report",
            store,
            "--csv",
            folder,
            until=lambda: panel.exists() and panel.stat().st_size > 2e8,
        )
        used["xarray: the spread over all runs"] = measured(*capped, sys.executable, "-c", SPREAD, store)
        used["resume when finished, which checks every run"] = measured(*resume)
        ask_for(2 * RUNS)
        for what, command in (("run with more runs, until new work", run), ("resume, until new work", resume)):
            sign.unlink()
            used[what] = measured(*command, until=sign.exists)
        started = time.perf_counter()
        sum(len(file.read_bytes()) for file in store.rglob("c.*"))
        print(f"Baseline: reading the files, undecoded, takes {time.perf_counter() - started:.1f} s")
    for what, own in used.items():
        print(f"{what:<50}{own.seconds:>7.1f} s{own.own_megabytes:>7.0f} MB")
    quick = verdict("status: seconds", used["status"].seconds, most=2)
    return verdict("resume: seconds until new work", used["resume, until new work"].seconds, most=30) and quick


if __name__ == "__main__":
    sys.exit(not main())
