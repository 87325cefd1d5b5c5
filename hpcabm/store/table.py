"""A table of small results: one row for each piece of work, written by the driver alone."""

import zlib
from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hpcabm.store.arrays import CHUNK_BYTES, Bulk, attributes_of, create_group, is_readable, write_array
from hpcabm.store.columns import Column, create_array, lengthen, metadata_of

ROWS_BYTES = 2**20
QUICK_BYTES = 2**28
"""Kept runs up to this size are always read in full when they are checked."""
NAMED = ("output", "typed_output", "statistic", "term")
"""The dimensions whose labels are read back. The table's attributes repeat them, as it may take a run to tell them."""
COMMON = ("model_runs", "failed_runs", "failures", "runs_extent", "runs_checksum")
MARK = "mark"
"""The array that says which rows are done: 0 if not, else 1 + the CRC-32 of the row."""
NO_RUNS = dict.fromkeys(COMMON, 0) | {"failures": "[]"}
"""The common columns of a row for which the model was not called."""


@dataclass(frozen=True)
class Layout:
    """The geometry of a table, fixed before any work starts."""

    row: str
    """The name of the row dimension."""
    rows: int
    sizes: Mapping[str, int | Sequence[Any]]
    """Each other dimension's length, or its labels."""
    columns: Mapping[str, Sequence[str]]
    """Each column's dimensions after the row. Every table also has the `COMMON` columns."""
    runs: tuple[Sequence[str], Sequence[int], Sequence[int]] | None = None
    """The dimensions, shape and chunk of the array `runs`, if runs are kept."""
    attributes: Mapping[str, Any] = field(default_factory=dict)
    read_back: bool = False
    """Whether the study goes on to read its kept runs."""


