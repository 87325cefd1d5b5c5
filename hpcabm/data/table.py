"""A user's table, from a CSV file or a DataFrame, that can say on which line a bad value stands."""

import csv
import io
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd

from hpcabm.base.errors import InputError, suggest
from hpcabm.base.files import read_text

MISSING = ("", "na", "n/a", "nan", ".", "#n/a", "null")
TRUTH = {"true": "1", "false": "0"}
SEPARATORS = ",;\t|"
HEADER_WITHIN = 30


@dataclass(frozen=True)
class Table:
    """The wanted columns of a table. Rows are indexed by line in a file, or by position in a frame."""

    frame: pd.DataFrame
    name: str
    row_word: str

    def place(self, *rows: int) -> str:
        """Say where the rows at these positions stand."""
        numbers = " and ".join(str(self.frame.index[row]) for row in rows)
        return f"{self.name}, {self.row_word}{'s' if len(rows) > 1 else ''} {numbers}"

    def numbers(self, column: str) -> np.ndarray:
        """Read a column of numbers; an empty cell is NaN."""
        series = self.frame[column]
        if pd.api.types.is_numeric_dtype(series):
            values = series.to_numpy(dtype=np.float64, na_value=np.nan)
        else:
            codes, texts = self._distinct(column)
            values = np.array([_number(text) for text in texts])[codes]
        if (bad := np.flatnonzero(np.isinf(values))).size:
            text = str(series.iloc[bad[0]])
            mend = "Write a number there, or leave the cell empty if it is missing."
            if re.fullmatch(r"\s*-?[\d.]+,[\d,.]+\s*", text):
                mend = "Write numbers with a decimal point and no thousands separator."
            raise InputError(f"{self.place(bad[0])}: column {column!r} holds {text!r}, not a number. {mend}")
        return values

    def labels(self, column: str) -> tuple[np.ndarray, list[str]]:
        """Read a column of labels, as each row's position among the sorted labels, and those labels."""
        codes, labels = self.shared_labels(column)
        return codes[:, 0], labels

    def shared_labels(self, *columns: str) -> tuple[np.ndarray, list[str]]:
        """The same for several columns that draw on one set of labels, as (rows, columns)."""
        read = []
        for column in columns:
            codes, texts = self._distinct(column)
            texts = [_label(text) for text in texts]
            if "" in texts:
                row = int(np.argmax(codes == texts.index("")))
                raise InputError(f"{self.place(row)}: column {column!r} is empty. Fill it in or drop the row.")
            read.append((codes, texts))
        distinct = {text for _, texts in read for text in texts}
        numeric = all(np.isfinite(_number(text)) for text in distinct)
        labels = sorted(distinct, key=lambda text: (_number(text) if numeric else 0, text))
        position = {label: index for index, label in enumerate(labels)}
        return np.column_stack([np.array([position[text] for text in texts])[codes] for codes, texts in read]), labels

    def _distinct(self, column: str) -> tuple[np.ndarray, list[str]]:
        codes, values = pd.factorize(self.frame[column], use_na_sentinel=False)
        return codes, ["" if pd.isna(value) else str(value).strip() for value in values]


def read_table(source: Path | pd.DataFrame, columns: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """Read `columns`, and the `optional` ones that are there, from a CSV file or a DataFrame."""
    if isinstance(source, pd.DataFrame):
        levels = [name for name in source.index.names if name in columns and name not in source.columns]
        frame = (source.reset_index(levels) if levels else source).reset_index(drop=True)
        name, header, row_word = "the DataFrame", "the DataFrame", "row"
    else:
        frame, line = _read_csv(source, columns)
        name, header, row_word = str(source), f"{source}, line {line}", "line"
    found = [str(column).strip() for column in frame.columns]
    columns = [*columns, *(column for column in optional if column.lower() in map(str.lower, found))]
    for column in columns:
        if column not in found:  # Another letter case will do, unless that name is wanted in its own right.
            found = [column if name.lower() == column.lower() and name not in columns else name for name in found]
        if column not in found:
            raise InputError(
                f"{header}: there is no column {column!r}. {suggest(column, found)} "
                "Correct the name in the job, or add the column."
            )
        if found.count(column) > 1:
            raise InputError(f"{header}: two columns are called {column!r}. Rename one of them.")
    if frame.empty:
        raise InputError(f"{name}: there are no rows below the header. Add the observations.")
    wanted = list(dict.fromkeys(columns))
    return Table(frame.iloc[:, [found.index(c) for c in wanted]].set_axis(wanted, axis=1), name, row_word)


def _label(text: str) -> str:
    """Spell a whole number one way, although programs also write it as 100000.0 or 1e+05."""
    rewritten = re.fullmatch(r"-?\d+(\.0+|(\.\d+)?[eE][+-]\d\d)", text) or (text.isdecimal() and not text.isascii())
    return str(int(Decimal(text))) if rewritten and Decimal(text) == int(Decimal(text)) else text


def _number(text: str) -> float:
    """Read one cell: NaN if it is missing, infinite if it is no number."""
    if text.lower() in MISSING:
        return np.nan
    try:
        return np.inf if "_" in text else float(TRUTH.get(text.lower(), text).replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return np.inf


def _read_csv(path: Path, columns: Sequence[str]) -> tuple[pd.DataFrame, int]:
    """Return the rows as text, indexed by line, and the header's line."""
    text = read_text(path)
    top = text.split("\n", HEADER_WITHIN)[:HEADER_WITHIN]
    # The header is the first line that, with some separator, names the most of the wanted columns.
    guesses = [
        ([cell.strip() for cell in next(csv.reader([line[:100_000]], delimiter=sep), [])], skip, sep)
        for skip, line in enumerate(top)
        for sep in SEPARATORS
    ]
    wanted = {column.lower() for column in columns}
    header, skip, sep = max(guesses, key=lambda g: (len(wanted & {cell.lower() for cell in g[0]}), -g[1], len(g[0])))
    if not any(header):
        raise InputError(f"{path}: there is no header line. Start the file with the names of its columns.")
    body = "".join(text.split("\n", skip + 1)[skip + 1 :])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            frame = pd.read_csv(
                io.StringIO(body),
                sep=sep,
                names=range(len(header) + 1),
                index_col=False,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning):
        raise _ragged(path, body, sep, len(header), skip + 1) from None
    if (frame.iloc[:, -1].str.strip() != "").any():
        raise _ragged(path, body, sep, len(header), skip + 1)
    frame = frame.iloc[:, :-1]
    frame.index = pd.RangeIndex(skip + 2, skip + 2 + len(frame))
    blank = frame[frame[0].str.strip() == ""]
    blank = blank[np.array([not "".join(row).strip() for row in blank.to_numpy()], bool)]
    return frame.drop(blank.index).set_axis(header, axis=1), skip + 1


def _ragged(path: Path, body: str, separator: str, width: int, header_line: int) -> InputError:
    rows = csv.reader(io.StringIO(body), delimiter=separator, strict=True)
    start = 1
    try:
        for row in rows:
            if len(row) > width + 1 or "".join(row[width:]).strip():
                break
            start = rows.line_num + 1
    except csv.Error:
        return InputError(f"{path}, line {header_line + start}: a quote is not closed. Close or remove it.")
    return InputError(
        f"{path}, line {header_line + start}: this row has more cells than the header's {width}. "
        f"Remove the extra ones, and put quotes around any text that holds {separator!r}."
    )
