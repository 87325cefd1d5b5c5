"""A peer's own environment, kept under build/."""

import json
import subprocess
import sys
from typing import Any

from benchmarks.common import ROOT


def in_own_environment(requirement: str, script: str, given: Any) -> Any:
    """Run a script of this folder on `given`, and return the JSON of its last line."""
    folder = ROOT / "build" / "peers" / requirement
    python = folder / "bin" / "python"
    if not (folder / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", requirement], check=True)
        (folder / "installed").touch()
    command = [python, ROOT / "benchmarks" / "peers" / script]
    done = subprocess.run(command, input=json.dumps(given), stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])
