"""Spreadsheets, in which the sheet and the header are found by the columns' names."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from hpcabm.base.errors import InputError
from hpcabm.data.readers import notes
from hpcabm.data.readers.header import HEADER_WITHIN, Header, Row, header_around, width_of
from hpcabm.data.readers.raw import RawTable, Request, column_name, numbered_from_one
from hpcabm.data.readers.stacked import is_ztree, read_stacked

AS_THEY_STAND: Any = {"header": None, "dtype": object, "na_filter": False}


def read_workbook(path: Path, request: Request) -> RawTable:
    with pd.ExcelFile(path, engine="calamine") as book:
        tops = {str(name): _texts(book.parse(name, nrows=HEADER_WITHIN, **AS_THEY_STAND)) for name in book.sheet_names}
        headers = {name: _find_header(top, request) for name, top in tops.items() if top}
        if not headers:
            raise InputError(f"{path} is empty. Add the observations.")
        # On a sheet from z-Tree, `sheet` may name one of its tables.
        names_table = request.sheet not in tops and any(map(is_ztree, tops.values()))
        sheet = _one_sheet(headers, replace(request, sheet=None) if names_table else request, path)
        cells = book.parse(sheet, **AS_THEY_STAND)
    rows, header, owner = _texts(cells), headers[sheet], f"{path}, sheet {sheet}"
    how = f"the sheet {sheet!r} of a workbook"
    if is_ztree(rows) or request.time in request.required:
        on_sheet = request if names_table else replace(request, sheet=None)
        if stacked := read_stacked(rows, cells.to_numpy().tolist(), on_sheet, owner, "row"):
            return stacked._replace(how=f"{how}, with {stacked.how}")
    end = len(rows)
    if request.time:
        end -= notes.count_notes(rows[header.end :][-notes.NOTES_WITHIN :])
    filled = [row for row in range(header.end, end) if any(rows[row]) and rows[row] not in header.rows]
    frame = header.read(f"{owner}, {header.place('row')}", lambda chosen: cells.iloc[filled, chosen])
    how += f", with the header in {header.place('row')}{notes.in_words(rows[end:], 'row')}"
    return RawTable(numbered_from_one(frame), how, left_out=notes.cells_of(header.rows[1:], rows[end:]))


def _texts(cells: pd.DataFrame) -> list[Row]:
    return [[column_name(cell) for cell in row] for row in cells.to_numpy()]


def _find_header(top: list[Row], request: Request) -> Header:
    main = max(range(len(top)), key=lambda row: (request.score(top[row]), width_of(top[row])))
    return header_around(top, main, request)


def _one_sheet(headers: dict[str, Header], request: Request, path: Path) -> str:
    names = {sheet: [*header.names, *header.levels] for sheet, header in headers.items()}
    return request.one_table(names, str(path), "sheet")
