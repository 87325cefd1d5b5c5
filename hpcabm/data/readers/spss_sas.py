"""The files of SPSS and SAS, with their value labels. What they declare to be missing is a gap."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from hpcabm.base.errors import InputError
from hpcabm.data.readers.raw import Choose, RawTable, by_whole_codes, numbered_from_one, refuse_too_many_rows

DATE_FORMATS = re.compile(
    r"(MOYR|QYR|WKYR|MONYY|YEAR|YYMON|YYQR?[CDNPS]?|(YYMM|MMYY|YYMMDD|DDMMYY|MMDDYY)[BCDNPS]?|DATE|WORDDAT[EX]|"
    r"WEEKDAT[EX]|WEEK[UVW]|JULIAN|NLDATE|[BE]8601DA)[\d.]*"
)
"""Formats that show a date. pyreadstat knows only some of them, and only at some widths."""
TRANSPORT_RECORD = 80
"""A SAS transport file consists of records of this many bytes."""


def read_spss_or_sas(path: Path, choose: Choose, *, function: str, how: str) -> RawTable:
    """`function` is the name of pyreadstat's reader for the format."""
    import pyreadstat

    if function == "read_xport" and path.stat().st_size % TRANSPORT_RECORD:  # It does not say how many rows it has.
        raise InputError(f"{path} cannot be read as {how}, since it is cut short. Fetch it again.")
    read = getattr(pyreadstat, function)
    _, about = read(path, metadataonly=True)
    refuse_too_many_rows(about.number_rows or 0, str(path))
    wanted = [about.column_names[position] for position in choose(about.column_names, str(path))]
    formats = {name: about.original_variable_types[name] or "" for name in wanted}
    dates = [own for own in formats.values() if DATE_FORMATS.fullmatch(own)]
    frame, about = read(path, usecols=wanted, dates_as_pandas_datetime=True, extra_date_formats=dates)
    refuse_too_many_rows(len(frame), str(path))
    labels = about.variable_value_labels
    if function in ("read_sas7bdat", "read_xport") and (catalogue := _catalogue_beside(path)):
        labels = _labels_in(catalogue, formats)
        how += f", with the labels in {catalogue.name}"
    value_labels = tuple(by_whole_codes(labels.get(name, {})) for name in wanted)
    return RawTable(numbered_from_one(pd.DataFrame(frame)[wanted]), how, value_labels=value_labels)


def _catalogue_beside(path: Path) -> Path | None:
    """SAS keeps value labels in a file of their own, which it calls formats.sas7bcat."""
    found = {file.stem.lower(): file for file in path.parent.iterdir() if file.suffix.lower() == ".sas7bcat"}
    return found.get(path.stem.lower()) or found.get("formats")


def _labels_in(catalogue: Path, formats: dict[str, str]) -> dict[str, dict[Any, str]]:
    """Return each column's labels. A column names their set by its format, which may end in a width."""
    import pyreadstat

    try:
        sets = pyreadstat.read_sas7bcat(catalogue)[1].value_labels
    except pyreadstat.ReadstatError as error:
        raise InputError(
            f"{catalogue} cannot be read as a SAS catalogue ({error}). To do without labels, move it to another folder."
        ) from None
    sets = {name.upper().rstrip("."): labels for name, labels in sets.items()}
    return {column: sets.get(own.upper().rstrip("0123456789."), {}) for column, own in formats.items()}
