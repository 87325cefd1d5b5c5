"""A header of one row or several, in text or on a sheet, and the names that it gives the columns."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from hpcabm.base.errors import InputError
from hpcabm.data.cells import MISSING
from hpcabm.data.readers.raw import Request, folded, position_in

Row = list[str]
"""Its cells, without the spaces around them."""

HEADER_WITHIN = 500
"""The header is looked for in this many rows."""
TALLEST = 12
"""The most rows in a header. That of a series from the ONS has 8."""
FIGURE = re.compile(r"[-+\u2212<>≤≥$€£(]?[.,]?\d")
"""How a number or a date starts."""
NUMBER = re.compile(FIGURE.pattern + r"[\d.,'\s]*([eE][-+]?\d+)?\W*[a-z]{0,3}[)\]]?")
"""A number in any spelling, perhaps with a flag. Neither a date nor 2020=100 is one."""
QUALTRICS = '{"ImportId"'
"""The cells in the third and last row of its header start so."""


@dataclass(frozen=True)
class Header:
    rows: list[Row]
    """All of one length."""
    start: int
    """The rows above it."""
    main: int
    """Which of its rows names the most of the wanted columns."""
    request: Request

    @property
    def end(self) -> int:
        """The rows above the observations."""
        return self.start + len(self.rows)

    def place(self, row_word: str) -> str:
        if len(self.rows) == 1:
            return f"{row_word} {self.end}"
        return f"{row_word}s {self.start + 1} to {self.end}"

    @cached_property
    def stubs(self) -> int:
        """How many columns on the left have their names in a last row of their own, as pandas writes an index."""
        last = self.rows[-1]
        filled = width_of(last)
        if len(self.rows) == 1 or not 0 < filled < len(last) or not all(last[:filled]):
            return 0
        # The names of the upper rows stand above the last of these columns.
        return 0 if any(cell for row in self.rows[:-1] for cell in row[: filled - 1]) else filled

    @cached_property
    def parts(self) -> list[list[str]]:
        """Each column's cells, from the top. A merged cell also stands above the labelled columns to its right."""
        columns = [list(cells) for cells in zip(*self.rows, strict=True)]
        for position in range(self.stubs + 1, len(columns)):
            cells, left = columns[position], columns[position - 1]
            for depth, cell in enumerate(cells):
                if cell or not any(cells[depth + 1 :]) or not any(left[depth + 1 :]):
                    break
                cells[depth] = left[depth]
        return columns

    @cached_property
    def levels(self) -> dict[str, int]:
        """The rows whose own names are asked for as columns, such as Ticker above Date, each with its depth."""
        if not self.stubs or not self.request.score(self.parts[self.stubs - 1][-1:]):
            return {}
        names = self.parts[self.stubs - 1][:-1]
        return {name: depth for depth, name in enumerate(names) if self.request.score([name])}

    @cached_property
    def names(self) -> list[str]:
        """Each column's name: a cell of it that is asked for, or else its cells joined, as in Close_AAA."""
        if len(self.rows) == 1:
            return self.rows[0]
        depths = [depth for depth in range(len(self.rows)) if depth not in self.levels.values()]
        columns = [[cells[depth] for depth in depths if cells[depth]] for cells in self.parts]
        main = self.rows[self.main]
        is_main_enough = not self.stubs and not _is_ambiguous(main)
        # One word above all the periods, such as Year, adds nothing to their names.
        periods = [cells for cells in columns if cells and FIGURE.match(cells[-1])]
        is_across = self.request.time not in self.request.required
        are_periods_enough = is_across and len(periods) > 1 and len({tuple(cells[:-1]) for cells in periods}) == 1
        names = []
        for position, cells in enumerate(columns):
            joined = "_".join(cells)
            asked = [name for name in (*cells, joined) if self.request.score([name])]
            if asked:
                names.append(asked[-1])
            elif position < self.stubs or (are_periods_enough and cells and FIGURE.match(cells[-1])):
                names.append(cells[-1])
            else:
                names.append(main[position] if is_main_enough else joined)
        return names

    def read(self, place: str, body: Callable[[list[int]], pd.DataFrame]) -> pd.DataFrame:
        """Return the columns that the request chooses. `body` reads those at the given positions."""
        if self.levels:
            return self._read_stacked(place, body)
        self._refuse_shared_names(place)
        return body(self.request.choose(self.names, place))

    def _refuse_shared_names(self, place: str) -> None:
        for name in self.names if len(self.rows) > 1 else ():
            sharing = [cells for own, cells in zip(self.names, self.parts, strict=True) if own == name]
            if folded(name) not in self.request.required or len(sharing) < 2 or sharing[0] == sharing[1]:
                continue
            first, second = ("_".join(filter(None, cells)) for cells in sharing[:2])
            depth = next(depth for depth, cell in enumerate(sharing[0]) if cell != sharing[1][depth])
            level = self.parts[self.stubs - 1][depth] if self.stubs else ""
            pattern = "_".join("*" if own == depth else cell for own, cell in enumerate(sharing[0]) if cell)
            for_all = f'block = "{level}"' if level else f'wide = "block" and columns = {{ "{name}" = "{pattern}" }}'
            raise InputError(
                f"{place}: the header has several rows, and {name!r} stands for both {first!r} and {second!r}. "
                f'To read one of them, add columns = {{ "{name}" = "{first}" }}. To read all, add {for_all}.'
            )

    def _read_stacked(self, place: str, body: Callable[[list[int]], pd.DataFrame]) -> pd.DataFrame:
        """Give a row for each row of the file and each label of the `levels`."""
        groups: dict[tuple[str, ...], dict[str, int]] = {}
        named = [position for position in range(self.stubs, len(self.names)) if self.names[position]]
        for position in named:
            labels = tuple(self.parts[position][depth] for depth in self.levels.values())
            group = groups.setdefault(labels, {})
            if self.names[position] in group:
                raise InputError(f"{place}: two columns are called {self.names[position]!r}. Rename one of them.")
            group[self.names[position]] = position
        variables = list(dict.fromkeys(self.names[position] for position in named))
        chosen = self.request.choose([*self.names[: self.stubs], *self.levels, *variables], place)
        whole = body(list(range(len(self.names))))
        stubs = [whole.iloc[:, position] for position in range(self.stubs)]
        frames = []
        for labels, group in groups.items():
            values = [whole.iloc[:, group[name]] if name in group else "" for name in variables]
            columns = [*stubs, *labels, *values]
            frames.append(pd.DataFrame({order: columns[position] for order, position in enumerate(chosen)}))
        return pd.concat(frames)


