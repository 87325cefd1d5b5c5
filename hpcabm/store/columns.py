"""Zarr arrays that are cut along their first axis alone, read and written a whole chunk at a time.

Zarr's own calls pass between three threads and take milliseconds however small the array, and a study has hundreds of
small ones. So Zarr words the metadata, and its codecs are called directly.
"""

import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numcodecs import CRC32C, Blosc, VLenUTF8
from zarr.codecs import BloscCodec, Crc32cCodec

from hpcabm.base.errors import InputError
from hpcabm.base.files import make_folder, write_atomically

DAMAGED = (ValueError, RuntimeError, FileNotFoundError)
"""What is raised for a chunk that is missing, cut short, or fails its CRC."""

_BLOSC = Blosc("zstd", 1, Blosc.SHUFFLE)
_TEXT = np.dtypes.StringDType()


def create_array(
    folder: Path, dims: Sequence[str], shape: Sequence[int], chunks: Sequence[int], dtype: Any = np.float64
) -> None:
    """Make an array, or lengthen its first axis if it exists. Floats that were never written are NaN."""
    if (folder / "zarr.json").exists():
        lengthen(folder, shape[0])
        return
    grid = {"name": "regular", "configuration": {"chunk_shape": [max(int(n), 1) for n in chunks]}}
    own = {"shape": [int(n) for n in shape], "chunk_grid": grid, "dimension_names": list(dims)}
    make_folder(folder)
    write_atomically(folder / "zarr.json", json.dumps(_metadata(dtype) | own).encode())


@cache
def _metadata(dtype: Any) -> dict[str, Any]:
    files: dict[str, Any] = {}
    zarr.create_array(
        files,
        shape=(1,),
        dtype=dtype,
        fill_value=np.nan if dtype is np.float64 else None,
        compressors=[BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"), Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},
        zarr_format=3,
    )
    return json.loads(files["zarr.json"].to_bytes())


def metadata_of(folder: Path) -> dict[str, Any]:
    try:
        return json.loads((folder / "zarr.json").read_bytes())
    except (FileNotFoundError, ValueError):
        raise InputError(
            f"{folder / 'zarr.json'} is missing or damaged. Restore it from a copy of the store. Or delete the folder "
            "that it lies in, and `hpcabm resume` makes again what that held."
        ) from None


def lengthen(folder: Path, length: int) -> None:
    """Zarr's own `resize` would list every chunk that the array could have."""
    metadata = metadata_of(folder)
    if metadata["shape"][0] < length:
        metadata["shape"][0] = int(length)
        write_atomically(folder / "zarr.json", json.dumps(metadata).encode())


def write_chunk(file: Path, values: np.ndarray | bytes) -> None:
    write_atomically(file, memoryview(CRC32C().encode(_BLOSC.encode(values))))


class Column:
    """`rows` is always one chunk's, and may end where the array does."""

    def __init__(self, folder: Path) -> None:
        metadata = metadata_of(folder)
        self.folder, self.shape = folder, metadata["shape"]
        self.chunk = metadata["chunk_grid"]["configuration"]["chunk_shape"]
        self.is_text = metadata["data_type"] == "string"
        self.dtype = _TEXT if self.is_text else np.dtype(metadata["data_type"]).newbyteorder("<")
        self.fill_value = np.array(metadata["fill_value"]).astype(self.dtype)

    def blank(self, rows: slice) -> np.ndarray:
        return np.full((rows.stop - rows.start, *self.shape[1:]), self.fill_value, self.dtype)

    def read(self, rows: slice) -> np.ndarray:
        if 0 in self.shape:
            return self.blank(rows)
        raw = _BLOSC.decode(CRC32C().decode(self._file(rows).read_bytes()))
        values = VLenUTF8().decode(raw) if self.is_text else np.frombuffer(raw, self.dtype)
        return values.reshape(self.chunk)[: rows.stop - rows.start].astype(self.dtype)

    def read_or_blank(self, rows: slice) -> np.ndarray:
        try:
            return self.read(rows)
        except DAMAGED:
            return self.blank(rows)

    def write(self, rows: slice, values: np.ndarray) -> None:
        if 0 in self.shape:
            return
        whole = np.ascontiguousarray(values, self.dtype)
        if list(whole.shape) != self.chunk:
            whole = self.blank(slice(0, self.chunk[0]))
            whole[: len(values)] = values
        raw = VLenUTF8().encode(whole.astype(object)) if self.is_text else whole
        write_chunk(self._file(rows), raw)

    def _file(self, rows: slice) -> Path:
        return self.folder / f"c.{rows.start // self.chunk[0]}{'.0' * (len(self.shape) - 1)}"
