"""Ctrl-C, SIGTERM and a closed terminal stop a study between two steps of the driver, never inside a write."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Interrupted(KeyboardInterrupt):
    """A signal stopped the study. The argument is its number."""


class _State(threading.local):
    received: int | None = None
    at_once = False


_state = _State()


@contextmanager
def deferring() -> Iterator[None]:
    """Hold stopping signals until `check`. A second one is raised at once, for whoever cannot wait."""

    def receive(number: int, frame: FrameType | None) -> None:
        again, _state.received = _state.received == number == signal.SIGINT, _state.received or number
        if again or _state.at_once:
            raise Interrupted(number)

    main = threading.current_thread() is threading.main_thread()
    heeded = [n for n in STOPPING if n != signal.SIGHUP or signal.getsignal(n) != signal.SIG_IGN]  # As by nohup.
    before = {number: signal.signal(number, receive) for number in heeded if main}
    try:
        yield
    finally:
        _state.received = None
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)


def check() -> None:
    """Raise if a signal has asked the study to stop."""
    if _state.received is not None:
        raise Interrupted(_state.received)


@contextmanager
def interruptible() -> Iterator[None]:
    """Let a signal break into long work that is safe to abandon."""
    check()
    _state.at_once = True
    try:
        yield
    finally:
        _state.at_once = False
