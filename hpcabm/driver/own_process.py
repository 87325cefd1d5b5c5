"""Runs and fits in the user's own process."""

from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from hpcabm.models.global_random import keep_dask_off_globals, leaving_globals_alone


@contextmanager
def like_a_worker() -> Iterator[None]:
    """Give the numbers that a worker would, and leave the user's generators as they were."""
    keep_dask_off_globals()  # The user may have a client of their own here.
    with threadpool_limits(1), leaving_globals_alone():
        yield
