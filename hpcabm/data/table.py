"""A user's table, from any file or a DataFrame, that can say where a bad value stands."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hpcabm.base.errors import InputError, suggest
from hpcabm.data import cells
from hpcabm.data.readers.formats import read_raw
from hpcabm.data.readers.frequencies import FREQUENCY, frequency_of
from hpcabm.data.readers.raw import Request, folded, position_in

DOTTED_PERIOD = r"\d{4}\.\d\d?|\d\d?\.\d{4}"
LONG_COLUMN = 10_000
KEEP_NA = " pandas empties the labels NA, None and null, unless it reads with keep_default_na=False."
WHICH_MARK = 'Its point or comma could mark decimals or thousands. Say which, with decimal = "," or ".".'


@dataclass(frozen=True)
class Table:
    """The wanted columns of a table. Rows are indexed by line in a file, or by position in a frame."""

    frame: pd.DataFrame
    name: str
    """What a message calls the table."""
    row_word: str
    """What a message calls a row."""
    how: str
    """How the table was read, in words."""
    is_dataframe: bool
    is_text: bool
    decimal: str | None
    """`None` if no cell shows which mark it is."""
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    is_mark_in_doubt: bool = False
    """Whether 1.234 could be 1234, and 1,234 be 1.234."""
    headers: Mapping[str, str] = field(default_factory=dict)
    """Where the cells of a column stand that was made of a wide table's header."""
    left_out: frozenset[str] = frozenset()
    """The cells of the header's further rows, and of the notes below the table, `folded`."""

    def place(self, *rows: int) -> str:
        """Say where the rows at these positions stand."""
        numbers = " and ".join(str(self.frame.index[row]) for row in rows)
        return f"{self.name}, {self.row_word}{'s' if len(rows) > 1 else ''} {numbers}"

    def numbers(
        self, column: str, recode: Mapping[str, float] | None = None, missing: Sequence[Any] = ()
    ) -> np.ndarray:
        """Read a column as floats of shape (rows,). An empty cell is NaN, and so is one of `missing`."""
        if self.is_mark_in_doubt and not pd.api.types.is_numeric_dtype(self.frame[column]):
            for text in _texts(self.frame[column]).loc[lambda texts: texts.str.strip().str.fullmatch(cells.EITHER)][:1]:
                row = int(np.argmax(self.frame[column].isin([text])))
                raise InputError(f"{self.place(row)}: column {column!r} holds {text!r}. {WHICH_MARK}")
        values = self.plain_numbers(column)
        if values is None:
            codes, keys = self.keys(column)
            values = np.array([np.nan if x == "" else np.inf if isinstance(x, str) else x for x in keys], float)[codes]
        meanings = [*((mark, np.nan) for mark in missing), *(recode or {}).items()]
        meanings.sort(key=lambda pair: pair[0] != "")  # What is said of "NA" overrules what is said of every gap.
        for given, meaning in meanings:
            values = np.where(self.matches(column, given), meaning, values)
        if (bad := np.flatnonzero(np.isinf(values))).size:
            text = str(self.frame[column].iloc[bad[0]])
            raise InputError(
                f"{self.place(bad[0])}: column {column!r} holds {text!r}, not a number. {self._mend(column, text)}"
            )
        return values

    def plain_numbers(self, column: str) -> np.ndarray | None:
        """Read a column in one go, if it holds nothing but numbers as programs write them."""
        series = self.frame[column]
        if pd.api.types.is_numeric_dtype(series):
            return series.to_numpy(dtype=np.float64, na_value=np.nan)
        if isinstance(series.dtype, pd.StringDtype):
            if self.decimal != "," and (values := _floats(series)) is not None:
                return values  # Most columns need no cleaning, which takes as long as reading them.
            series = series.str.strip()
            if self.decimal == ",":
                if (series.str.contains(".", regex=False) & (series != ".")).any():
                    return None
                series = series.str.replace(",", ".", regex=False).mask(series == ",", series)
            return _floats(series)
        return None

    def _mend(self, column: str, text: str) -> str:
        if not re.fullmatch(r"\s*[-+]?\d[\d.,]*\s*", text):
            return "Write a number there, or leave the cell empty."
        if self.decimal is None:
            return WHICH_MARK
        return f"The table's decimal mark was taken to be {self.decimal!r}. Use one throughout, or set `decimal`."

    def keys(self, column: str) -> tuple[np.ndarray, list[Any]]:
        """Return each row's position among a column's distinct cells, and their keys."""
        codes, values = pd.factorize(self.frame[column], use_na_sentinel=False)
        return codes, [cells.key(_text(x), self.decimal if isinstance(x, str) else ".") for x in values]

    def matches(self, column: str, given: Any) -> np.ndarray:
        """Say which cells a value in the job names: by its value label, by its very spelling, or else by its key."""
        series, key, text = self.frame[column], cells.key(given), str(given).strip()
        words = self.value_labels.get(column, {}) if isinstance(given, str) else {}
        named = [code for code, word in words.items() if word.strip().casefold() == text.casefold()]
        is_long = text.isdecimal() and len(text) > 15  # More digits than a float holds.
        if pd.api.types.is_numeric_dtype(series) and (named or (key != "" and not is_long)):
            kind = np.float32 if series.dtype == np.float32 else np.float64
            wanted = named or ([] if isinstance(key, str) else [key])
            return np.isin(series.to_numpy(kind, na_value=np.nan), np.array(wanted, kind))
        if named and all(isinstance(code, str) for code in named):
            return series.isin(named).to_numpy()
        if is_long or (isinstance(given, str) and text):  # The id "01" is not "1", and "NA" is not "".
            spelt = self.spelt(column, text)
            if spelt.any() or is_long or (key == "" and self.holds_words(column)):
                return spelt
        if isinstance(key, float) and (numbers := self.plain_numbers(column)) is not None:
            return numbers == key
        codes, keys = self.keys(column)
        return np.array([own == key for own in keys])[codes]

    def spelt(self, column: str, *texts: str) -> np.ndarray:
        """Say which cells hold one of these labels, in any letter case."""
        codes, own = self.distinct(column)
        wanted = {cells.caseless(cells.label(text)) for text in texts}
        return np.array([cells.caseless(cells.label(text)) in wanted for text in own])[codes]

    def holds_words(self, column: str) -> bool:
        """Whether NA may be a label here like any other. Among numbers and dates it is a gap."""
        keys = [key for key in self.keys(column)[1] if key != ""]
        words = sum(isinstance(key, str) and key[0].isalpha() for key in keys)
        return 2 * words >= len(keys) and not pd.api.types.is_numeric_dtype(self.frame[column])

    def labels(self, column: str) -> tuple[np.ndarray, list[str]]:
        """Read a column of labels, as each row's position among the sorted labels, and those labels."""
        codes, labels = self.shared_labels(column)
        return codes[:, 0], labels

    def shared_labels(self, *columns: str) -> tuple[np.ndarray, list[str]]:
        """The same for several columns that draw on one set of labels, as (rows, columns)."""
        read = []
        for column in columns:
            codes, texts = self.distinct(column)
            texts = [cells.label(text) for text in texts]
            if "" in texts:
                row = int(np.argmax(codes == texts.index("")))
                hint = KEEP_NA if self.is_dataframe else ""
                raise InputError(f"{self.place(row)}: column {column!r} is empty. Fill it in or drop the row.{hint}")
            read.append((codes, texts))
        labels = sorted({text for _, texts in read for text in texts})
        if all(math.isfinite(cells.number(text)) for text in labels):
            labels.sort(key=cells.number)
        position = {label: index for index, label in enumerate(labels)}
        return np.column_stack([np.array([position[text] for text in texts])[codes] for codes, texts in read]), labels

    def distinct(self, column: str) -> tuple[np.ndarray, list[str]]:
        """Return each row's position among a column's distinct cells, and their texts."""
        codes, values = pd.factorize(self.frame[column], use_na_sentinel=False)
        is_text = isinstance(values.dtype, pd.StringDtype)  # Arrow is slow to hand over one string at a time.
        return codes, [_text(value) for value in (values.to_numpy(object) if is_text else values)]

    def only(self, rows: np.ndarray) -> "Table":
        """Keep the rows of a mask. They keep their numbers in messages."""
        return self if rows.all() else replace(self, frame=self.frame[rows])


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return "" if pd.isna(value) is True else unicodedata.normalize("NFC", str(value)).strip().removesuffix(" 00:00:00")


