"""Ways to freeze the processes of a study that a test has started, and to leave none behind."""

import signal
from contextlib import contextmanager, suppress

import psutil

STALL = "DASK_HPCABM__STALL_SECONDS"
"""The variable that shortens the stall limit."""


def family(pid):
    return [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]


def send(processes, number):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)


@contextmanager
def frozen(processes):
    send(processes, signal.SIGSTOP)
    try:
        yield
    finally:
        send(reversed(processes), signal.SIGCONT)


@contextmanager
def running(driver):
    """Kill a driver and its descendants if the test leaves them running."""
    try:
        yield driver
    finally:
        if driver.poll() is None:
            send(family(driver.pid), signal.SIGKILL)
            driver.wait()


def assert_succeeds(driver, seconds=60):
    assert driver.wait(seconds) == 0, driver.stderr.read()
