"""A folder that is held open, so that its files are reached wherever it is moved."""

import errno
import os
import uuid
import weakref
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, Literal

from hpcabm.base.files import PARTIAL

GONE = (errno.ENOENT, errno.ENOTDIR, errno.ESTALE)
"""What the system says of a path that leads nowhere. NFS has the last for what another node has deleted."""


class HeldFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
        weakref.finalize(self, os.close, self.descriptor)

    def has_moved(self) -> bool:
        """Whether its path now leads elsewhere, or nowhere."""
        try:
            return not os.path.samestat(self.path.stat(), os.fstat(self.descriptor))
        except OSError as error:
            return error.errno in GONE

    def path_now(self) -> Path | None:
        """Say where it lies, if it still exists and the system tells."""
        with suppress(OSError):
            path = Path(f"/proc/self/fd/{self.descriptor}").readlink()
            if os.path.samestat(path.stat(), os.fstat(self.descriptor)):
                return path
        return None

    def read(self, name: str) -> bytes:
        with self._open(name, os.O_RDONLY, "rb") as file:
            return file.read()

    def write(self, name: str, content: bytes) -> None:
        """Replace a file in one step."""
        temporary = f"{name}.{uuid.uuid4().hex}{PARTIAL}"
        try:
            with self._open(temporary, os.O_WRONLY | os.O_CREAT, "wb") as file:
                file.write(content)
            self.rename(temporary, name)
        finally:
            with suppress(FileNotFoundError):
                os.unlink(temporary, dir_fd=self.descriptor)

    def empty(self, name: str) -> None:
        self._open(name, os.O_WRONLY | os.O_TRUNC, "wb").close()

    def touch(self, name: str) -> None:
        """No time is given, so that a file server takes it from its own clock."""
        os.utime(name, dir_fd=self.descriptor)

    def rename(self, old: str, new: str) -> None:
        os.replace(old, new, src_dir_fd=self.descriptor, dst_dir_fd=self.descriptor)

    def _open(self, name: str, flags: int, mode: Literal["rb", "wb"]) -> BinaryIO:
        return os.fdopen(os.open(name, flags, 0o666, dir_fd=self.descriptor), mode)