def read_table(
    source: Path | pd.DataFrame,
    columns: Sequence[str],
    optional: Sequence[str] = (),
    *,
    others: bool | Callable[[list[str], str], list[str]] = False,
    decimal: str | None = None,
    sheet: str | None = None,
    ids: Collection[str] = (),
    time: str | None = None,
) -> Table:
    """Read `columns`, the `optional` ones that are there, and all `others` or those that a function picks.

    Names match in any letter case, and the table's columns are spelt as they were asked for.

    Args:
        others: A function is given the other names and where the header stands, and returns those to read.
        decimal: The decimal mark. Without it, the cells show which it is.
        ids: Columns whose points and commas say nothing about the decimal mark.
        time: The column in which 2001.4 may be a quarter, and so says nothing about it either.
    """
    wanted: list[str] = []
    may_derive_frequency = time in columns and FREQUENCY in columns and FREQUENCY in ids
    if may_derive_frequency:
        columns = [column for column in columns if column != FREQUENCY]
        optional = [*optional, FREQUENCY]

    def choose(found: list[str], place: str) -> list[int]:
        wanted[:] = dict.fromkeys([*columns, *(name for name in optional if folded(name) in map(folded, found))])
        for column in wanted:
            if column not in found:  # Another letter case will do, unless that name is wanted in its own right.
                found = [column if folded(name) == folded(column) and name not in wanted else name for name in found]
            if column not in found:
                found = _named_by_position(column, found, place, is_time=column == time)
        for column in set(wanted) - set(found):
            raise InputError(f"{place}: the job names column {column!r} by its position too. Use one name for it.")
        rest = [name for name in found if name and name not in wanted]
        if callable(others):
            wanted.extend(others(rest, place))
        elif others:
            wanted.extend(rest)
        for column in wanted:
            if found.count(column) > 1:
                raise InputError(f"{place}: two columns are called {column!r}. Rename one of them.")
        return [found.index(column) for column in wanted]

    required = frozenset(map(folded, columns))
    raw = read_raw(source, Request(required, frozenset(map(folded, optional)), time and folded(time), sheet, choose))
    is_dataframe = isinstance(source, pd.DataFrame)
    name = "the DataFrame" if is_dataframe else str(source)
    if raw.frame.empty:
        raise InputError(f"{name}: there are no rows below the header. Add the observations.")
    frame = raw.frame.set_axis(wanted, axis=1)
    if may_derive_frequency and FREQUENCY not in wanted:
        frame = frame.assign(**{FREQUENCY: _frequencies(frame[time], name)})
    marks = [decimal] if decimal else _decimal_marks(frame, ids, time)
    # Where semicolons are usual, so is 1.234 for 1234.
    is_in_doubt = len(marks) > 1 or (not marks and raw.separator == ";")
    return Table(
        frame,
        name,
        raw.row_word,
        raw.how,
        is_dataframe=is_dataframe,
        is_text=raw.separator is not None,
        decimal=marks[0] if marks else None,
        value_labels=dict(zip(wanted, raw.value_labels, strict=False)),
        is_mark_in_doubt=is_in_doubt,
        left_out=raw.left_out,
    )


