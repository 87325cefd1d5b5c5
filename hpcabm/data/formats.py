"""Each kind of data file to a frame of the chosen columns."""

import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from hpcabm.base.errors import InputError, suggest
from hpcabm.base.limits import refuse_above
from hpcabm.data.delimited import HEADER_WITHIN, Choose, Score, read_delimited

FEWER = "Keep only the rows that you need."


class Raw(NamedTuple):
    frame: pd.DataFrame
    """Its columns are those chosen, in that order. Its index numbers the rows as a person would."""
    how: str
    row_word: str = "row"
    value_labels: tuple[dict[Any, str], ...] = ()
    """For each column, the words that Stata shows for its numbers."""


def read_raw(source: Path | pd.DataFrame, score: Score, choose: Choose, sheet: str | None) -> Raw:
    if isinstance(source, pd.DataFrame):
        refuse_above("rows", len(source), "The DataFrame", FEWER)
        return Raw(_chosen(source, choose, "the DataFrame"), "a DataFrame")
    kind = _kind(source)
    if sheet is not None and kind != "a workbook":
        raise InputError(f"{source} is no workbook, and has no sheets. Remove `sheet`.")
    if kind is None:
        return Raw(*read_delimited(source, score, choose), "line")
    readers: dict[str, Callable[[], Raw]] = {
        "a workbook": lambda: _workbook(source, score, choose, sheet),
        "a Stata file": lambda: _stata(source, choose),
        "a Parquet file": lambda: _parquet(source, choose),
        "a NetCDF file": lambda: _arrays(source, choose, "netcdf4", "a NetCDF file"),
        "a Zarr store": lambda: _arrays(source, choose, "zarr", "a Zarr store"),
    }
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return readers[kind]()
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each library has its own ways to find a file damaged.
        raise InputError(f"{source} cannot be read as {kind} ({error}). Save it again, or as CSV.") from None


def _kind(path: Path) -> str | None:
    """Go by a file's first bytes, since names mislead: an .xls is often text. `None` is text."""
    if path.is_dir():
        return "a Parquet file" if any(path.rglob("*.parquet")) else "a Zarr store"
    try:
        with path.open("rb") as file:
            start = file.read(4096)
    except OSError:
        return None
    is_sheet = path.suffix.lower() != ".zip" and start.startswith(b"PK\x03\x04")
    if is_sheet or start.startswith(b"\xd0\xcf\x11\xe0"):
        return "a workbook"
    if start.startswith(b"<stata_dta>") or (".dta" in path.name.lower() and b"\0" in start):
        return "a Stata file"
    if start.startswith(b"PAR1\x15"):  # Its first page or its footer begins with a field of Thrift.
        return "a Parquet file"
    return "a NetCDF file" if start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")) else None


def _chosen(frame: pd.DataFrame, choose: Choose, place: str) -> pd.DataFrame:
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = (frame.reset_index(levels) if levels else frame).reset_index(drop=True)
    return frame.iloc[:, choose([_name(column) for column in frame.columns], place)]


def _name(cell: Any) -> str:
    return "" if pd.isna(cell) is True else str(cell).strip().removesuffix(" 00:00:00")


def _workbook(path: Path, score: Score, choose: Choose, sheet: str | None) -> Raw:
    with pd.ExcelFile(path) as book:
        names = [str(name) for name in book.sheet_names]
        if sheet is not None and sheet not in names:
            raise InputError(f"{path} has no sheet {sheet!r}. {suggest(sheet, names)}")
        options: Any = {"header": None, "dtype": object, "na_filter": False}
        tops = {name: book.parse(name, nrows=HEADER_WITHIN, **options) for name in ([sheet] if sheet else names)}
        rows = [
            ([_name(cell) for cell in row], name, i)
            for name, top in tops.items()
            for i, row in enumerate(top.to_numpy())
        ]
        if not rows:
            raise InputError(f"{path} is empty. Add the observations.")
        header, name, skip = max(rows, key=lambda row: (score(row[0]), sum(map(bool, row[0]))))
        chosen = choose(header, f"{path}, sheet {name}, row {skip + 1}")
        if rivals := [other for cells, other, _ in rows if other != name and score(cells) == score(header)]:
            raise InputError(
                f'{path}: the sheets {name!r} and {rivals[0]!r} both have these columns. Add sheet = "{name}".'
            )
        frame = book.parse(name, **options).iloc[skip + 1 :]
    frame = frame[frame.map(_name).ne("").any(axis=1)].iloc[:, chosen]
    return Raw(frame.set_axis(frame.index + 1), f"the sheet {name!r} of a workbook, with the header in row {skip + 1}")


def _stata(path: Path, choose: Choose) -> Raw:
    reader: Any
    with pd.read_stata(path, iterator=True, convert_categoricals=False) as reader:
        names = list(reader.variable_labels())
        refuse_above("rows", getattr(reader, "_nobs", 0), str(path), FEWER)
        chosen, sets = choose(names, str(path)), list(getattr(reader, "_lbllist", names))
        wanted = list(dict.fromkeys(names[i] for i in chosen))
        parts: list[pd.DataFrame] = []
        try:
            while len(part := reader.read(500_000, columns=wanted if not parts else None)):
                parts.append(part[[names[i] for i in chosen]])
        except StopIteration:
            pass
        labels = reader.value_labels()
    frame = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=chosen)
    return Raw(
        frame.set_axis(frame.index + 1), "a Stata file", value_labels=tuple(labels.get(sets[i], {}) for i in chosen)
    )


def _parquet(path: Path, choose: Choose) -> Raw:
    import pyarrow.dataset

    files = pyarrow.dataset.dataset(path, format="parquet", partitioning="hive")
    refuse_above("rows", files.count_rows(), str(path), FEWER)
    wanted = [files.schema.names[i] for i in choose(files.schema.names, str(path))]
    frame = files.to_table(columns=list(dict.fromkeys(wanted))).to_pandas()
    frame = frame.reset_index([name for name in frame.index.names if name in wanted]).reset_index(drop=True)[wanted]
    return Raw(frame.set_axis(frame.index + 1), "a Parquet file")


def _arrays(path: Path, choose: Choose, engine: str, how: str) -> Raw:
    """Dimensions and variables are columns, with a row for each place where the widest variables have a value."""
    import xarray as xr

    with xr.open_dataset(path, engine=engine, chunks=None) as stored:
        names = [str(name) for name in dict.fromkeys([*stored.dims, *stored.variables])]
        wanted = [names[i] for i in choose(names, str(path))]
        dims = list(dict.fromkeys(dim for name in wanted for dim in stored[name].dims))
        refuse_above("rows", math.prod(stored.sizes[dim] for dim in dims), str(path), FEWER)
        spread = xr.broadcast(*(stored[name].reset_coords(drop=True) for name in wanted))
        frame = pd.DataFrame({i: array.transpose(*dims).to_numpy().reshape(-1) for i, array in enumerate(spread)})
        widest = [i for i, name in enumerate(wanted) if stored[name].ndim == len(dims) and name not in stored.dims]
    return Raw(frame.dropna(how="all", subset=widest) if widest else frame, how, "place")
