"""A nanny's line to the scheduler, on which it answers for its worker. `stalls.py` holds the other end.

Nannies are given this module as a preload, so that the line is there while a worker still loads the model.
"""

import asyncio
import os
import signal
import time
from contextlib import suppress
from typing import Any

import psutil
from distributed.comm import connect, get_address_host_port
from distributed.core import Status

from hpcabm.cluster.stalls import LINE, LOOKS, stall_seconds

REDIAL_SECONDS = 300
"""For how long a nanny whose line has broken tries to reach the scheduler again."""
DIAL_SECONDS = 5


def dask_setup(nanny: Any) -> None:
    nanny.voucher = Voucher(nanny)


def dask_teardown(nanny: Any) -> None:
    nanny.voucher.close()


def kill_worker(nanny: Any) -> None:
    if pid := nanny.pid:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)


class Voucher:
    """`line` is a task that is done when the scheduler has gone for good, or the nanny has closed."""

    def __init__(self, nanny: Any) -> None:
        self.nanny = nanny
        self.scheduler_id: str | None = None
        self.line = asyncio.ensure_future(self._keep_line())
        self.starts = asyncio.ensure_future(self._watch_starts())

    def close(self) -> None:
        self.line.cancel()
        self.starts.cancel()

    async def _keep_line(self) -> None:
        while comm := await self._dial():
            try:
                await self._answer(comm)
                return
            except OSError:  # Under TLS, a timeout looks just like a scheduler that has ended.
                await asyncio.sleep(0.2)
            finally:
                comm.abort()

    async def _dial(self) -> Any:
        """Return a new connection, or `None` if the scheduler has ended or stays out of reach."""
        address = self.nanny.scheduler_addr
        for _ in range(REDIAL_SECONDS // DIAL_SECONDS):
            next_try = time.monotonic() + DIAL_SECONDS
            try:
                # Dask's `connect` would not say that the port is closed, but try on.
                _, knock = await asyncio.wait_for(
                    asyncio.open_connection(*get_address_host_port(address)), DIAL_SECONDS
                )
                knock.close()
                return await connect(address, **self.nanny.connection_args)
            except ConnectionRefusedError:
                return None
            except OSError:
                await asyncio.sleep(next_try - time.monotonic())
        return None

    async def _answer(self, comm: Any) -> None:
        """Answer until the line breaks. Return if dismissed, or if another scheduler has taken the port."""
        nanny = self.nanny
        pid = nanny.pid
        joined = nanny.worker_address if self._has_joined() else None
        await comm.write({"op": LINE, "nanny": nanny.address, "worker": joined, "reply": False})
        greeting = await comm.read()
        self.scheduler_id = self.scheduler_id or greeting["scheduler"]
        if greeting["scheduler"] != self.scheduler_id:
            return
        if joined and not greeting["knows"] and nanny.pid == pid:
            kill_worker(nanny)
        while True:
            order = await comm.read()
            if order["do"] == "leave":
                await comm.write({"leaves": True})
                await comm.close()
                return
            if order["pid"] != nanny.pid:
                continue
            if order["do"] == "replace":
                kill_worker(nanny)  # The nanny starts another.
            elif not self._is_stopped():
                await comm.write({"worker": order["worker"]})

    async def _watch_starts(self) -> None:
        """Replace a worker that was stopped before the scheduler knew of it. The scheduler has the first word."""
        pause, looks = stall_seconds() / LOOKS, 0
        while True:
            await asyncio.sleep(pause)
            looks = looks + 1 if not self._has_joined() and self._is_stopped() else 0
            if looks > LOOKS + 2:
                kill_worker(self.nanny)

    def _has_joined(self) -> bool:
        return self.nanny.process is not None and self.nanny.process.status == Status.running

    def _is_stopped(self) -> bool:
        with suppress(psutil.Error):
            pid = self.nanny.pid
            return bool(pid) and psutil.Process(pid).status() in (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP)
        return False
