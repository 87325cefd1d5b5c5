"""What the driver and its scheduler spend on one kept run, in tasks as large as those of 5,000 workers.

In `many_workers` that is a small difference of two large sums. Here the runs are most of the sum, and all of it is
charged to them.
"""

import os
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

from benchmarks.many_workers import WORKERS, batch_job, study

RUNS, SLEEP = 200_000, 0.0005


def main() -> bool:
    # Runs of 0.1 s are spread, and so pass through the driver. These would travel whole.
    with tempfile.TemporaryDirectory() as name, patch.dict(os.environ, HPCABM_PACKING="spread"):
        folder = Path(name)
        with batch_job(folder, 6) as client:
            study(client, folder, SLEEP, 2000 * SLEEP / WORKERS)  # Every worker imports what it needs.
            spent = study(client, folder, SLEEP, RUNS * SLEEP / WORKERS)
    seconds = spent.driver + spent.scheduler
    print(f"{spent.runs:,} runs in {spent.tasks:,} tasks took {seconds:.2f} s of the driver's and the scheduler's CPU")
    print(f"That is {1000 * seconds / spent.runs:.4f} ms for a run, with its share of the tasks and heartbeats")
    return True


if __name__ == "__main__":
    sys.exit(not main())
