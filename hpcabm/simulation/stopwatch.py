"""The two times of a model's call: that on the clock, for which it holds a worker, and that of the CPUs."""

import resource
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

import psutil


@dataclass
class Times:
    """Seconds. `cpu` adds up all threads, and all processes that the model has started."""

    wall: float = 0.0
    cpu: float = 0.0


class Stopwatch:
    """Make it before the model's first call. Processes that are there by then are not the model's."""

    def __init__(self) -> None:
        self.others = set(psutil.Process().children(recursive=True))

    @contextmanager
    def timing(self) -> Iterator[Times]:
        times = Times()
        in_children = self._in_children()
        in_process = time.process_time()
        started = time.perf_counter()
        yield times
        times.wall = time.perf_counter() - started
        times.cpu = time.process_time() - in_process
        times.cpu += max(self._in_children() - in_children, 0)

    def _in_children(self) -> float:
        """A process that has ended counts with its parent, and one that is kept alive by itself."""
        ended = resource.getrusage(resource.RUSAGE_CHILDREN)
        seconds = ended.ru_utime + ended.ru_stime
        for child in set(psutil.Process().children(recursive=True)) - self.others:
            with suppress(psutil.Error):
                own = child.cpu_times()
                seconds += own.user + own.system + own.children_user + own.children_system
        return seconds


@contextmanager
def noting_compilation() -> Iterator[list[float]]:
    """Fill a list with the seconds that Numba takes to compile, which only a first call spends."""
    seconds: list[float] = []
    with ExitStack() as stack:
        if "numba" in sys.modules:
            from numba.core import event

            stack.enter_context(event.install_timer("numba:compiler_lock", seconds.append))
        yield seconds