def width_of(row: Row) -> int:
    """Count the cells up to the last that holds anything."""
    return next((position for position in range(len(row), 0, -1) if row[position - 1]), 0)


def header_around(top: list[Row], main: int, request: Request) -> Header:
    """Return the header to which the row at `main` belongs, among the top rows of a table."""
    width = max(map(len, top[max(main - TALLEST, 0) : main + 1]))
    rows = [row + [""] * (width - len(row)) for row in top]

    def spanning(start: int, end: int) -> Header:
        if end - start == 1:
            return Header([top[main]], start, 0, request)
        widest = max(map(len, top[start:end]))
        return Header([(row + [""] * widest)[:widest] for row in top[start:end]], start, main - start, request)

    if request.time is None:
        return spanning(main, main + 1)
    start, end = _rows_with_wanted_names(top, main, request)
    end += _labels_below(spanning(start, end), rows[end : end + 1])
    end += _descriptions_below(spanning(start, end), rows[end:])
    observed = min(width_of(rows[end]), len(top[main])) if end < len(rows) else 0
    while start and end - start < TALLEST and _belongs_above(rows[start - 1], rows[start:end], observed):
        start -= 1
    return spanning(start, end)


def _rows_with_wanted_names(top: list[Row], main: int, request: Request) -> tuple[int, int]:
    """Widen the header to the nearby rows that have names which the main one lacks."""
    start, end = main, main + 1
    lacking = request.lacking(top[main])
    nearby = range(max(main - TALLEST + 1, 0), min(main + TALLEST, len(top)))
    for other in sorted(nearby, key=lambda other: abs(other - main)) if lacking else ():
        found = lacking.intersection(map(folded, top[other]))
        if found and _are_one_header(top[min(other, main) : max(other, main) + 1]):
            start, end = min(start, other), max(end, other + 1)
            lacking -= found
    return start, end


