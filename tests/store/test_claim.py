import json
import os
import subprocess
import sys
import time

import pytest

from hpcabm import InputError, StudyError
from hpcabm.store.claim import STALE_SECONDS, Claim

CONTEND = """
import sys
from pathlib import Path
from hpcabm.store.claim import Claim
print("ready", flush=True)
sys.stdin.readline()
try:
    Claim(Path(sys.argv[1]), Path("store"))
    print("won", flush=True)
except ValueError:
    print("refused", flush=True)
sys.stdin.readline()
"""


def test_of_several_drivers_exactly_one_takes_over_from_a_dead_one(tmp_path):
    for _ in range(2):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        drivers = [subprocess.Popen([sys.executable, "-c", CONTEND, tmp_path], **pipes) for _ in range(4)]
        for driver in drivers:
            driver.stdout.readline()
        for driver in drivers:
            driver.stdin.write("go\n")
        outcomes = sorted(driver.stdout.readline().strip() for driver in drivers)
        for driver in drivers:
            driver.kill()
            driver.communicate()
        assert outcomes == ["refused", "refused", "refused", "won"]


def test_a_driver_on_another_machine_holds_the_store_until_its_heartbeat_is_stale(tmp_path):
    first = Claim(tmp_path, tmp_path)
    first.released.set()  # Its heartbeat stops, as if its node had frozen.
    first.file.write_text(json.dumps({"host": "node7", "pid": 1, "machine": "node7", "born": "1"}))
    with pytest.raises(InputError, match="node7"):
        Claim(tmp_path, tmp_path)
    os.utime(first.file, (0, time.time() - STALE_SECONDS - 1))
    Claim(tmp_path, tmp_path).release()
    with pytest.raises(StudyError, match="taken over"):
        first.check()
