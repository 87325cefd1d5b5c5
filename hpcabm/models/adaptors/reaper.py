"""A process group for a worker's programs, and a scratch folder, that both end when the worker does.

A killed worker cannot tidy up. So the group's leader is a tiny process that waits on a pipe from the worker,
and when that closes, for whatever reason, removes the folder and kills the group.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

from hpcabm.models.sentinel import unmarked

_WATCH = (
    "import os, shutil, signal, sys; signal.signal(signal.SIGTERM, signal.SIG_IGN); sys.stdin.read(); "
    "shutil.rmtree(sys.argv[1], True); os.killpg(0, signal.SIGKILL)"
)


class Reaper:
    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="hpcabm-run-"))
        quiet: Any = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        watch = [sys.executable, "-I", "-S", "-c", _WATCH, str(self.folder)]
        with unmarked():
            self.leader: Any = subprocess.Popen(watch, stdin=subprocess.PIPE, process_group=0, **quiet)
        self.end = weakref.finalize(self, _end, self.leader, self.folder)

    def start(self, words: list[str], **options: Any) -> "subprocess.Popen[bytes]":
        return subprocess.Popen(words, process_group=self.leader.pid, **options)

    @property
    def is_alive(self) -> bool:
        return self.end.alive and self.leader.poll() is None


def _end(leader: "subprocess.Popen[bytes]", folder: Path) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(leader.pid, signal.SIGKILL)
    leader.communicate()
    shutil.rmtree(folder, ignore_errors=True)
