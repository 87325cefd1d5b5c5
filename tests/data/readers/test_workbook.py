"""Cells that only a spreadsheet has."""

import re
import tomllib
from datetime import datetime

import numpy as np
import openpyxl
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

from hpcabm import InputError
from tests.helpers import read_panel


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def read(tmp_path, book, **data):
    book.save(tmp_path / "a.xlsx")
    return read_panel(tmp_path / "a.xlsx", time="t", outputs=["y"], **data)


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
def test_dates_with_a_time_of_day(tmp_path, epoch):
    book = workbook(["t", "y"], *([datetime(1970, 1, 2, 0, minutes), 1] for minutes in (0, 20, 40)))
    book.epoch = epoch
    assert read(tmp_path, book).times.tolist() == [[86_400, 87_600, 88_800]]


def test_errors_and_empty_cells_are_gaps(tmp_path):
    book = workbook(["t", "y"], *enumerate([0.1, "#DIV/0!", "#N/A", None, True]))
    np.testing.assert_array_equal(read(tmp_path, book).outputs["y"].ravel(), [0.1, np.nan, np.nan, np.nan, 1])


def test_a_merged_label_is_refused_by_its_row(tmp_path):
    book = workbook([], [], [None, "town", "t", "y"], [None, "Aix", 1, 5], [None, None, 2, 6])
    book.active.merge_cells("B4:B5")
    with pytest.raises(InputError, match="row 5: column 'town' is empty"):
        read(tmp_path, book, block="town")


def test_the_name_of_a_sheet_says_nothing_about_its_numbers(tmp_path):
    book = workbook(["t", "y"], [1, "1.234"])
    book.active.title = "semicolons"
    assert read(tmp_path, book).outputs["y"].item() == 1.234


def test_the_advice_to_add_a_sheet_works(tmp_path):
    book = workbook(["t", "y"], [1, 5], [2, 6])
    other = book.create_sheet("Later")
    for row in (["t", "y"], [1, 7], [2, 8]):
        other.append(row)
    with pytest.raises(InputError, match="both have these columns") as error:
        read(tmp_path, book)
    line = tomllib.loads(re.search(r"Add (sheet = .*)\.", str(error.value))[1])
    assert read(tmp_path, book, **line).outputs["y"].ravel().tolist() == [5, 6]
    assert read(tmp_path, book, sheet="Later").outputs["y"].ravel().tolist() == [7, 8]