def _frequencies(times: pd.Series, owner: str) -> np.ndarray:
    """Return each row's frequency, which its time shows. A time that shows none must not be dropped in silence."""
    codes, distinct = pd.factorize(times, use_na_sentinel=False)
    frequencies = [frequency_of(_text(time)) for time in distinct]
    if "" in frequencies:
        raise InputError(
            f"{owner}: there is no column {FREQUENCY!r}, and the time {_text(distinct[frequencies.index('')])!r} is "
            "no year, quarter or month that would show it. Correct the name or that time."
        )
    return np.array(frequencies, object)[codes]


def _named_by_position(column: str, found: list[str], place: str, *, is_time: bool) -> list[str]:
    """Give the name "column 2" to the second column. Any other name that the header lacks is an error."""
    position = position_in(column)
    if position is not None and position < len(found):
        return [*found[:position], column, *found[position + 1 :]]
    may_be_first = is_time or found[:1] == [""]
    first = ' If the first column is meant, you may call it "column 1".' if may_be_first else ""
    raise InputError(
        f"{place}: there is no column {column!r}. {suggest(column, filter(None, found))} "
        f"Correct the name in the job, or add the column.{first}"
    )


def _decimal_marks(frame: pd.DataFrame, ids: Collection[str], time: str | None) -> list[str]:
    """Return the marks that some cell shows: none, one or both."""
    texts = {name: _texts(frame[name]) for name in frame.columns if name not in ids}
    if time in texts:
        own = [text for text in texts[time].unique().tolist() if not re.fullmatch(DOTTED_PERIOD, text.strip())]
        texts[time] = pd.Series(own, dtype="string[pyarrow]")
    return [mark for mark in ".," if any(_shows(mark, column) for column in texts.values())]


def _shows(mark: str, column: pd.Series) -> bool:
    """Spare a long column the search of its every cell. To show a comma, a cell needs one, or two points."""
    other = "," if mark == "." else "."
    if len(column) > LONG_COLUMN and not _some_cell_has(column, mark, 1) and not _some_cell_has(column, other, 2):
        return False
    return cells.shows(mark, column)


def _some_cell_has(texts: pd.Series, character: str, times: int) -> bool:
    """Count in Arrow's bytes, in which the cells of a chunk follow one another."""
    import pyarrow

    for chunk in pyarrow.chunked_array(pyarrow.array(texts)).cast(pyarrow.large_string()).chunks:
        _, offsets, data = chunk.buffers()
        bounds = np.frombuffer(offsets, np.int64)[chunk.offset : chunk.offset + len(chunk) + 1]
        is_character = np.frombuffer(data or b"", np.uint8)[: bounds[-1]] == ord(character)
        if is_character.any():
            starts = bounds[:-1][np.diff(bounds) > 0]
            if (np.add.reduceat(is_character, starts, dtype=np.uint8) >= times).any():
                return True
    return False


def _floats(texts: pd.Series) -> np.ndarray | None:
    """Read texts that are all gaps, or numbers as programs write them, without so much as a space."""
    is_gap = texts.isin(["", "NA", "."])
    try:
        numbers = (texts.mask(is_gap) if is_gap.any() else texts).astype("float64[pyarrow]")
    except ValueError:
        return None
    return numbers.to_numpy(dtype=np.float64, na_value=np.nan)


def _texts(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.StringDtype):
        return column.dropna()
    distinct = [] if pd.api.types.is_numeric_dtype(column) else column.unique()
    return pd.Series([cell for cell in distinct if isinstance(cell, str)], dtype="string[pyarrow]")
