"""Paths, and writing files that a crash cannot leave half done."""

import os
import uuid
from pathlib import Path

PARTIAL = ".partial"


def expand(path: str | os.PathLike[str]) -> Path:
    """Replace a leading ~. Unlike `Path.expanduser`, this leaves one that names no user as it is."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def write_atomically(path: Path, content: bytes | memoryview, *, sync: bool = True) -> None:
    """Replace `path` in one step. With `sync`, the new content also survives a power cut."""
    temporary = path.with_name(f"{path.name}.{uuid.uuid4().hex}{PARTIAL}")
    try:
        with temporary.open("wb") as file:
            file.write(content)
            if sync:
                file.flush()
                os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
    if sync:
        sync_folder(path.parent)


def make_folder(folder: Path) -> None:
    """Make one folder durably. Its parent must exist, or a store that was moved would come back at its old path."""
    if not folder.is_dir():
        folder.mkdir(exist_ok=True)
        sync_folder(folder.parent)


def sync_folder(folder: Path) -> None:
    """Make the names in `folder` durable, where the file system can."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        pass  # Some network file systems refuse; they commit a rename before it returns.
    finally:
        os.close(descriptor)
