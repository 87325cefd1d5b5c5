"""Delimited text, as people and programs save it."""

import csv
import io
import re
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from hpcabm.base.errors import InputError
from hpcabm.base.files import read_text

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
HEADER_WITHIN = 30
CHUNK_CELLS = 2**21

Score = Callable[[list[str]], int]
"""How many of the wanted columns a row of names has."""
Choose = Callable[[list[str], str], list[int]]
"""From the names in the header, and where that stands, to the positions of the columns to read."""


def read_delimited(path: Path, score: Score, choose: Choose) -> tuple[pd.DataFrame, str]:
    """Return the chosen columns as text, indexed by line, and how the file was read."""
    content = read_text(path).encode()
    top = content[: 2**23].decode(errors="ignore").split("\n", HEADER_WITHIN)[:HEADER_WITHIN]
    # The header is the first line that, with some separator, names the most of the wanted columns.
    guesses = [(_cells(line, sep), skip, sep) for skip, line in enumerate(top) for sep in SEPARATORS]
    header, skip, sep = max(guesses, key=lambda g: (score(g[0]) - (g[2] == " ") / 2, sum(map(bool, g[0])), -g[1]))
    if not any(header):
        raise InputError(f"{path}: there is no header line. Start the file with the names of its columns.")
    chosen, body = choose(header, f"{path}, line {skip + 1}"), io.BytesIO(content)
    for _ in range(skip + 1):
        body.readline()
    start, parts = body.tell(), []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            for part in pd.read_csv(
                body,
                sep=r"\s+" if sep == " " else sep,
                names=range(len(header) + 1),
                index_col=False,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                chunksize=max(CHUNK_CELLS // len(header), 1),
            ):
                last = part.iloc[:, -1].to_numpy()
                if "".join(last[last != ""]).strip():
                    raise pd.errors.ParserError
                parts.append(_without_blank_rows(part, chosen, header).astype("string[pyarrow]"))
    except (pd.errors.ParserError, pd.errors.ParserWarning):
        raise _ragged(path, content[start:].decode(), sep, len(header), skip + 1) from None
    frame = pd.concat(parts) if parts else pd.DataFrame(columns=chosen)
    frame.index += skip + 2
    return frame, f"text separated by {SEPARATORS[sep]}, with the header in line {skip + 1}"


def _cells(line: str, separator: str) -> list[str]:
    line = re.sub(r"\s+", " ", line.strip()) if separator == " " else line
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return []


def _without_blank_rows(part: pd.DataFrame, chosen: list[int], header: list[str]) -> pd.DataFrame:
    """Drop empty rows, and repeats of the header, which files have that were pasted together."""
    first = part[0].to_numpy()
    odd = [text for text in pd.unique(first) if text.strip().lstrip("\ufeff") in ("", header[0])]
    suspects = np.flatnonzero(part[0].isin(odd)).tolist()
    cells = [[cell.strip().lstrip("\ufeff") for cell in row[:-1]] for row in part.iloc[suspects].to_numpy()]
    blank = [row for row, own in zip(suspects, cells, strict=True) if not any(own) or own == header]
    return part.iloc[:, chosen].drop(part.index[blank])


def _ragged(path: Path, body: str, separator: str, width: int, header_line: int) -> InputError:
    rows = csv.reader(body.splitlines(True), delimiter=separator, strict=True, skipinitialspace=True)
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
        f"Remove the extra ones, and put quotes around any text or number that holds {separator!r}."
    )