class Table:
    """A row counts only if its mark matches its values; completion is never inferred from them."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.attributes = attributes_of(folder)
        self.marks = Column(folder / MARK)
        self.rows = self.marks.shape[0]
        self.unwritten: dict[int, Mapping[str, Any]] = {}

    @staticmethod
    def exists(folder: Path) -> bool:
        return (folder / MARK / "zarr.json").exists()

    @classmethod
    def lay_out(cls, folder: Path, layout: Layout, sound_labels: Container[str] = ()) -> "Table":
        """Create a table, or add rows to it. The marks come last, so that this may be cut short and redone.

        Args:
            sound_labels: The dimensions whose labels are known to be stored. Others' are read, and mended if damaged.
        """
        columns = {**layout.columns, **dict.fromkeys(COMMON, ())}
        labels = {dim: list(own) for dim, own in layout.sizes.items() if not isinstance(own, int)}
        named = {dim: labels[dim] for dim in NAMED if dim in labels}
        create_group(folder, {"columns": list(columns), "labels": named, **layout.attributes})
        sizes = {dim: size if isinstance(size, int) else len(size) for dim, size in layout.sizes.items()}
        for dim, own in labels.items():
            if dim not in sound_labels and not is_readable(folder / dim):
                write_array(folder / dim, [dim], own)
        shapes = {name: [sizes[dim] for dim in dims] for name, dims in columns.items()}
        widest = max(8 * int(np.prod(shape)) for shape in shapes.values())
        step = _rows_in_a_chunk(widest)
        for name, dims in columns.items():
            shape = shapes[name]
            dtype = str if name == "failures" else np.float64
            create_array(folder / name, [layout.row, *dims], [layout.rows, *shape], [step, *shape], dtype)
        runs = folder / "runs"
        if layout.runs:
            create_array(runs, *layout.runs)
        elif runs.exists() and metadata_of(runs)["dimension_names"][0] == layout.row:
            lengthen(runs, layout.rows)  # No further runs are kept, but a dimension has one length in a group.
        create_array(folder / MARK, [layout.row], [layout.rows], [step], np.int64)
        return cls(folder)

    @cached_property
    def columns(self) -> dict[str, Column]:
        return {name: Column(self.folder / name) for name in self.attributes["columns"]}

    @cached_property
    def runs(self) -> Bulk | None:
        return Bulk(self.folder / "runs") if (self.folder / "runs" / "zarr.json").exists() else None

    def labels(self, dim: str) -> list[Any]:
        """Return the labels of one of the `NAMED` dimensions."""
        return list(self.attributes["labels"][dim])

    def marked(self) -> np.ndarray:
        """Say which rows are marked as done, without checking their values."""
        return self.peek(MARK) != 0

    def peek(self, name: str) -> np.ndarray:
        """Read one column unchecked. That is quick, and good enough to show progress."""
        column = Column(self.folder / name)
        return np.concatenate([column.read_or_blank(rows) for rows in self._chunks()])

    def read(self, *names: str, rows: range | None = None) -> dict[str, np.ndarray]:
        """Read columns, and check each row against its mark.

        Returns:
            Each column as (rows, *its dimensions), NaN or "" where a row is not done; and under "done", (rows,) of
            which are.
        """
        parts = list(self.parts(*names, rows=rows))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def parts(self, *names: str, rows: range | None = None) -> Iterator[dict[str, np.ndarray]]:
        """The same, a chunk of rows at a time."""
        rows, step = rows or range(self.rows), self.marks.chunk[0]
        for chunk in self._chunks(set(range(rows.start // step, -(-rows.stop // step)))):
            marks = self.marks.read_or_blank(chunk)
            values, done = self._values(chunk, marks), marks != 0
            done[done] = marks[done] == _marks(values, np.flatnonzero(done))
            wanted = slice(max(rows.start - chunk.start, 0), rows.stop - chunk.start)
            for name in names:
                values[name][~done] = self.columns[name].fill_value
            yield {name: values[name][wanted] for name in names} | {"done": done[wanted]}

    def stretch(self, row: int, extent: int) -> tuple[tuple[int, ...], int, int]:
        """Say where a row's runs lie: under its own index, or in its batch of a shared axis.

        Args:
            extent: The row's `runs_extent`.

        Returns:
            The `lead`, `start` and `stop` that `Bulk` takes.
        """
        if batch := self.attributes.get("batch"):
            return (), row * batch, row * batch + extent
        return (row,), 0, extent

    def verify(self, *, quick: bool = False) -> np.ndarray:
        """Say which rows are done and whole, kept runs included, and unmark the others.

        If `quick`, a large table's runs are only held to their chunks' lengths. A short batch may be read back.
        """
        done = self.whole_rows(quick=quick)
        for rows in self._chunks():
            marks = self.marks.read_or_blank(rows)
            if marks[~done[rows]].any():
                self.marks.write(rows, np.where(done[rows], marks, 0))
        return done

    def whole_rows(self, *, quick: bool = False) -> np.ndarray:
        """Return what `verify` would, and write nothing."""
        values = self.read("runs_extent", "runs_checksum")
        done = values["done"]
        if self.runs:
            quick &= self.runs.array.nbytes > QUICK_BYTES
            for row in np.flatnonzero(done).tolist():
                stretch = self.stretch(row, extent := int(values["runs_extent"][row]))
                if quick and extent >= self.attributes.get("batch", 0):
                    done[row] = self.runs.looks_whole(*stretch)
                else:
                    done[row] = self.runs.checksum(*stretch) == values["runs_checksum"][row]
        return done

    def put(self, row: int, record: Mapping[str, Any]) -> None:
        """Hold a finished row until the next `flush`."""
        self.unwritten[row] = record

    def flush(self) -> None:
        """Write the held rows, and only then their marks."""
        step = self.marks.chunk[0]
        held: dict[int, dict[int, Mapping[str, Any]]] = defaultdict(dict)
        for row, record in self.unwritten.items():
            held[row // step][row % step] = record
        for rows in self._chunks(set(held)):
            new = held[rows.start // step]
            values = self._values(rows, marks := self.marks.read_or_blank(rows))
            for name, column in values.items():
                for index, record in new.items():
                    column[index] = record[name]
                self.columns[name].write(rows, column)
            marks[sorted(new)] = _marks(values, np.array(sorted(new)))
            self.marks.write(rows, marks)
        self.unwritten = {}

    def _values(self, rows: slice, marks: np.ndarray) -> dict[str, np.ndarray]:
        """A damaged chunk reads as blank, which no mark matches."""
        return {name: (c.read_or_blank if marks.any() else c.blank)(rows) for name, c in self.columns.items()}

    def _chunks(self, indices: set[int] | None = None) -> Iterator[slice]:
        step = self.marks.chunk[0]
        for index in range(-(-self.rows // step)) if indices is None else sorted(indices):
            yield slice(index * step, min((index + 1) * step, self.rows))


def _rows_in_a_chunk(row_bytes: int) -> int:
    """Aim at `ROWS_BYTES`, but take at least eight rows if they fit `CHUNK_BYTES`."""
    fewest = min(CHUNK_BYTES // row_bytes, 8)
    return min(max(ROWS_BYTES // row_bytes, fewest, 1), 1024)


def _marks(columns: Mapping[str, np.ndarray], indices: np.ndarray) -> list[int]:
    """The `indices` of the rows are in rising order."""
    running = [0] * len(indices)
    for name, column in columns.items():
        chosen = column if len(indices) == len(column) else column[indices]
        values = [text.encode() for text in chosen] if name == "failures" else chosen[:, None]
        running = list(map(zlib.crc32, values, running))
    return [crc + 1 for crc in running]
