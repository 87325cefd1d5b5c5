"""The journal: results of work that is under way, appended as they arrive so that a kill loses none.

A record is its length and CRC-32, a JSON header and the raw bytes of its arrays. A torn record ends
its file. A file is deleted once all the work that it speaks of stands in the tables.
"""

import json
import math
import os
import struct
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hpcabm.base.files import sync_folder

_FRAME = struct.Struct("<QQI")
FILE_BYTES = 32 * 2**20

Record = tuple[str, Any, dict[str, Any]]
"""The work that a record belongs to, a JSON label, and a payload of arrays and JSON values."""


class Journal:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        folder.mkdir(exist_ok=True)
        self.owners: dict[Path, set[str]] = {file: set() for file in sorted(folder.glob("*.log"))}
        self.number = max((int(file.stem) for file in self.owners), default=0)
        self.current: tuple[Path, int] | None = None
        self.current_bytes = 0
        self.unsynced = False

    def replay(self) -> Iterator[Record]:
        """Yield what earlier drivers recorded, oldest first."""
        for file, owners in self.owners.items():
            content, at = file.read_bytes(), 0
            while at + _FRAME.size <= len(content):
                header, size, crc = _FRAME.unpack_from(content, at)
                at += _FRAME.size + size
                body = content[at - size : at]
                if not size or len(body) < size or zlib.crc32(body) != crc:
                    break
                record = _decode(body, header)
                owners.add(record[0])
                yield record

    def append(self, records: Iterable[Record]) -> None:
        """Hand records to the operating system, where they outlive this process."""
        records = list(records)
        if not records:
            return
        if self.current is None:
            self.number += 1
            file = self.folder / f"{self.number:08d}.log"
            self.current = file, os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_APPEND, 0o666)
            self.current_bytes = 0
            self.owners[file] = set()
            sync_folder(self.folder)
        file, descriptor = self.current
        self.owners[file].update(record[0] for record in records)
        content = memoryview(b"".join([part for record in records for part in _encode(record)]))
        self.current_bytes += len(content)
        self.unsynced = True
        try:
            while content:
                content = content[os.write(descriptor, content) :]
        except OSError:
            self.close()  # Nothing may follow a torn record.
            raise
        if self.current_bytes > FILE_BYTES:
            self.close()

    def sync(self) -> None:
        if self.current and self.unsynced:
            os.fsync(self.current[1])
        self.unsynced = False

    def close(self) -> None:
        if self.current:
            (_, descriptor), self.current = self.current, None
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)

    def forget(self, finished: set[str]) -> None:
        """Delete the closed files that speak only of finished work."""
        for file, owners in list(self.owners.items()):
            owners -= finished
            if not owners and not (self.current and self.current[0] == file):
                file.unlink(missing_ok=True)
                del self.owners[file]


def _encode(record: Record) -> tuple[bytes, bytes]:
    """Return a record's frame and its body."""
    owner, label, payload = record
    arrays = {name: value for name, value in payload.items() if isinstance(value, np.ndarray)}
    rest = {name: value for name, value in payload.items() if name not in arrays}
    shapes = {name: (array.dtype.str, array.shape) for name, array in arrays.items()}
    header = json.dumps([owner, label, rest, shapes]).encode()
    body = b"".join([header, *(array.tobytes() for array in arrays.values())])
    return _FRAME.pack(len(header), len(body), zlib.crc32(body)), body


def _decode(body: bytes, at: int) -> Record:
    owner, label, payload, shapes = json.loads(body[:at])
    for name, (dtype, shape) in shapes.items():
        payload[name] = np.frombuffer(body, dtype, math.prod(shape), at).reshape(shape).copy()
        at += payload[name].nbytes
    return owner, label, payload
