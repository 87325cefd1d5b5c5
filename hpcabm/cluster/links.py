"""Keeps the dashboard's link for `status`, in a file outside the store that only the owner can read."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from pathlib import Path

from hpcabm.cluster.dashboard import Directions
from hpcabm.cluster.private import removed_afterwards, write_private
from hpcabm.cluster.profile import KEYS
from hpcabm.cluster.settings import node_folder
from hpcabm.cluster.site import Site, path_tag


@contextmanager
def kept_link(site: Site, directions: Directions) -> Iterator[Path]:
    """Keep the link for as long as this context lasts. Yield its file, for the status note's `link_file`."""
    text = json.dumps({"dashboard": directions.link, "tunnel": directions.tunnel})
    try:
        file = (directions.folder or Path(KEYS).expanduser()) / _name(site)
        write_private(file, text)
    except (OSError, RuntimeError):
        # A full, read-only or missing home must not stop a study. `status` then has the link on this node only.
        file = node_folder() / _name(site)
        write_private(file, text)
    with removed_afterwards(file):
        yield file


def read_link(site: Site) -> dict[str, str | None]:
    """Return the `dashboard` and its `tunnel`, or nothing to a user who may not read them."""
    if file := _noted_file(site):
        with suppress(OSError, ValueError):
            return dict(json.loads(file.read_bytes()))
    return {}


def remove_link(site: Site) -> None:
    """Remove the link of a driver that ended together with its job or its node."""
    if file := _noted_file(site):
        with suppress(OSError):
            file.unlink()


def _name(site: Site) -> str:
    return f"{path_tag(site.store.place.path)}-{_inode_tag(site)}.json"


def _inode_tag(site: Site) -> str:
    """It stays the same when the store is renamed or mounted elsewhere, and differs in a copy."""
    return sha256(str(site.store.place.inodes).encode()).hexdigest()[:10]


def _noted_file(site: Site) -> Path | None:
    """A copy of a store has the original's note, but no claim to its file."""
    file = Path(site.store.note("status").get("link_file", ""))
    is_own = file.name.startswith(path_tag(site.store.place.path)) or file.name.endswith(f"-{_inode_tag(site)}.json")
    return file if is_own else None
