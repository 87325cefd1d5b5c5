"""The study's context as it lives on a Dask worker."""

import gc
import multiprocessing
import pickle
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from distributed import WorkerPlugin, get_worker
from distributed.core import Status
from threadpoolctl import threadpool_limits

from hpcabm.base.errors import InputError
from hpcabm.engine.tasks import Outcome, Task, perform
from hpcabm.models.global_random import keep_dask_off_globals
from hpcabm.models.sentinel import marking

_threads = threading.local()


class Resident(WorkerPlugin):
    """Holds the pickled context, so that a task carries only its own requests."""

    def __init__(self, name: str, packed: bytes) -> None:
        self.name, self.packed = name, packed
        self.is_warm = False

    def setup(self, worker: Any) -> None:
        """Load the model. Its errors come with the first task.

        A worker that joins a running study warms up too, before it is given work that others could do sooner.
        One that was there before the study first tries the model, so that a fault in it shows at once.
        """
        keep_dask_off_globals()
        with suppress(Exception), _allowing_children(worker):
            first = pickle.loads(self.packed)[0]
            first.load_models()
            if worker.status != Status.running:
                self.warm_up(first)

    def warm_up(self, scenario: Any) -> None:
        """Import and compile what the study needs, so that a task's time is the model's."""
        self.is_warm = True
        with suppress(Exception):
            scenario.warm_up()
        if not gc.get_freeze_count():  # A model of many objects would make Python look through all our imports too.
            gc.freeze()


class Sealed:
    """Wraps a task, so that Dask does not search it for futures."""

    def __init__(self, task: Task) -> None:
        self.task = task


def perform_resident(name: str, sealed: Sealed) -> Outcome:
    """Do a task. Each thread unpacks its own context, since models keep state between calls."""
    with _allowing_children(get_worker()):
        return _perform(name, sealed.task)


@contextmanager
def _allowing_children(worker: Any) -> Iterator[None]:
    """Let the model start processes, which end with the worker unless they might be those of others' tasks."""
    if worker.nanny:  # It starts its worker as a daemon, which Python forbids to have children.
        multiprocessing.current_process().daemon = False
    with marking(only_if=bool(worker.nanny) and worker.state.nthreads == 1):
        yield


def _perform(name: str, task: Task) -> Outcome:
    plugin = get_worker().plugins.get(name)
    if not isinstance(plugin, Resident):  # The study has ended, or this worker is still joining.
        return Outcome(lost=True)
    if getattr(_threads, "name", None) != name:
        try:
            _threads.context, _threads.name = pickle.loads(plugin.packed), name
        except Exception as error:
            mend = "Install the same packages there, or name the model as 'file.py:name'."
            return Outcome(error=InputError(f"A worker cannot load the job's code ({error}). {mend}"))
        threadpool_limits(1)
    if not (plugin.is_warm or task.is_aside):
        plugin.warm_up(_threads.context[0])
        threadpool_limits(1)  # Also for the libraries that this has loaded.
    return perform(task, _threads.context)
