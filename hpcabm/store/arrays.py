"""Zarr arrays whose chunks are synced before they appear, and large arrays of runs."""

import asyncio
import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import LocalStore

from hpcabm.base.files import sync_folder, write_atomically

CHUNK_BYTES = 8 * 2**20
DAMAGED = (ValueError, RuntimeError)
"""What Zarr raises for a chunk that is cut short or fails its CRC."""


class DurableStore(LocalStore):
    """Zarr renames a chunk into place without syncing it, so a power cut could leave it empty."""

    async def set(self, key: str, value: Any) -> None:
        await asyncio.to_thread(self._write, self.root / key, value.to_bytes())

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        if not (self.root / key).exists():
            await self.set(key, value)

    def _write(self, path: Path, content: bytes) -> None:
        if not path.parent.is_dir():
            path.parent.mkdir(parents=True, exist_ok=True)
            sync_folder(path.parent.parent)
        write_atomically(path, content)


def open_array(folder: Path, *, write: bool = False) -> zarr.Array:
    return zarr.open_array(DurableStore(folder, read_only=not write), mode="r+" if write else "r", zarr_format=3)


def create_group(folder: Path, attributes: Mapping[str, Any] | None = None) -> None:
    """Make `folder` a group, unless it is one."""
    if not (folder / "zarr.json").exists():
        zarr.create_group(DurableStore(folder), attributes=dict(attributes or {}), zarr_format=3)


def create_array(
    folder: Path, dims: Sequence[str], shape: Sequence[int], chunks: Sequence[int], dtype: Any = np.float64
) -> zarr.Array:
    """Make an array, or lengthen its first axis if it exists. Floats that were never written are NaN."""
    if (folder / "zarr.json").exists():
        return lengthen(folder, shape[0])
    return zarr.create_array(
        DurableStore(folder),
        shape=tuple(int(n) for n in shape),
        chunks=tuple(max(int(n), 1) for n in chunks),
        dtype=dtype,
        fill_value=np.nan if dtype is np.float64 else None,
        dimension_names=tuple(dims),
        compressors=[BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"), Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},
    )


def lengthen(folder: Path, length: int) -> zarr.Array:
    array = open_array(folder, write=True)
    if array.shape[0] < length:
        # Zarr's own `resize` would list every chunk that the array could have.
        metadata = json.loads((folder / "zarr.json").read_bytes()) | {"shape": [int(length), *array.shape[1:]]}
        write_atomically(folder / "zarr.json", json.dumps(metadata).encode())
        return open_array(folder, write=True)
    return array


def write_array(folder: Path, dims: Sequence[str], values: Any) -> None:
    """Store a whole array of numbers or labels."""
    array = np.asarray(values)
    text = array.dtype.kind in "OU"
    dtype = str if text else np.float64 if array.dtype.kind == "f" else array.dtype
    created = create_array(folder, dims, array.shape, fit_chunk(array.shape), dtype)
    created[...] = array.astype(object) if text else array


def fit_chunk(shape: Sequence[int]) -> list[int]:
    """Return a chunk of at most `CHUNK_BYTES` that keeps the last axes whole where it can."""
    chunk, room = [], CHUNK_BYTES // 8
    for length in reversed(shape):
        chunk.append(max(1, min(int(length), room)))
        room //= chunk[-1]
    return chunk[::-1]


def checksum(values: np.ndarray, running: int = 0) -> int:
    """Continue a CRC-32 over an array's values."""
    return zlib.crc32(np.ascontiguousarray(values).data, running)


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
        array = open_array(self.folder, write=True)  # Afresh: the driver may have lengthened it.
        step, axis = array.chunks[len(lead)], len(lead)
        if start % step:
            raise AssertionError(f"a write at {start} would share a chunk of {step} in {self.folder}")
        # Fill the last chunk, so that Zarr has no reason to read what is there, which may be damaged.
        stop = min(-(-(start + len(values)) // step) * step, array.shape[axis])
        if stop > start + len(values):
            values = np.concatenate([values, np.full((stop - start - len(values), *values.shape[1:]), np.nan)])
        array[_region(lead, start, stop)] = values

    def read(self, lead: tuple[int, ...], start: int, stop: int) -> np.ndarray:
        return np.asarray(self.array[_region(lead, start, stop)])

    def read_if_whole(self, lead: tuple[int, ...], start: int, stop: int) -> np.ndarray | None:
        try:
            return self.read(lead, start, stop)
        except DAMAGED:
            return None

    def checksum(self, lead: tuple[int, ...], start: int, stop: int) -> int | None:
        """Return the CRC-32 of a stretch, or `None` if it cannot be read."""
        running, step = 0, self.array.chunks[len(lead)]
        for first in range(start, stop, step):
            values = self.read_if_whole(lead, first, min(first + step, stop))
            if values is None:
                return None
            running = checksum(values, running)
        return running
