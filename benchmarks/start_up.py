"""How soon the command answers, beside a Python that does nothing."""

import subprocess
import sys
import time
from pathlib import Path

from benchmarks.common import verdict


def milliseconds(*command: object) -> float:
    times = []
    for _ in range(11):
        started = time.perf_counter()
        subprocess.run(list(map(str, command)), stdout=subprocess.DEVNULL, check=True)
        times.append(1000 * (time.perf_counter() - started))
    return sorted(times)[len(times) // 2]


def main() -> bool:
    own, bare = milliseconds(Path(sys.executable).with_name("hpcabm"), "--help"), milliseconds(sys.executable, "-c", "")
    print(f"That is {own / bare:.1f} times a Python that does nothing")
    return verdict("hpcabm --help: milliseconds", own, most=300)


if __name__ == "__main__":
    sys.exit(not main())
