import subprocess
import sys

CONTEND = """
import sys
from pathlib import Path
from hpcabm.store.claim import Claim
from hpcabm.store.place import Place
print("ready", flush=True)
sys.stdin.readline()
try:
    Claim(Path(sys.argv[1]), Path("store"), Place.of(Path(sys.argv[1])))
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
