"""The rows of delimited text, parsed into columns of text."""

import csv
import io
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from hpcabm.base.errors import InputError
from hpcabm.data.readers.header import Row

CHUNK_CELLS = 2**21
LARGE_BYTES = 2**18
"""From this size on, the time that parsing takes matters."""


@dataclass(frozen=True)
class Body:
    path: Path
    text: bytes
    """The whole file, in which the rows stand from `start` to `end`."""
    start: int
    end: int
    first_line: int
    separator: str
    header: list[Row]
    """Files that were pasted together repeat these rows."""

    @property
    def width(self) -> int:
        return len(self.header[0])

    def read(self, chosen: list[int]) -> pd.DataFrame:
        """Return the columns at these positions, indexed by line."""
        frame = self._read_regular(chosen) if self.end - self.start > LARGE_BYTES else None
        if frame is None:
            try:
                frame = self._read_any(chosen)
            except (pd.errors.ParserError, pd.errors.ParserWarning):
                raise self._ragged() from None
        frame.index += self.first_line
        return frame

    def _read_regular(self, chosen: list[int]) -> pd.DataFrame | None:
        """Arrow is many times faster, but needs each line to be one full row. Return `None` if that is not so."""
        import pyarrow
        import pyarrow.csv

        has_quotes = self._holds(b'"')
        if self.separator == " ":
            is_padded = any(map(self._holds, (b"  ", b"\t", b"\n ")))
        else:
            is_padded = has_quotes and self._holds(b' "')
        if is_padded or self.text[self.start : self.start + 1] == b" " or not chosen:
            return None
        names = [str(position) for position in range(self.width)]
        wanted = [names[position] for position in chosen]
        try:
            table = pyarrow.csv.read_csv(
                pyarrow.py_buffer(self.text)[self.start : self.end],
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**22),
                pyarrow.csv.ParseOptions(
                    delimiter=self.separator, ignore_empty_lines=False, newlines_in_values=has_quotes
                ),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(wanted, pyarrow.large_string()), include_columns=wanted, check_utf8=False
                ),
            )
        except pyarrow.ArrowInvalid:
            return None
        if has_quotes and not self._are_quotes_closed(len(table)):
            return None
        frame = table.to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow"))
        if all(self._has_blank_or_name(frame[str(position)], position) for position in chosen):
            return None  # There may be a blank row, or the header again.
        return frame

    def _holds(self, part: bytes) -> bool:
        return self.text.find(part, self.start, self.end) >= 0

    def _has_blank_or_name(self, column: pd.Series, position: int) -> bool:
        distinct = pd.Series(column.unique()).str.strip().str.lstrip("\ufeff")
        return bool(distinct.isin(["", *(row[position] for row in self.header)]).any())

    def _are_quotes_closed(self, rows: int) -> bool:
        """Arrow takes all that follows an open quote for one cell."""
        lines = self.text.count(b"\n", self.start, self.end - 1) + 1
        last_line = max(self.text.rfind(b"\n", self.start, self.end - 1), self.start)
        return rows == lines and self.text.count(b'"', last_line, self.end) % 2 == 0

    def _read_any(self, chosen: list[int]) -> pd.DataFrame:
        """One more column is read than the header has, since rows may end in a separator. It must be empty."""
        text = io.BytesIO(self.text[: self.end])
        text.seek(self.start)
        parts = []
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            for part in pd.read_csv(
                text,
                sep=r"\s+" if self.separator == " " else self.separator,
                names=range(self.width + 1),
                index_col=False,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                chunksize=max(CHUNK_CELLS // self.width, 1),
            ):
                extra = part.iloc[:, -1].to_numpy()
                if "".join(extra[extra != ""]).strip():
                    raise pd.errors.ParserError
                parts.append(self._without_blank_rows(part, chosen).astype("string[pyarrow]"))
        return pd.concat(parts) if parts else pd.DataFrame(columns=chosen)

    def _without_blank_rows(self, part: pd.DataFrame, chosen: list[int]) -> pd.DataFrame:
        """Drop empty rows, and repeats of the header."""
        marks = {"", *(row[0] for row in self.header)}
        odd = [text for text in pd.unique(part[0].to_numpy()) if text.strip().lstrip("\ufeff") in marks]
        suspects = np.flatnonzero(part[0].isin(odd)).tolist()
        cells = [[cell.strip().lstrip("\ufeff") for cell in row[:-1]] for row in part.iloc[suspects].to_numpy()]
        blank = [row for row, own in zip(suspects, cells, strict=True) if not any(own) or own in self.header]
        return part.iloc[:, chosen].drop(part.index[blank])

    def _ragged(self) -> InputError:
        lines = self.text[self.start : self.end].decode().splitlines(True)
        rows = csv.reader(lines, delimiter=self.separator, strict=True, skipinitialspace=True)
        above = 0
        try:
            for row in rows:
                if len(row) > self.width + 1 or "".join(row[self.width :]).strip():
                    break
                above = rows.line_num
        except csv.Error:
            return InputError(
                f"{self.path}, line {self.first_line + above}: a quote is not closed. Close or remove it."
            )
        row_names = " If each row starts with its name, as R writes it, give that column a name in the header."
        return InputError(
            f"{self.path}, line {self.first_line + above}: this row has more cells than the header's {self.width}. "
            f"Remove the extra ones, and put quotes around any text or number that holds {self.separator!r}."
            + (row_names if above == 0 else "")
        )
