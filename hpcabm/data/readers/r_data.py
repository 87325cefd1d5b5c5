"""R's .rds and .RData: data frames, matrices and time series. Only the wanted columns are converted."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from rdata.conversion import SimpleConverter, convert_char
from rdata.parser import RObject, RObjectType, parse_data

from hpcabm.base.errors import InputError
from hpcabm.base.text_files import read_bytes
from hpcabm.data.readers.raw import RawTable, Request, by_whole_codes, numbered_from_one, refuse_too_many_rows

NUMBERS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL)
SECONDS_IN_A_DAY = 86_400


class _Column(NamedTuple):
    name: str
    read: Callable[[], Any]
    """Returns its cells."""
    value_labels: Callable[[], dict[Any, str]] = dict


def read_r_data(path: Path, request: Request) -> RawTable:
    content = read_bytes(path)
    try:
        parsed = parse_data(content)
    except (NotImplementedError, ValueError) as error:
        raise InputError(
            f"{path} cannot be read as an R file ({error}). It is damaged, or holds something besides tables, such as "
            'a fitted model or raw bytes. In R, load it and save the table alone: saveRDS(x, "data.rds").'
        ) from None
    file = _File(path, parsed.extra.encoding or "utf-8")
    is_workspace = parsed.object.info.type is RObjectType.LIST
    objects = file.pairs(parsed.object) if is_workspace else {"": parsed.object}
    tables = dict(table for name, own in objects.items() for table in file.tables(name, own))
    if not tables:
        raise InputError(
            f"{path} is an R file that holds no data frame, time series or matrix with named columns. "
            'In R, make one and save it: saveRDS(as.data.frame(x), "data.rds").'
        )
    if request.sheet is not None and "" in tables:
        raise InputError(f"{path} holds a single table. Remove `sheet`.")
    name = request.one_table({name: [own.name for own in table] for name, table in tables.items()}, str(path), "object")
    place = f"{path}, object {name}" if name else str(path)
    chosen = [tables[name][position] for position in request.choose([own.name for own in tables[name]], place)]
    frame = pd.DataFrame({position: column.read() for position, column in enumerate(chosen)})
    refuse_too_many_rows(len(frame), str(path))
    how = f"the object {name!r} of an R file" if name else "an R file"
    return RawTable(numbered_from_one(frame), how, value_labels=tuple(column.value_labels() for column in chosen))


@dataclass(frozen=True)
class _File:
    """Reads R's objects as rdata has parsed them."""

    path: Path
    encoding: str
    """That of the strings which name none."""

    def pairs(self, pairlist: RObject | None) -> dict[str, RObject]:
        found = {}
        while pairlist is not None and pairlist.info.type is RObjectType.LIST:
            name = SimpleConverter(default_encoding=self.encoding).convert(pairlist.tag) if pairlist.tag else ""
            found[name], pairlist = pairlist.value
        return found

    def values(self, vector: RObject) -> np.ndarray:
        """Return strings with None for NA, or numbers with NaN."""
        if vector.info.type is RObjectType.STR:
            return np.array([convert_char(own, default_encoding=self.encoding) for own in vector.value], object)
        return np.ma.filled(vector.value.astype(np.float64), np.nan)

    def attribute(self, owner: RObject, name: str) -> list[Any]:
        found = self.pairs(owner.attributes).get(name)
        return self.values(found).tolist() if found and found.info.type in (*NUMBERS, RObjectType.STR) else []

    def tables(self, name: str, found: RObject) -> Iterator[tuple[str, list[_Column]]]:
        """Yield the object if it is a table, and the tables in it if it is a plain list."""
        classes = self.attribute(found, "class")
        if found.info.type is RObjectType.VEC and "data.frame" in classes:
            yield name, self._data_frame(found)
        elif found.info.type is RObjectType.VEC and classes in ([], ["list"]):
            keys = self.attribute(found, "names") or [""] * len(found.value)
            for number, (key, element) in enumerate(zip(keys, found.value, strict=True), 1):
                yield from self.tables(f"{name}${key or number}".lstrip("$"), element)
        elif found.info.type in NUMBERS and (columns := self._matrix(name, found)):
            yield name, columns

    def _data_frame(self, frame: RObject) -> list[_Column]:
        columns = [
            _Column(name or "", partial(self._cells, name, vector), partial(self._value_labels, vector))
            for name, vector in zip(self.attribute(frame, "names"), frame.value, strict=True)
        ]
        row_names = self.pairs(frame.attributes).get("row.names")
        # R writes the rows 1 to n as NA and n.
        if row_names and not pd.isna(self.values(row_names)[:1]).all():
            columns.append(_Column("row.names", partial(self.values, row_names)))
        return columns

    def _matrix(self, name: str, matrix: RObject) -> list[_Column]:
        shape, span = self.attribute(matrix, "dim"), self.attribute(matrix, "tsp")
        margins = self.pairs(matrix.attributes).get("dimnames")
        row_names, names = margins.value if margins and len(shape) == 2 else (None, None)
        if names and names.info.type is RObjectType.STR:
            titles = self.values(names).tolist()
        elif span and not shape:
            titles = [name or "value"]
        else:
            return []
        cells = self.values(matrix).reshape(len(titles), -1)
        columns = [_Column(title, own.copy) for title, own in zip(titles, cells, strict=True)]
        if span and "time" not in titles:
            columns.append(_Column("time", partial(_times, span[0], span[2], cells.shape[1])))
        if row_names and row_names.info.type is RObjectType.STR:
            columns.append(_Column("row.names", partial(self.values, row_names)))
        return columns

    def _cells(self, name: str, vector: RObject) -> Any:
        classes = self.attribute(vector, "class")
        if vector.info.type not in (*NUMBERS, RObjectType.STR) or np.prod(self.attribute(vector, "dim")[1:]) > 1:
            raise InputError(
                f"{self.path}: column {name!r} is a list or a matrix. In R, make plain columns of it, and save again."
            )
        if "integer64" in classes:  # The package bit64 keeps whole numbers in the bits of doubles.
            whole = np.asarray(vector.value, np.float64).view(np.int64)
            return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
        cells = pd.Series(self.values(vector))
        if "factor" in classes:
            return cells.map(dict(enumerate(self.attribute(vector, "levels"), 1)))
        cells = cells.mask(cells.isin(self.attribute(vector, "na_values")))
        if limits := self.attribute(vector, "na_range"):
            cells = cells.mask(cells.between(*limits))
        if "Date" in classes:
            return pd.to_datetime(np.floor(cells) * SECONDS_IN_A_DAY, unit="s")
        if "POSIXct" in classes:
            zone = next(filter(None, self.attribute(vector, "tzone")), "UTC")
            return pd.to_datetime(cells, unit="s", utc=True).dt.tz_convert(zone)
        return cells

    def _value_labels(self, vector: RObject) -> dict[Any, str]:
        """The package haven calls them `labels`, and foreign `value.labels`."""
        attributes = self.pairs(vector.attributes)
        codes = attributes.get("labels") or attributes.get("value.labels")
        if codes is None or "levels" in attributes:
            return {}
        return by_whole_codes(dict(zip(self.values(codes).tolist(), self.attribute(codes, "names"), strict=False)))


def _times(start: float, per_year: float, periods: int) -> np.ndarray:
    """Return the times of a series: dates for quarters and months, and otherwise those that R's time() gives."""
    times = start + np.arange(periods) / per_year
    if per_year in (4, 12) and start >= 1000:
        return np.rint((times - 1970) * 12).astype("datetime64[M]").astype("datetime64[s]")
    return times
