"""Several tables below one another, as z-Tree writes them or with blank rows between."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import islice
from typing import Any

import pandas as pd

from hpcabm.base.errors import InputError, count
from hpcabm.data.cells import shape_of
from hpcabm.data.readers.header import HEADER_WITHIN, NUMBER, Row, width_of
from hpcabm.data.readers.notes import count_notes
from hpcabm.data.readers.raw import RawTable, Request, folded

ZTREE_COLUMNS = ("session", "treatment", "table")
"""z-Tree starts each row with these three, and names none."""
ZTREE_WITHIN = 5


@dataclass
class _Part:
    """A header and the rows below it, by their positions in the file."""

    header: int
    names: list[str]
    title: str = ""
    rows: list[int] = field(default_factory=list)


def is_ztree(top: Iterable[Row]) -> bool:
    """Whether z-Tree wrote a file that starts with these rows."""
    return any(map(_opens_ztree_table, islice(top, ZTREE_WITHIN)))


def _opens_ztree_table(row: Row) -> bool:
    """Such a row has the session's date, the treatment's number, the table's name, and then those of its columns."""
    return len(row) > 3 and bool(re.fullmatch(r"\d{6}\w+ \d+ [a-zA-Z]\w* Period", " ".join(row[:4])))


def read_stacked(
    rows: list[Row], cells: Sequence[Sequence[Any]], request: Request, owner: str, row_word: str
) -> RawTable | None:
    """Join the tables that have the wanted columns. Return `None` if the file is no stack of tables.

    Args:
        rows: The whole file, as text.
        cells: The same, as the cells are to be handed on.
        owner: What a message calls the file.
    """
    if is_ztree(rows):
        parts = _ztree_parts(rows, request, owner)
        how = f"z-Tree's table {parts[0].title!r}"
    else:
        parts = _titled_parts(rows, request)
        if not _is_stack(parts, request):
            return None
        _refuse_misnamed(parts, request, f"{owner}, {row_word}")
        _refuse_resumed(parts, rows, request, f"{owner}, {row_word}")
        how = "several tables"
    used = [part for part in parts if not request.lacking(part.names)]
    names = list({folded(name): name for part in used or parts for name in part.names}.values())
    place = f"{owner}, {row_word} {used[0].header + 1}" if used else owner
    chosen = [folded(names[position]) for position in request.choose(names, place)]
    if not used:
        raise InputError(
            f"{owner} has several tables, and no one table has all of the columns {', '.join(chosen)}. "
            "Join them into one, or use the columns of one."
        )
    records = {}
    for part in used:
        own = [folded(name) for name in part.names]
        for name in chosen:
            if own.count(name) > 1:
                raise InputError(f"{owner}, {row_word} {part.header + 1}: two columns are called {name!r}. Rename one.")
        positions = [own.index(name) if name in own else len(own) for name in chosen]
        for row in part.rows:
            if width_of(rows[row]) > len(own):
                raise InputError(
                    f"{owner}, {row_word} {row + 1}: this row has more cells than the header's {len(own)}, in "
                    f"{row_word} {part.header + 1}. Remove the extra ones."
                )
            records[row + 1] = [cells[row][position] if position < len(cells[row]) else "" for position in positions]
    frame = pd.DataFrame(list(records.values()), index=list(records), columns=range(len(chosen)), dtype=object)
    how += f", from the {len(used)} of {count(len(parts), 'header')} with these columns"
    return RawTable(frame, how, row_word)


def _is_stack(parts: list[_Part], request: Request) -> bool:
    """Tables that only stand close above the wanted one are its preamble."""
    complete = [part for part in parts if not request.lacking(part.names)]
    if complete:
        return complete[0] is not parts[-1] or complete[0].header >= HEADER_WITHIN
    return len(parts) > 1 and not request.lacking(name for part in parts for name in part.names)


def _ztree_parts(rows: list[Row], request: Request, owner: str) -> list[_Part]:
    """Return the parts of the wanted table. Each period has its own header, and each treatment its own columns."""
    parts: list[_Part] = []
    for position, row in enumerate(rows):
        if not any(row[3:]) or not (parts or _opens_ztree_table(row)):
            continue
        if row[3] == "Period" or row[2] != parts[-1].title or row[3] == parts[-1].names[3]:
            names = row[3 : width_of(row)]
            first = [f"z-Tree {name}" if name in map(folded, names) else name for name in ZTREE_COLUMNS]
            parts.append(_Part(position, [*first, *names], row[2]))
        else:
            parts[-1].rows.append(position)
    best = {part.title: part.names for part in sorted(parts, key=lambda part: request.score(part.names))}
    title = request.one_table(best, owner, "table")
    return [part for part in parts if part.title == title]


