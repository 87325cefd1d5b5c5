"""A sweep of one Mesa model on two processes, through hpcabm and through `batch_run`."""

import sys
import tempfile
import time
from importlib.metadata import version

import hpcabm
from benchmarks.common import ROOT, verdict
from benchmarks.peers.environment import in_own_environment

GENEROSITY = [0.2, 0.4, 0.6, 0.8]
SWEEPS = {"short runs": {"n": 100, "steps": 100, "runs": 800}, "long runs": {"n": 2000, "steps": 500, "runs": 8}}
EMPTY = {"n": 2, "steps": 2, "runs": 1}
ROUNDS = 3


def through_hpcabm(sweep: dict) -> dict:
    job = hpcabm.Job(
        model=f"{ROOT}/benchmarks/peers/wealth.py:Wealth",
        parameters={"n": sweep["n"]},
        design={"periods": sweep["steps"]},
        study={"kind": "simulate", "runs": sweep["runs"], "outputs": ["poor"]},
        vary={"parameters.generosity": GENEROSITY},
    )
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        result = hpcabm.run(job, f"{folder}/out.zarr", workers=2, progress=False)
        return {"seconds": time.perf_counter() - started, "poor": result.tables["means"]["mean"][..., -1].mean().item()}


def through_batch_run(sweep: dict, period: int) -> dict:
    given = sweep | {"generosity": GENEROSITY, "period": period}
    return in_own_environment(f"mesa[network]=={version('mesa')}", "with_batch_run.py", given)


def main() -> bool:
    ways = {
        "hpcabm": through_hpcabm,
        "batch_run, every step": lambda sweep: through_batch_run(sweep, 1),
        "batch_run, the last step": lambda sweep: through_batch_run(sweep, -1),
    }
    best: dict[tuple[str, str], dict] = {}
    for _ in range(ROUNDS):
        for name, sweep in ({"empty": EMPTY} | SWEEPS).items():
            for way, function in ways.items():
                found = function(sweep)
                best[name, way] = min(best.get((name, way), found), found, key=lambda own: own["seconds"])
    met = []
    for name in SWEEPS:
        net = {way: best[name, way]["seconds"] - best["empty", way]["seconds"] for way in ways}
        for way, seconds in net.items():
            start_up, poor = best["empty", way]["seconds"], best[name, way]["poor"]
            print(f"{name}, {way}: {seconds:.1f} s and {start_up:.1f} s of start-up; {poor:.3f} end without wealth")
        share = 100 * net["hpcabm"] / net["batch_run, every step"]
        met.append(verdict(f"{name}: % of the time of batch_run, with every step kept", share, most=100))
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
