"""Dask's scheduler, nanny and worker as hpcabm runs them: they show no pages to strangers, and outlast stalls."""

import multiprocessing
import os
import secrets
import socket
from collections.abc import Callable
from functools import cache
from typing import Any

from distributed import Nanny, Scheduler, Worker
from distributed.core import Status
from tornado.httputil import HTTPMessageDelegate, HTTPServerRequest
from tornado.routing import Router

from hpcabm.cluster.stalls import LINE, StallWatch
from hpcabm.models.sentinel import end_with_parent

STARTS = 3
_CUT_OFF = ("worker-handle-scheduler-connection-broken", "worker-heartbeat-missing", "worker-heartbeat-error")
"""Dask's reasons for closing a worker that has lost its scheduler."""


class Gate(Router):
    """Passes `.../SECRET/page` on as `/page`. Any other request gets an empty 404.

    The secret is part of the path, because a browser would send a cookie to every port of the host, also to another
    user's. Dask's pages refer to each other by relative links, so they keep it.
    """

    def __init__(self, pages: Callable[[], Router], secret: str) -> None:
        self.pages, self.secret = pages, secret

    def find_handler(self, request: HTTPServerRequest, **kwargs: Any) -> HTTPMessageDelegate | None:
        parts = request.path.split("/")
        for place, part in enumerate(parts[:-1]):
            if secrets.compare_digest(part.encode(), self.secret.encode()):
                request.path = "/" + "/".join(parts[place + 1 :])
                # Tornado logs the `uri`, so that loses the secret too.
                request.uri = f"{request.path}?{request.query}" if request.query else request.path
                return self.pages().find_handler(request, **kwargs)
        return None


class PrivateScheduler(Scheduler):
    """Serves its pages behind a `Gate` or, with `dashboard=False`, opens no port for them. Removes stalled workers."""

    def __init__(self, *, dashboard: bool, **options: Any) -> None:
        self.dashboard_secret = secrets.token_hex(16) if dashboard else None
        super().__init__(dashboard=False, **options)
        self.stalls = StallWatch(self)
        self.handlers[LINE] = self.stalls.serve

    async def start_unsafe(self) -> Any:
        await super().start_unsafe()
        self._ongoing_background_tasks.call_soon(self.stalls.keep)
        return self

    async def remove_worker(self, address: str, **options: Any) -> Any:
        self.stalls.note_removal(address)
        return await super().remove_worker(address, **options)

    def start_http_server(self, *arguments: Any, **options: Any) -> None:
        if self.dashboard_secret:
            super().start_http_server(*arguments, **options)
            # No request can come in between: this thread is the one that would answer it.
            self.http_server.request_callback = Gate(cache(self._pages), self.dashboard_secret)

    def _pages(self) -> Router:
        """Add the dashboard's plots, at the first visit: Bokeh is slow to import, and most studies get none."""
        from distributed.dashboard.scheduler import connect

        connect(self.http_application, self.http_server, self)
        return self.http_application


class PersistentNanny(Nanny):
    async def instantiate(self) -> Status:
        """Try again if the first worker is killed as it starts. Dask does so only for later ones."""
        for _ in range(STARTS):
            status = await super().instantiate()
            if status == Status.running or self.status not in (Status.init, Status.starting):
                break
        return status


class PagelessWorker(Worker):
    """It has a process to itself, which a nanny started."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        end_with_parent()
        multiprocessing.set_start_method(None, force=True)  # Models get Python's default, not the nanny's choice.
        super().__init__(*arguments, **options)

    async def close(self, *arguments: Any, **options: Any) -> Any:  # type: ignore[override]
        """If cut off, end at once and be replaced. Dask would wait for the run in hand, and close the nanny too."""
        if options.get("reason") in _CUT_OFF and self.status == Status.running:
            os._exit(1)
        return await super().close(*arguments, **options)

    def start_http_server(self, *arguments: Any, **options: Any) -> None:
        """Open no port. Even with `dashboard=False`, Dask would serve the worker's metrics."""


def dashboard_of(dask_scheduler: Any) -> tuple[str, int, str]:
    """Return the node, port and secret of the dashboard. Call this in the scheduler's process."""
    return socket.gethostname(), dask_scheduler.http_server.port, dask_scheduler.dashboard_secret
