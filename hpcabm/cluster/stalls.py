"""The scheduler's watch for workers that have stopped without ending: frozen, on a hung node, or cut off.

Dask's heartbeats cannot tell those from a model that holds the GIL. So when a worker has been silent for half the
limit, the scheduler asks its nanny, which runs no model, over a line that `vouching.py` keeps. If the nanny has not
vouched for it by the limit, the worker is removed, and its tasks are lost through no fault of theirs. Workers whose
heartbeats arrive cost no message.

Silence is counted in looks, not read from a clock, so a scheduler that was itself busy, paused or asleep blames nobody.
"""

import asyncio
import time
from contextlib import suppress
from typing import Any

import dask

from hpcabm.engine.pools import STALLED

STALL_SECONDS = 60.0
LOOKS = 20
"""How many fit into the limit."""
LINE = "hpcabm_vouch"


def stall_seconds() -> float:
    """Return the limit, which Dask's configuration may change."""
    return float(dask.config.get("hpcabm.stall-seconds", STALL_SECONDS))


class StallWatch:
    def __init__(self, scheduler: Any) -> None:
        self.scheduler = scheduler
        self.limit = stall_seconds()
        self.lines: dict[str, Any] = {}
        """By the nanny's address."""
        self.nannies: set[str] = set()
        """Those that have had a line, and have not taken their leave."""
        self.silences: dict[str, tuple[float, int]] = {}
        """By the worker's address: its last sign of life, and the looks since."""

    async def keep(self) -> None:
        pause = self.limit / LOOKS
        while True:
            before = time.monotonic()
            await asyncio.sleep(pause)
            if time.monotonic() - before < 2 * pause:  # Or else signs of life may still wait to be read.
                await self._look()

    async def serve(self, comm: Any, nanny: str, worker: str | None) -> None:
        """Hold a nanny's line. `worker` is the one that it takes to have joined."""
        self.lines[nanny] = comm
        self.nannies.add(nanny)
        try:
            await comm.write({"scheduler": self.scheduler.id, "knows": worker in self.scheduler.workers})
            while True:
                said = await comm.read()
                if said.get("leaves"):
                    self.nannies.discard(nanny)
                elif known := self.scheduler.workers.get(said["worker"]):
                    known.last_seen = time.time()
        except OSError:
            comm.abort()
        finally:
            if self.lines.get(nanny) is comm:
                del self.lines[nanny]

    async def dismiss(self) -> bool:
        """Tell all nannies to leave, and return whether they did within half the limit."""
        for line in list(self.lines.values()):
            with suppress(OSError):
                await line.write({"do": "leave"})
        deadline = time.monotonic() + self.limit / 2
        while self.nannies and time.monotonic() < deadline:
            await asyncio.sleep(0.1)
        return not self.nannies

    def note_removal(self, address: str) -> None:
        """Excuse the tasks of a worker that had long been silent when something else ended it or its connection."""
        worker = self.scheduler.workers.get(address)
        if worker and time.time() - worker.last_seen > 0.75 * self.limit:
            worker.extra[STALLED] = True

    async def _look(self) -> None:
        earlier, self.silences = self.silences, {}
        suspects = []
        for address, worker in self.scheduler.workers.items():
            seen, looks = earlier.get(address, (None, 0))
            looks = looks + 1 if seen == worker.last_seen else 0
            self.silences[address] = worker.last_seen, looks
            if looks >= LOOKS // 2 - 1:
                suspects.append((worker, looks))
        for worker, looks in suspects:
            if looks < LOOKS - 1:
                await self._tell_nanny(worker, "vouch")
            else:
                await self._give_up(worker)

    async def _give_up(self, worker: Any) -> None:
        stream = self.scheduler.stream_comms.get(worker.address)
        if stream is None:
            return
        worker.extra[STALLED] = True
        await self.scheduler.remove_worker(worker.address, stimulus_id=f"stalled-{time.time()}", close=False)
        stream.abort()  # If it wakes, nothing that it says is heard.
        await self._tell_nanny(worker, "replace")

    async def _tell_nanny(self, worker: Any, what: str) -> None:
        """This does not wait: Dask's `write` only fills a buffer."""
        if line := self.lines.get(worker.nanny):
            with suppress(OSError):
                await line.write({"do": what, "worker": worker.address, "pid": worker.pid})
