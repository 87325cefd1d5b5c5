"""The generators that a model may draw from without being given them."""

import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np


def seed_globals(seed: int) -> None:
    """Seed `random`, `numpy.random` and, if anything has loaded Numba, its copies of them, all differently."""
    random.seed(seed + 2**64)
    np.random.seed((seed ^ seed >> 32 ^ 0x5BD1E995) & 0xFFFFFFFF)  # noqa: NPY002
    if "numba" in sys.modules:
        _compiled_seeding()((seed ^ seed >> 32 ^ 0x27D4EB2F) & 0xFFFFFFFF)


def _seed_inside(seed: int) -> None:
    np.random.seed(seed)  # noqa: NPY002
    random.seed(seed ^ 0x165667B1)


@cache
def _compiled_seeding() -> Any:
    from numba import njit

    return njit(cache=True)(_seed_inside)


@contextmanager
def leaving_globals_alone() -> Iterator[None]:
    """Runs in the user's own process must not change what the user draws next."""
    before = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(before[0])
        np.random.set_state(before[1])  # noqa: NPY002
