"""Commands that see the file system as another node would, in a mount namespace of their own."""

import shlex
import subprocess
from functools import cache

import pytest


@cache
def _may_mount():
    try:
        return not subprocess.run(["unshare", "-rm", "mount", "--bind", "/tmp", "/tmp"], capture_output=True).returncode
    except FileNotFoundError:
        return False


def read_only(folder):
    return [["mount", "--bind", folder, folder], ["mount", "-o", "remount,ro,bind", folder]]


def elsewhere(folder, place):
    """Show `folder` at `place`, and nothing where it was."""
    place.mkdir(exist_ok=True)
    return [["mount", "--bind", folder, place], ["mount", "-t", "tmpfs", "none", folder]]


def under(mounts, command):
    if not _may_mount():
        pytest.skip("this user may not make a mount namespace")
    script = " && ".join(shlex.join(map(str, words)) for words in [*mounts, command])
    return subprocess.run(["unshare", "-rm", "sh", "-c", script], capture_output=True, text=True, timeout=170)
