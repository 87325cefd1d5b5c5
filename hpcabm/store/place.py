"""Tells a store that has moved from a copy of it.

A copy has every byte of its original, so only the file system can tell them apart. A renamed folder keeps its inode
number and a copied one gets another. Nodes that share a file system agree on inode numbers, but not on paths or on
device numbers.
"""

import os
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

_OWN_FOLDERS = (".", "driver", "driver/files")
"""Several, so that a copy on another file system does not have the same numbers by chance."""


@dataclass(frozen=True)
class Place:
    """Where a store lay when something was noted in it."""

    path: str
    """With symbolic links resolved."""
    inodes: list[int]
    """Of its own folders. Empty if there was no store."""
    parents: list[int]
    """The inodes of the folders above it, nearest first, as far as they are on its file system."""

    @classmethod
    def of(cls, store: Path) -> "Place":
        path = Path(os.path.realpath(store))
        parents = []
        with suppress(OSError):
            device = path.stat().st_dev
            for parent in path.parents[:-1]:  # The roots of any two machines may have the same number.
                found = parent.stat()
                if found.st_dev != device:
                    break
                parents.append(found.st_ino)
        return cls(str(path), _inodes(path), parents)

    def as_json(self) -> dict[str, Any]:
        return asdict(self)

    def is_same_store(self, now: "Place") -> bool:
        """Whether the store that now lies at `now` is the one that lay here, and no copy of it."""
        if self.inodes == now.inodes:
            return True
        if self.path == now.path:  # Some file systems number inodes anew for each mount.
            return True
        # `mv` to another file system copies and deletes. Within one it would have kept the inodes.
        device = self._vacated_device()
        with suppress(OSError):
            return device is not None and device != Path(now.path).stat().st_dev
        return False

    def is_vacated(self) -> bool:
        """Whether the store has left. A node that does not see this place cannot tell, and says no."""
        return self._vacated_device() is not None

    def _vacated_device(self) -> int | None:
        """Return this node's number for the file system that the store has left, if it is seen to have left."""
        path = Path(self.path)
        if _inodes(path) == self.inodes:
            return None
        with suppress(OSError):  # The original may be where this user may not look.
            device = next(folder for folder in (path, *path.parents) if folder.exists()).stat().st_dev
            for parent, inode in zip(path.parents, self.parents, strict=False):
                if parent.exists() and (parent.stat().st_dev, parent.stat().st_ino) == (device, inode):
                    return device
        return None


def _inodes(store: Path) -> list[int]:
    try:
        return [(store / name).stat().st_ino for name in _OWN_FOLDERS]
    except OSError:
        return []
