"""The generators that a model may draw from without being given them."""

import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

_DASK = ("dask.sizeof", "distributed.", "tornado.")
"""How the names of the modules begin that Dask runs in threads of its own."""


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


def keep_dask_off_globals() -> None:
    """Give Dask a `random` of its own. It draws at every heartbeat, which would take numbers from the run in hand."""
    own = random.Random()
    draws = {name: getattr(own, name) for name in random.__all__ if hasattr(own, name)}
    stand_ins = {id(getattr(random, name)): draw for name, draw in draws.items()}
    stand_ins[id(random)] = SimpleNamespace(**vars(random) | draws)
    for module in [module for name, module in sys.modules.copy().items() if name.startswith(_DASK)]:
        for name, value in list(getattr(module, "__dict__", {}).items()):
            if id(value) in stand_ins:
                setattr(module, name, stand_ins[id(value)])


@contextmanager
def leaving_globals_alone() -> Iterator[None]:
    """Runs in the user's own process must not change what the user draws next."""
    before = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(before[0])
        np.random.set_state(before[1])  # noqa: NPY002
