"""Delimited text, as people and programs save it: its separator, and where the header and the rows stand."""

import csv
import io
import re
from itertools import islice, pairwise
from pathlib import Path

from hpcabm.base.errors import InputError
from hpcabm.base.text_files import WINDOWS_1252, read_as_utf8
from hpcabm.data.readers import notes
from hpcabm.data.readers.body import Body
from hpcabm.data.readers.header import HEADER_WITHIN, TALLEST, Header, Row, header_around, width_of
from hpcabm.data.readers.raw import RawTable, Request
from hpcabm.data.readers.stacked import is_ztree, read_stacked

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
USUALLY_WITHIN = 30
"""The header is looked for further down only if these lines lack it."""
STACKED_BYTES = 2**24
"""A larger file is taken for one table, unless z-Tree wrote it."""


def read_delimited(path: Path, request: Request) -> RawTable:
    """Return the chosen columns as text, indexed by line."""
    text, encoding = read_as_utf8(path)
    lines = _top_lines(text)
    main, separator = _find_names(lines, request)
    # No file says that it is in Windows-1252, so the user is told that it was taken to be.
    kind = "Windows-1252 text" if encoding == WINDOWS_1252 else "text"
    if _may_be_stacked(text, lines, separator, request):
        rows = [_cells(line, separator) for line in text.decode().split("\n")]
        if stacked := read_stacked(rows, rows, request, str(path), "line"):
            frame = stacked.frame.astype("string[pyarrow]")
            how = f"{kind} separated by {SEPARATORS[separator]}, with {stacked.how}"
            return stacked._replace(frame=frame, how=how, separator=separator)
    if request.sheet is not None:
        raise InputError(f"{path} is no workbook, and has no sheets. Remove `sheet`.")
    lines = lines[: main + USUALLY_WITHIN]
    if request.time and len(_cells(lines[main], separator)) == 1:  # A single name shows no separator.
        separator = next((own for own in SEPARATORS if _has_row_names(lines[main:], own)), separator)
    has_row_names = _has_row_names(lines[main:], separator)
    if lines[main].startswith('"') and b"\\" in text and (has_row_names or _escapes_quotes(text, separator)):
        text = text.replace(b'\\"', b'""')
    top = [_cells(line, separator) for line in lines]
    header = Header([["", *top[main]]], main, 0, request) if has_row_names else _header(top, main, separator, request)
    if not any(header.names):
        raise InputError(f"{path}: there is no header line. Start the file with the names of its columns.")
    start = sum(len(line) for line in islice(io.BytesIO(text), header.end))
    end, footer = _find_notes(text, start, separator) if request.time else (len(text), [])
    repeats = [["", *top[main]], [*top[main], ""]] if has_row_names else header.rows
    body = Body(path, text, start, end, header.end + 1, separator, repeats)
    frame = header.read(f"{path}, {header.place('line')}", body.read)
    how = f"{kind} separated by {SEPARATORS[separator]}, with the header in {header.place('line')}"
    how += notes.in_words(footer, "line")
    how += ", and R's row names" if has_row_names else ""
    return RawTable(frame, how, "line", separator, left_out=notes.cells_of(header.rows[1:], footer))


def _top_lines(text: bytes) -> list[str]:
    """A row whose quoted cells hold line breaks stands whole in its last line, and its other lines are empty."""
    lines = [line.decode().rstrip("\n") for line in islice(io.BytesIO(text), HEADER_WITHIN + TALLEST)]
    for first in range(len(lines)):
        if lines[first].count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*$', lines[first]):
            below = range(first + 1, min(first + TALLEST, len(lines)))
            last = next((line for line in below if lines[line].count('"') % 2), first)
            lines[first : last + 1] = [""] * (last - first) + ["\n".join(lines[first : last + 1])]
    return lines or [""]


def _cells(line: str, separator: str) -> Row:
    line = re.sub(r"\s+", " ", line.strip()) if separator == " " else line
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return []


def _find_names(lines: list[str], request: Request) -> tuple[int, str]:
    """Return the first line that, with some separator, names the most of the wanted columns; and that separator."""

    def merit(candidate: tuple[int, str]) -> tuple[float, int]:
        names = _cells(lines[candidate[0]], candidate[1])
        handicap = 0.5 if candidate[1] == " " else 0  # A title has spaces too.
        return request.score(names) - handicap, width_of(names)

    def best(within: int) -> tuple[int, str]:
        return max(((line, own) for line in range(min(within, len(lines))) for own in SEPARATORS), key=merit)

    for separator in SEPARATORS:
        if is_ztree(_cells(line, separator) for line in lines):
            return 0, separator
    line, separator = near = best(USUALLY_WITHIN)
    if not request.lacking(_cells(lines[line], separator)):
        return near
    far = best(HEADER_WITHIN)
    return far if merit(far)[0] > merit(near)[0] else near


def _header(top: list[Row], main: int, separator: str, request: Request) -> Header:
    if separator == " ":  # An empty cell leaves no trace, so the cells of two rows cannot be matched.
        return Header([top[main]], main, 0, request)
    return header_around(top, main, request)


def _may_be_stacked(text: bytes, lines: list[str], separator: str, request: Request) -> bool:
    if is_ztree(_cells(line, separator) for line in lines):
        return True
    if request.time not in request.required or len(text) > STACKED_BYTES:
        return False
    has_blank_row = re.search(rb"\n[ \t,;|]*\n", text) is not None
    return has_blank_row and not re.search(rb'(?m)^[^"\n]*("[^"\n]*"[^"\n]*)*"[^"\n]*$', text)  # No cell spans lines.


def _has_row_names(lines: list[str], separator: str) -> bool:
    """Whether the header is one cell short of every row, as R's write.table leaves it.

    Between commas, a row name must be in quotes, since the extra cell could come of a decimal comma.
    """
    names = _cells(lines[0], separator)
    below = [line for line in lines[1:] if line.strip()]
    rows = [_cells(line.replace('\\"', '""'), separator) for line in below]
    if not rows or not all(names) or any(len(row) != len(names) + 1 for row in rows):
        return False
    are_quoted = all(line.startswith('"') for line in below)
    are_distinct = len({row[0] for row in rows}) == len(rows)
    return are_distinct and any(row[-1] for row in rows) and (are_quoted or separator != ",")


def _escapes_quotes(text: bytes, separator: str) -> bool:
    """Whether a backslash stands before a quote that cannot end a cell, as write.table puts it."""
    return re.search(rb'\\"[^"\n%b]' % separator.encode(), text) is not None


def _find_notes(text: bytes, start: int, separator: str) -> tuple[int, list[Row]]:
    """Return where the notes below the table begin, and their rows. The rows of the table begin at `start`."""
    offsets = [len(text)]
    while offsets[-1] > start and len(offsets) <= notes.NOTES_WITHIN:
        offsets.append(max(text.rfind(b"\n", start, offsets[-1] - 1) + 1, start))
    offsets.reverse()
    lines = [text[first:last].decode().rstrip("\n") for first, last in pairwise(offsets)]
    rows = [_cells(line, separator) for line in lines]
    first = len(rows) - notes.count_notes(rows)
    while first and not any(rows[first - 1]):
        first -= 1
    if text.count(b'"', offsets[first]) % 2 and text.count(b'"', start, offsets[first]) % 2:
        return len(text), []  # These are the last lines of a cell.
    return offsets[first], rows[first:]
