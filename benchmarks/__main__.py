"""Run every benchmark, or those that are named, each in a process of its own."""

import subprocess
import sys

ALL = (
    "start_up",
    "dilemma_kernel",
    "cascade_kernel",
    "paper_bootstrap",
    "busy_workers",
    "large_panel",
    "csv_load",
    "steady_state",
    "query",
    "regression",
    "posterior",
    "scale",
    "large_store",
    "many_blocks",
    "many_workers",
    "scheduler_calls",
    "time_left",
    "peers.sweep",
    "peers.calibration",
    "peers.posterior",
    "peers.sensitivity",
)

missed = []
for name in sys.argv[1:] or ALL:
    print(f"\n{name}", flush=True)
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode:
        missed.append(name)
sys.exit(f"\nA target was missed in: {', '.join(missed)}" if missed else 0)
