"""Groups, whole arrays, and large arrays of runs. Every file is synced before it appears."""

import asyncio
import errno
import json
import math
import os
import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore

from hpcabm.base.files import make_folder, write_atomically
from hpcabm.store.columns import DAMAGED, Column, create_array, metadata_of, write_chunk

CHUNK_BYTES = 8 * 2**20
_BLOSC_HEADER = struct.Struct("<12xI")
"""Ends in the size of the compressed chunk, which its CRC of four bytes follows."""


class DurableStore(LocalStore):
    """Zarr renames a chunk into place without syncing it, so a power cut could leave it empty."""

    async def _open(self, **options: Any) -> None:
        """Zarr would make the folder, and so bring a store that was moved back at its old path."""
        if not self.root.exists():
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(self.root))
        await super(LocalStore, self)._open()

    async def set(self, key: str, value: Any) -> None:
        await asyncio.to_thread(write_atomically, self.root / key, value.to_bytes())

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        if not (self.root / key).exists():
            await self.set(key, value)


def open_array(folder: Path, *, write: bool = False) -> zarr.Array:
    return zarr.open_array(DurableStore(folder, read_only=not write), mode="r+" if write else "r", zarr_format=3)


def create_group(folder: Path, attributes: Mapping[str, Any] | None = None) -> None:
    """Make `folder` a group, unless it is one."""
    if not (folder / "zarr.json").exists():
        make_folder(folder)
        describe_group(folder, attributes or {})


def describe_group(folder: Path, attributes: Mapping[str, Any]) -> None:
    """Replace all of a group's attributes, which must be JSON values, in one step."""
    metadata = {"zarr_format": 3, "node_type": "group", "attributes": dict(attributes)}
    write_atomically(folder / "zarr.json", json.dumps(metadata, indent=1).encode())


def attributes_of(folder: Path) -> dict[str, Any]:
    return metadata_of(folder)["attributes"]


def write_array(folder: Path, dims: Sequence[str], values: Any) -> None:
    """Store a whole array of numbers or labels."""
    array = np.asarray(values)
    text = array.dtype.kind in "OU"
    dtype = str if text else np.float64 if array.dtype.kind == "f" else array.dtype
    create_array(folder, dims, array.shape, fit_chunk(array.shape), dtype)
    if 8 * array.size <= CHUNK_BYTES:
        Column(folder).write(slice(0, len(array)), array)
    else:
        for file in folder.glob("c.*"):  # Zarr would read a damaged last chunk to add to it.
            file.unlink()
        open_array(folder, write=True).with_config({"write_empty_chunks": True})[...] = (
            array.astype(object) if text else array
        )


def read_array(folder: Path) -> np.ndarray:
    """Read what `write_array` wrote. It leaves out no chunk, so a missing one raises as a damaged one does."""
    column = Column(folder)
    if 8 * math.prod(column.shape) <= CHUNK_BYTES:
        return column.read(slice(0, column.shape[0]))
    for file in _chunk_files(folder, [range(n) for n in column.shape], column.chunk):
        file.stat()
    return np.asarray(open_array(folder)[...])


def is_readable(folder: Path) -> bool:
    try:
        read_array(folder)
    except DAMAGED:
        return False
    return True


