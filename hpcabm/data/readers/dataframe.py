"""A DataFrame, whose named index levels count as columns."""

import pandas as pd

from hpcabm.data.readers.header import Header
from hpcabm.data.readers.raw import RawTable, Request, column_name, refuse_too_many_rows


def read_dataframe(frame: pd.DataFrame, request: Request, place: str = "the DataFrame") -> RawTable:
    """Rows are numbered from 0, as by `iloc`. Columns of several levels are a header of several rows."""
    refuse_too_many_rows(len(frame), "The DataFrame")
    stubs = [name for name in frame.index.names if name is not None and name not in frame.columns]
    rows = [[column_name(cell) for cell in frame.columns.get_level_values(n)] for n in range(frame.columns.nlevels)]
    names = [column_name(name) for name in stubs]
    if len(rows) == 1:
        rows = [names + rows[0]]
    elif stubs:  # As pandas writes them to a file.
        margin = [""] * (len(stubs) - 1)
        rows = [[*margin, column_name(name), *row] for name, row in zip(frame.columns.names, rows, strict=True)]
        rows.append(names + [""] * frame.shape[1])
    if stubs:
        frame = frame.reset_index(stubs)
    cells = frame.reset_index(drop=True)
    return RawTable(Header(rows, 0, 0, request).read(place, lambda chosen: cells.iloc[:, chosen]), "a DataFrame")