def _titled_parts(rows: list[Row], request: Request) -> list[_Part]:
    """A table starts at a row of the wanted names, or at other names between a blank row and a row with numbers."""
    parts: list[_Part] = []
    for position, row in enumerate(rows):
        if not _are_names(row):
            if parts and any(row):
                parts[-1].rows.append(position)
            continue
        titles = _titles_above(rows, position)
        is_set_off = position == titles or not any(rows[position - titles - 1])
        below = rows[position + 1] if position + 1 < len(rows) else []
        is_other = is_set_off and _heads_other_table(row, below, parts)
        if is_other and parts:  # It may be an observation of words, or a remark above more observations.
            telling = row if _shares_a_name(row, parts[-1].names) else below
            is_other = not _continues(telling, parts[-1], rows, request)
        if is_other or not request.lacking(row):
            if parts and titles:
                del parts[-1].rows[-titles:]
            names = [name or f"column {number}" for number, name in enumerate(row[: width_of(row)], 1)]
            parts.append(_Part(position, names))
        elif parts:
            parts[-1].rows.append(position)
    for part in parts:
        notes = count_notes([rows[position] for position in part.rows])
        del part.rows[len(part.rows) - notes :]
    return parts


def _heads_other_table(row: Row, below: Row, parts: list[_Part]) -> bool:
    """A remark within a table is no header. It shares no name with the table, and leaves its rows as they were."""
    if not any(map(NUMBER.fullmatch, below)) or not width_of(below) <= width_of(row) <= len(below):
        return False
    above = parts[-1].names if parts else []
    return width_of(row) != len(above) or _shares_a_name(row, above)


def _shares_a_name(row: Row, names: list[str]) -> bool:
    return bool(set(map(folded, row)) & set(map(folded, names)))


def _continues(row: Row, part: _Part, rows: list[Row], request: Request) -> bool:
    """Whether a row could be one more of a wanted table: it has that table's cells, and a time spelt like its first."""
    if request.lacking(part.names) or not part.rows or not width_of(row) <= len(part.names) <= len(row):
        return False
    names = [folded(name) for name in part.names]
    if request.time not in names:
        return False
    time = names.index(request.time)
    first = rows[part.rows[0]]
    shape = shape_of(row[time])
    if shape == "0" and request.lacking(part.names[: width_of(row)]):
        return False  # On a sheet, the rows of a narrower table have as many cells, and any number looks like a time.
    return time < len(first) and "0" in shape and shape == shape_of(first[time])


def _refuse_resumed(parts: list[_Part], rows: list[Row], request: Request, place: str) -> None:
    """A wanted table that goes on below another, without its header, must not be left out with that one."""
    wanted = None
    for part in parts:
        if not request.lacking(part.names):
            wanted = part
            continue
        for row in part.rows:
            if wanted and width_of(rows[row]) > len(part.names) and _continues(rows[row], wanted, rows, request):
                raise InputError(
                    f"{place} {row + 1}: this row is too wide for the table that it stands in, and fits the one "
                    "further up. Repeat that table's header above it if it belongs there, and remove it if not."
                )


def _refuse_misnamed(parts: list[_Part], request: Request, place: str) -> None:
    """A table that seems only to name one wanted column otherwise must not be left out in silence."""
    widths = {len(part.names) for part in parts if not request.lacking(part.names)}
    for part in parts:
        lacking = request.lacking(part.names)
        if len(lacking) != 1 or len(part.names) not in widths:
            continue
        (name,) = lacking
        others = [own for own in map(folded, part.names) if own not in request.names]
        if name == request.time or get_close_matches(name, others) or any(own.startswith(name) for own in others):
            raise InputError(
                f"{place} {part.header + 1}: this table is like the others, but has no column {name!r}. "
                "Name its columns alike if it belongs to them, and remove it if not."
            )


def _are_names(row: Row) -> bool:
    cells = [cell for cell in row if cell]
    are_words = all(re.match(r"\W?[^\W\d]", cell) and cell != "NA" for cell in cells)
    return are_words and len(set(cells)) == len(cells) > 1


def _titles_above(rows: list[Row], position: int) -> int:
    """Count the rows of a single cell, starting with a letter, that stand right above this one."""
    titles = 0
    while titles < position and width_of(row := rows[position - titles - 1]) == 1 and row[0][0].isalpha():
        titles += 1
    return titles
