"""A time limit for a wait, which a pause of this process does not use up."""

import time
from collections.abc import Callable

from hpcabm.models.sentinel_process import MOST_A_TICK, TICK_SECONDS


class Countdown:
    def __init__(self, seconds: float) -> None:
        self.left = seconds
        self.then = time.monotonic()

    def is_over(self) -> bool:
        """Count the time since the last call, as far as it cannot have been a pause."""
        now = time.monotonic()
        self.left -= min(now - self.then, MOST_A_TICK)
        self.then = now
        return self.left <= 0

    def wait(self, happens_within: Callable[[float], object]) -> bool:
        """Return whether something happens in time. The argument waits for it, for at most the given seconds."""
        while not happens_within(min(max(self.left, 0), TICK_SECONDS)):
            if self.is_over():
                return False
        return True
