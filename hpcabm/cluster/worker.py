"""What a worker job runs: one Dask worker for each of its cores, for as long as the driver lives."""

import argparse
import asyncio
import os
import socket
import sys
import time
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import psutil

from hpcabm.cluster.logs import RUNNING

CONNECT_SECONDS = 15
UNSEEN_SECONDS = 70
"""A network file system may show a new folder a minute late."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("address")
    parser.add_argument("name")
    parser.add_argument("cores", type=int)
    parser.add_argument("--keys", type=Path)
    parser.add_argument("--interface")
    given = parser.parse_args()
    print(RUNNING, flush=True)
    where, node = urlsplit(given.address), socket.gethostname()
    try:
        socket.create_connection((where.hostname, where.port or 0), CONNECT_SECONDS).close()
    except OSError as error:
        sys.exit(
            f"{node} cannot reach the driver at {given.address} ({error}). Unless the driver has "
            "ended, set driver_interface in the profile to a network that the compute nodes share."
        )
    if given.keys and not _appears(given.keys):
        sys.exit(f"{node} does not see {given.keys}. Set `keys` to a folder that all nodes share.")
    if given.interface and given.interface not in (known := psutil.net_if_addrs()):
        sys.exit(f"{node} has no interface {given.interface!r}. For worker_interface it has {list(known)}.")
    asyncio.run(_serve(given))


def _appears(folder: Path) -> bool:
    deadline = time.monotonic() + UNSEEN_SECONDS
    while not folder.is_dir() and time.monotonic() < deadline:
        time.sleep(1)
    return folder.is_dir()


async def _serve(given: argparse.Namespace) -> None:
    import dask

    from hpcabm.cluster.keys import security_of
    from hpcabm.cluster.nodes import PersistentNanny
    from hpcabm.cluster.settings import DASK_SETTINGS, nanny_options

    dask.config.set(DASK_SETTINGS)
    options = nanny_options(given.interface, given.keys and security_of(given.keys))
    nannies = [PersistentNanny(given.address, name=f"{given.name}-{core}", **options) for core in range(given.cores)]
    await asyncio.gather(*nannies)
    await leave_with_scheduler(nannies)


async def leave_with_scheduler(nannies: list[Any]) -> None:
    """End this process when the scheduler goes, at once: Dask would first wait for the runs in hand.

    The nannies were made with `nanny_options`, and have started.
    """
    from hpcabm.cluster.settings import NEVER_SECONDS
    from hpcabm.cluster.vouching import kill_worker

    for nanny in nannies:
        nanny.death_timeout = NEVER_SECONDS  # From now on its line decides for how long a cut link is waited out.
    await asyncio.wait([nanny.voucher.line for nanny in nannies])
    for nanny in nannies:
        kill_worker(nanny)
    os._exit(0)


if __name__ == "__main__":
    main()
