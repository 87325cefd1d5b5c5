"""The sweep through `batch_run`. It runs in Mesa's own environment."""

import json
import sys
import time

import mesa
from wealth import Wealth

if __name__ == "__main__":
    given = json.load(sys.stdin)
    started = time.perf_counter()
    rows = mesa.batch_run(
        Wealth,
        {"n": given["n"], "generosity": given["generosity"]},
        number_processes=2,
        iterations=given["runs"],
        data_collection_period=given["period"],
        max_steps=given["steps"] - 1,  # It takes one step more.
        display_progress=False,
    )
    seconds, last = time.perf_counter() - started, max(row["Step"] for row in rows)
    poor = [row["poor"] for row in rows if row["Step"] == last]
    print(json.dumps({"seconds": seconds, "poor": sum(poor) / len(poor)}))
