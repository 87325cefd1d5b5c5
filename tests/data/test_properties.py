"""Any panel, saved in any dialect and order, reads back cell for cell. Anything else is read or refused by name."""

import csv
import io
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import assume, given
from hypothesis import strategies as st

import hpcabm
from tests.helpers import read_panel

COLUMNS = {"block": "town", "unit": "shop", "time": "year", "outputs": ["sales"]}
TOWNS = ["Aix", "São Paulo", 'the "old" one', "a,b;c"]
COLUMNS["accept_labels"] = TOWNS  # One of them may have a single row.
HEADER = ["town", "shop", "year", "sales"]
keys = st.tuples(
    st.sampled_from(TOWNS),
    st.sampled_from(["1", "2", "10", "x y"]),
    st.integers(1990, 1996),
)
panels = st.dictionaries(keys, st.none() | st.floats(-1e100, 1e100) | st.integers(-(10**6), 10**6), min_size=2)


def read_bytes(content, **more):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "shops.csv")).write_bytes(content)
        return read_panel(path, **COLUMNS, **more)


def cells_of(panel):
    sales = panel.outputs["sales"]
    return {
        (panel.names[b], panel.unit_names[b, u], panel.times[b, t]): sales[b, t, u]
        for b, t, u in zip(*np.nonzero(~np.isnan(sales)), strict=True)
    }


def seen(cells):
    assume({town for (town, _, _), value in cells.items() if value is not None} == {town for town, _, _ in cells})
    return {key: value for key, value in cells.items() if value is not None}


@given(
    cells=panels,
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", ",,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    gap=st.sampled_from(["", "NA", "."]),
    order=st.permutations(range(4)),
)
def test_text_gives_back_every_bit_of_every_cell(cells, marks, encoding, ending, quoting, gap, order):
    expected, (separator, decimal) = seen(cells), marks
    rows = [HEADER, *([*key, gap if x is None else repr(x).replace(".", decimal)] for key, x in cells.items())]
    writer = csv.writer(text := io.StringIO(), delimiter=separator, lineterminator=ending, quoting=quoting)
    writer.writerows([row[index] for index in order] for row in rows)
    try:
        panel = read_bytes(text.getvalue().encode(encoding))
    except hpcabm.InputError as error:
        assert "decimal" in str(error)  # Such as 1,234 alone.
        panel = read_bytes(text.getvalue().encode(encoding), decimal=decimal)
    assert cells_of(panel) == expected


@given(cells=panels)
def test_the_order_of_rows_does_not_matter(cells):
    expected, frame = seen(cells), pd.DataFrame([(*key, value) for key, value in cells.items()], columns=HEADER)
    forwards, backwards = read_panel(frame, **COLUMNS), read_panel(frame[::-1], **COLUMNS)
    assert forwards.difference(backwards) is None
    assert cells_of(forwards) == expected


@given(at=st.integers(0, 70), lost=st.integers(0, 70), put=st.binary(max_size=4) | st.text(',;"\n\r .-e9', max_size=4))
def test_a_spoilt_file_is_refused_by_name_or_keeps_its_whole_rows(at, lost, put):
    whole = b"town,shop,year,sales\nAix,1,1990,2.5\nAix,1,1991,3.5\nBex,2,1990,4.5\nBex,2,1991,5.5\n"
    try:
        panel = read_bytes(whole[:at] + (put if isinstance(put, bytes) else put.encode()) + whole[at + lost :])
    except hpcabm.InputError as error:
        assert "shops.csv" in str(error)
    else:
        assert at < whole.index(b"Aix,1,1991") or cells_of(panel)["Aix", "1", 1990] == 2.5
