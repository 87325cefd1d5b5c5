"""The notes below a table: its source, its date, and the legend of its flags."""

import re
from collections import Counter

from hpcabm.data.readers.header import FIGURE, NUMBER, Row, width_of
from hpcabm.data.readers.raw import folded

NOTES_WITHIN = 200
"""Notes are looked for in this many last rows."""
_REMARK = re.compile(r"(?i)©|# |```|_{3,}$|-{3,}$|(data )?(sources?|notes?|footnotes?|last updated?|quelle|stand) ?:")
"""Such a note may have several cells, as when it holds a comma."""
_PROSE = re.compile(r"[^\W\d]{2} ?:|^\(?\d\) |^\[\w|^\*|([^\W\d]{2,}\W+){2}[^\W\d]{2}")
"""A word with a colon, the mark of a footnote, or three words in turn. No date has any of them."""


def count_notes(last: list[Row]) -> int:
    """Count the rows at a table's end that are notes. A row with a value in it is none."""
    start = len(last)
    in_column = Counter(pair for row in last for pair in enumerate(row))
    for position in reversed(range(len(last))):
        cells = [cell for cell in last[position] if cell]
        follows_blank = position > 0 and not any(last[position - 1])
        if _opens_notes(cells, follows_blank):
            start = position
        elif any(map(FIGURE.match, cells)) or (len(cells) > 1 and _ends_in_a_value(last[position], in_column)):
            return len(last) - start
    # Among rows of words alone, only what is plainly a note can be told from an observation.
    plain = [not any(row) or _opens_notes([cell for cell in row if cell], False) for row in reversed(last)]
    return plain.index(False) if False in plain else 0


def _ends_in_a_value(row: Row, in_column: Counter[tuple[int, str]]) -> bool:
    """A legend ends in words of its own. A value is a mark such as "-", or a label that its column has again."""
    position = width_of(row) - 1
    return not re.search(r"[^\W\d]{2}", row[position]) or in_column[position, row[position]] > 1


def _opens_notes(cells: list[str], follows_blank: bool) -> bool:
    if not cells:
        return False
    if _REMARK.match(cells[0]):
        others = cells[1:-1] if re.fullmatch(r"(19|20)\d\d\.?", cells[-1]) else cells[1:]
        if cells[0].endswith(":"):  # A date may follow, but not a time and a value.
            return len(cells) == 2 or not any(map(NUMBER.fullmatch, others))
        return not any(map(FIGURE.match, others))
    if len(cells) > 1:
        return False
    return bool(_PROSE.search(cells[0])) or (follows_blank and not re.search(r"\d", cells[0]))


def cells_of(*groups: list[Row]) -> frozenset[str]:
    return frozenset(folded(cell) for rows in groups for row in rows for cell in row if cell)


def in_words(notes: list[Row], row_word: str) -> str:
    """Return what to add to the account of how a file was read."""
    filled = sum(map(any, notes))
    return f" and {filled} {row_word}{'s' if filled > 1 else ''} of notes at the end" if filled else ""