def _are_one_header(rows: list[Row]) -> bool:
    """Whether the first row is no preamble to the last, and the last no observation."""
    first, last = rows[0], rows[-1]
    if width_of(first) < 2 or sum(not any(row) for row in rows) > 1:
        return False
    if width_of(last) < min(width_of(first), len(last)) and not any(map(FIGURE.match, last)):
        return True  # It names only the columns on the left.
    has_figures = any(FIGURE.match(cell) for row in rows[1:-1] for cell in row) or any(map(FIGURE.match, last[:1]))
    are_as_wide = width_of(first) == width_of(last) or _is_ambiguous(last[: width_of(last)])
    return are_as_wide and not has_figures and all(map(any, rows))


def _is_ambiguous(row: Row) -> bool:
    """Whether a row leaves a column without a name of its own, apart from those on the left."""
    named = [position for position, cell in enumerate(row) if cell]
    cells = row[named[0] :] if named else row
    return len(set(cells)) < len(cells) or not all(cells)


def _wanted_positions(header: Header) -> dict[str, int]:
    positions = {name: position for name in header.request.required if (position := position_in(name)) is not None}
    positions |= {folded(name): position for position, name in enumerate(header.names) if header.request.score([name])}
    return {name: position for name, position in positions.items() if position < len(header.names)}


def _labels_below(header: Header, below: list[Row]) -> bool:
    """Whether the next row tells apart columns that share a name, as years do below a variable."""
    wanted = _wanted_positions(header).values()
    if not below or not wanted or header.stubs or not _is_ambiguous(header.rows[-1]):
        return False
    labels = below[0][max(wanted) + 1 : len(header.names)]
    return len(labels) > 1 and all(labels) and not any(below[0][position] for position in wanted)


def _descriptions_below(header: Header, below: list[Row]) -> int:
    """Count the next rows that give units, codes or questions. They have words where times and numbers follow."""
    if len(below) > 1 and below[1] and below[1][0].startswith(QUALTRICS):
        return 2
    wanted = _wanted_positions(header)
    time = wanted.get(header.request.time or "")
    below = [row + [""] * len(header.names) for row in below[:TALLEST]]
    if time is None:  # No one column holds the times. The first row that has a label starts the observations.
        checked = list(range(len(header.names)))
        count = next((count for count, row in enumerate(below) if not wanted or row[min(wanted.values())]), 0)
    else:
        checked = list(wanted.values())
        count = next((count for count, row in enumerate(below) if re.search(r"\d", row[time])), 0)
    for row in below[:count]:
        for position in checked:
            filled = (own[position] for own in below[count:] if own[position].lower() not in {"", *MISSING})
            is_among_words = next(filled, "")[:1].isalpha()
            if NUMBER.fullmatch(row[position]) or (row[position] and is_among_words):
                return 0
    while count and not any(below[count - 1]):
        count -= 1
    return count


def _belongs_above(row: Row, header: list[Row], observed: int) -> bool:
    """Whether a row is part of the header below it, and no title. `observed` is the width of the first observation."""
    if width_of(row) < 2:
        return False
    columns = [cells for cells in zip(*header, strict=False) if any(cells)]
    named = max(map(width_of, header))
    if named < width_of(row) and named < observed:
        return True
    has_stubs = len(header) > 1 and width_of(header[-1]) < named
    if has_stubs and width_of(row) == named and all(row[width_of(header[-1]) : named]):
        return True
    return len(set(columns)) < len(columns) and width_of(row) <= named