def _chunk_files(folder: Path, spans: Sequence[range], chunk: Sequence[int]) -> Iterator[Path]:
    indices = [range(span.start // step, -(-span.stop // step)) for span, step in zip(spans, chunk, strict=True)]
    return (folder / ".".join(["c", *map(str, index)]) for index in product(*indices))


def fit_chunk(shape: Sequence[int]) -> list[int]:
    """Return a chunk of at most `CHUNK_BYTES`, at 8 bytes a value, that keeps the last axes whole where it can."""
    chunk, room = [], CHUNK_BYTES // 8
    for length in reversed(shape):
        chunk.append(max(1, min(int(length), room)))
        room //= chunk[-1]
    return chunk[::-1]


def checksum(values: np.ndarray, running: int = 0) -> int:
    """Continue a CRC-32 over an array's values."""
    return zlib.crc32(np.ascontiguousarray(values).data, running)


def _filled(part: np.ndarray, chunk: Sequence[int]) -> np.ndarray:
    """Return a whole chunk of floats that begins with `part`."""
    if list(part.shape) == list(chunk):
        return np.ascontiguousarray(part, "<f8")
    whole = np.full(chunk, np.nan, "<f8")
    whole[tuple(map(slice, part.shape))] = part
    return whole


def _region(lead: tuple[int, ...], start: int, stop: int) -> tuple[int | slice, ...]:
    return (*lead, slice(start, stop))


@dataclass(frozen=True)
class Bulk:
    """An array of runs. Whoever computes a stretch of it writes it, in whole chunks.

    `lead` fixes the leading axes, and `start` counts along the next one.
    """

    folder: Path

    @cached_property
    def array(self) -> zarr.Array:
        return open_array(self.folder)

    def write(self, lead: tuple[int, ...], start: int, values: np.ndarray) -> None:
        """Write (length, *later axes) from `start`, which must begin a chunk. The last chunk is filled with NaN.

        Chunks of NaN are written too, so that a missing one is damage. Zarr's own call would take twice the time.
        """
        metadata = json.loads((self.folder / "zarr.json").read_bytes())  # Afresh: the driver may have lengthened it.
        shape, chunk = metadata["shape"], metadata["chunk_grid"]["configuration"]["chunk_shape"]
        axis = len(lead)
        if start % chunk[axis] or math.prod(chunk[:axis]) > 1:
            raise AssertionError(f"a write at {lead}, {start} would share a chunk of {chunk} in {self.folder}")
        if start + len(values) > shape[axis] or list(values.shape[1:]) != shape[axis + 1 :]:
            raise AssertionError(f"{values.shape} at {start} does not fit the {shape} of {self.folder}")
        steps = chunk[axis:]
        for corner in product(*(range(0, length, step) for length, step in zip(values.shape, steps, strict=True))):
            part = values[tuple(slice(first, first + step) for first, step in zip(corner, steps, strict=True))]
            place = [first // step for first, step in zip((start + corner[0], *corner[1:]), steps, strict=True)]
            write_chunk(self.folder / ".".join(["c", *map(str, [*lead, *place])]), _filled(part, steps))

    def read(self, lead: tuple[int, ...], start: int, stop: int) -> np.ndarray:
        """Return (stop - start, *later axes), NaN where nothing was written. Damage raises one of `DAMAGED`."""
        return np.asarray(self.array[_region(lead, start, stop)])

    def read_if_whole(self, lead: tuple[int, ...], start: int, stop: int) -> np.ndarray | None:
        """The same, or `None` if a chunk is damaged."""
        try:
            return self.read(lead, start, stop)
        except DAMAGED:
            return None

    def pick(self, runs: np.ndarray) -> np.ndarray:
        """Return the runs at these places of the first axis. All are NaN if a chunk is damaged."""
        try:
            return np.asarray(self.array.get_orthogonal_selection(runs))
        except DAMAGED:
            return np.full((len(runs), *self.array.shape[1:]), np.nan)

    def looks_whole(self, lead: tuple[int, ...], start: int, stop: int) -> bool:
        """Whether a stretch has all its chunks, each as long as its header says. This reads almost nothing."""
        spans = [*(range(n, n + 1) for n in lead), range(start, stop), *map(range, self.array.shape[len(lead) + 1 :])]
        try:
            for path in _chunk_files(self.folder, spans, self.array.chunks):
                with path.open("rb", buffering=0) as file:
                    if _BLOSC_HEADER.unpack(file.read(_BLOSC_HEADER.size))[0] + 4 != os.fstat(file.fileno()).st_size:
                        return False
        except (FileNotFoundError, struct.error):
            return False
        return True

    def checksum(self, lead: tuple[int, ...], start: int, stop: int) -> int | None:
        """Return the CRC-32 of a stretch, or `None` if it cannot be read."""
        running, step = 0, self.array.chunks[len(lead)]
        for first in range(start, stop, step):
            values = self.read_if_whole(lead, first, min(first + step, stop))
            if values is None:
                return None
            running = checksum(values, running)
        return running
