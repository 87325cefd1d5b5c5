"""Where tasks run: in this process, or on the workers of a Dask client."""

import queue
import time
import uuid
from collections import deque
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

from hpcabm.base.errors import InputError, StudyError
from hpcabm.base.signals import interruptible
from hpcabm.engine.tasks import Outcome, Task, perform
from hpcabm.models.sentinel import is_only_thread, marking

STALLED = "hpcabm-stalled"
"""The key in a worker's `extra` by which the scheduler says that it was frozen or cut off when it was removed."""
CLOSE_SECONDS = 2
REGISTRATIONS = 5


class Pool(Protocol):
    """Somewhere to `perform` tasks."""

    def slots(self) -> int:
        """How many tasks can run at once, now."""

    def submit(self, task: Task) -> None:
        """Start or queue a task, without waiting for it."""

    def collect(self, timeout: float) -> list[tuple[str, Outcome]]:
        """Wait up to `timeout` seconds for a task to end, and return the key and outcome of all that have."""

    def close(self) -> None:
        """Give up the tasks that have not ended. The workers stay."""


class InProcess:
    """Runs each task in the driver's own thread, where a debugger can reach the model."""

    def __init__(self, context: Any) -> None:
        self.context = context
        self.waiting: deque[Task] = deque()
        self.is_alone = is_only_thread()  # Asked now, since the model may start threads of its own.

    def slots(self) -> int:
        return 1

    def submit(self, task: Task) -> None:
        self.waiting.append(task)

    def collect(self, timeout: float) -> list[tuple[str, Outcome]]:
        task = self.waiting.popleft()
        with marking(only_if=self.is_alone), interruptible():
            return [(task.key, perform(task, self.context))]

    def close(self) -> None:
        self.waiting.clear()


class DaskPool:
    """Sends the study's context to each worker once, also to workers that join later."""

    def __init__(self, client: Any, context: Any) -> None:
        import cloudpickle

        from hpcabm.engine.resident import Resident

        try:
            packed = cloudpickle.dumps(context)
        except Exception as error:
            raise InputError(
                f"The job's Python objects cannot be sent to workers ({error}). Let them open files and "
                "connections themselves, or run in this process with workers=0."
            ) from None
        self.client, self.name = client, f"hpcabm-{uuid.uuid4().hex}"
        self._register(Resident(self.name, packed))
        self.futures: dict[str, Any] = {}
        self.traces: dict[str, Path | None] = {}
        self.excused: set[str] = set()
        """The keys of tasks whose worker stalled."""
        # Before Python 3.13, a `SimpleQueue` waits for ever if a signal is handled as its timeout runs out.
        self.ended: queue.Queue[tuple[str, Outcome]] = queue.Queue()
        self.counted, self.threads = 0.0, 0

    def _register(self, plugin: Any) -> None:
        """Dask waits for every worker, and fails if one is lost meanwhile."""
        for _ in range(REGISTRATIONS):
            try:
                self.client.register_plugin(plugin)
                return
            except OSError as error:
                reason = error
        raise StudyError(
            f"Workers were lost {REGISTRATIONS} times while they loaded the model ({reason}). "
            "Try --workers 0 to see why."
        )

    def slots(self) -> int:
        if time.monotonic() > self.counted + (1.0 if self.threads else 0.1):
            if self.client.status != "running":
                raise StudyError("The connection to the Dask scheduler was lost.")
            try:
                self.threads = sum(self.client.nthreads().values())
            except OSError as error:
                raise StudyError(f"The connection to the Dask scheduler was lost ({error}).") from None
            self.counted = time.monotonic()
        return self.threads

    def submit(self, task: Task) -> None:
        from hpcabm.engine.resident import Sealed, perform_resident

        future = self.client.submit(perform_resident, self.name, Sealed(task), key=task.key)
        self.futures[task.key] = future
        self.traces[task.key] = task.trace
        self.client.loop.add_callback(self._await, future)

    def collect(self, timeout: float) -> list[tuple[str, Outcome]]:
        ended = []
        with suppress(queue.Empty):
            ended.append(self.ended.get(timeout=timeout))
            while True:
                ended.append(self.ended.get_nowait())
        for key, _ in ended:
            self.futures.pop(key).release()  # Dask would repeat a held task when its worker goes.
            trace = self.traces.pop(key)
            if trace and key in self.excused:  # Or the call in hand would be suspected of killing its worker.
                trace.unlink(missing_ok=True)
            self.excused.discard(key)
        return ended

    async def _await(self, future: Any) -> None:
        """Fetch an outcome on the client's own loop, so that a slow worker holds up no other."""
        from distributed import KilledWorker

        outcome = Outcome(lost=True)
        try:
            # If the worker dies before it hands the outcome over, Dask repeats the task and this waits on.
            outcome = await self.client.gather(future, asynchronous=True)
        except KilledWorker as killed:
            if killed.last_worker.extra.get(STALLED):
                self.excused.add(future.key)
        except CancelledError:
            pass
        except Exception as error:
            outcome = Outcome(error=error)
        self.ended.put((future.key, outcome))

    def close(self) -> None:
        with suppress(Exception):  # The scheduler may be what failed.
            self.client.cancel(list(self.futures.values()), force=True)
            # A worker that is frozen, or whose model holds the GIL, would not answer.
            unregister = self.client.scheduler.unregister_worker_plugin
            self.client.sync(unregister, name=self.name, callback_timeout=CLOSE_SECONDS)
