"""What a process runs on."""

import math
import platform
import re
import socket
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import NamedTuple

import numpy as np

MISSING = "none"


class Node(NamedTuple):
    host: str
    type: str
    software: dict[str, str]


def this_node(packages: Iterable[str]) -> Node:
    return Node(socket.gethostname(), machine_type(), software(packages))


@cache
def cpu_name() -> str:
    with suppress(OSError):
        if found := re.search(r"^(?:model name|CPU part)\s*: (.+)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE):
            return found[1]
    return platform.processor() or platform.machine()


@cache
def machine_type() -> str:
    """Name the CPU, with a digest of its last bits: NumPy, BLAS and the C library choose their code by the CPU."""
    x = np.arange(1, 1025) / 97
    square = x.reshape(32, 32)
    results = [function(x) for function in (np.exp, np.log, np.sin, np.tanh, np.log1p)]
    results += [np.array([function(value) for value in x]) for function in (math.exp, math.log)]
    results += [x**0.37, square @ square]
    digest = sha256(b"".join(result.tobytes() for result in results)).hexdigest()
    return f"{cpu_name()} (arithmetic {digest[:6]})"


def software(packages: Iterable[str]) -> dict[str, str]:
    """Return the versions of Python and of these packages."""
    return {"python": platform.python_version()} | {name: _version(name) for name in packages}


def differences(one: Mapping[str, str], other: Mapping[str, str]) -> str:
    """Spell where two sets of versions differ: `numpy 2.1 and 2.3`."""
    pairs = {name: (one.get(name, MISSING), other.get(name, MISSING)) for name in {**one, **other}}
    listed = [f"{name} {first} and {second}" for name, (first, second) in pairs.items() if first != second]
    return "; ".join(listed[:10]) + (f"; and {len(listed) - 10} more" if len(listed) > 10 else "")


@cache
def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return MISSING
