"""A function's outputs as a pandas DataFrame or an xarray Dataset, whose labels say which period and unit is which."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcabm.base.errors import InputError
from hpcabm.data.panel import Block, Panel
from hpcabm.models.timelines import in_years, times_of, years_of_days

PERIOD_NAMES = ("time", "period", "t", "step", "tick", "round", "date", "day", "week", "month", "quarter", "year")
UNIT_NAMES = ("unit", "agent", "id", "agent_id", "agentid", "obj_id")
UNEVEN = 0.12
"""The share by which the steps between dates may differ, as months do."""


def is_labelled(result: Any) -> bool:
    pandas, xarray = sys.modules.get("pandas"), sys.modules.get("xarray")
    return bool((pandas and isinstance(result, pandas.DataFrame)) or (xarray and isinstance(result, xarray.Dataset)))


@dataclass(frozen=True)
class Labels:
    """What a model's labels are held against. `time` and `unit` are the names of the data's columns."""

    data: Panel | None = None
    time: str | list[str] | None = None
    unit: str | None = None


@dataclass(frozen=True)
class Layout:
    """Puts the labelled outputs of one run into a block's cells."""

    block: Block
    labels: Labels
    has_units: bool
    burn_in: int

    def arrays(self, result: Any, wanted: Sequence[str]) -> Mapping[str, Any]:
        """Return each output as (periods,) or (periods, units), masked where a unit has no row."""
        return self._of_frame(result, wanted) if hasattr(result, "iloc") else self._of_dataset(result, wanted)

    def _of_frame(self, frame: Any, wanted: Sequence[str]) -> dict[str, Any]:
        if frame.columns.nlevels > 1 or not frame.columns.is_unique:
            raise InputError("its DataFrame needs one column for each output, each with a name of its own.")
        frame = frame.infer_objects()  # One that was filled row by row holds its numbers as objects.
        index = frame.index
        levels = {name: index.get_level_values(name) for name in index.names if name is not None}
        columns = {name: frame[name] for name in frame.columns if name not in wanted}
        found = columns | levels
        unit = _named(found, self.labels.unit, UNIT_NAMES, "unit")
        time = _named({name: found[name] for name in found if name != unit}, self.labels.time, PERIOD_NAMES, "period")
        unexplained = [name for name in index.names if name is None or name not in (time, unit)]
        if index.nlevels > 1 and unexplained:
            raise InputError(f"its DataFrame has the index levels {list(index.names)}. Name them 'time' and 'unit'.")
        if time is None and unit is not None:
            raise InputError(f"its DataFrame has the units {unit!r}, but no periods. Add a column 'time'.")
        if time is None and index.name is None and index.dtype.kind in "iu":
            self._refuse_leftover_index(index)
        rows, periods = self._periods(index if time is None else found[time])
        places, units = (np.zeros(len(frame), int), 1) if unit is None else self._units(found[unit])
        if len(np.unique(rows * units + places)) < len(frame):
            mend = "Return one row for each." if unit else "Return one, or name each row's unit in a column 'unit'."
            raise InputError(f"its DataFrame has several rows for one period{' and unit' if unit else ''}. {mend}")
        arrays = {}
        for name in frame.columns:
            if name in (time, unit) or (not wanted and frame[name].dtype.kind not in "biuf"):
                continue
            values = frame[name].to_numpy(float, na_value=np.nan) if frame[name].dtype.kind in "biuf" else None
            arrays[name] = values
            if values is not None:
                cells = np.ma.MaskedArray(np.zeros((periods, units)), True)
                cells[rows, places] = values
                arrays[name] = _plain(cells[:, 0] if unit is None else cells)
        return arrays

    def _refuse_leftover_index(self, index: Any) -> None:
        """Row numbers that outlive sorting or `dropna` may or may not be meant as periods."""
        may_lack_first = 0 < len(index) < self.block.periods and index[0] == 1
        if index.is_unique and (may_lack_first or not index.is_monotonic_increasing):
            raise InputError(
                f"its DataFrame's rows are numbered {', '.join(map(str, index[:3]))}, ... If those are its periods, "
                "name the index 'time'. If the rows are in order from the first period, call reset_index(drop=True)."
            )

    def _of_dataset(self, dataset: Any, wanted: Sequence[str]) -> dict[str, Any]:
        arrays: dict[str, Any] = dict.fromkeys(dataset.data_vars) if wanted else {}
        for name in [name for name in dataset.data_vars if not wanted or name in wanted]:
            variable = dataset[name]
            time = _named(dict.fromkeys(variable.dims), self.labels.time, PERIOD_NAMES, "period")
            if time is None or variable.ndim > 2:
                raise InputError(
                    f"the output {name!r} has the dimensions {variable.dims}. "
                    "Give it one named 'time', and at most one more, for the units."
                )
            values = variable.transpose(time, ...).to_numpy()
            rows, periods = self._periods(variable.get_index(time))
            if periods < len(values):
                raise InputError(f"its Dataset has a label twice in {time!r}. Give each period once.")
            values = values[np.argsort(rows)]
            for unit in set(variable.dims) - {time}:
                places, units = self._units(variable.get_index(unit))
                if len(set(places)) < len(places):
                    raise InputError(f"its Dataset has a label twice in {unit!r}. Give each unit once.")
                cells = np.ma.MaskedArray(np.zeros((periods, units), values.dtype), True)
                cells[:, places] = values
                values = _plain(cells)
            arrays[name] = values
        return arrays

    def _periods(self, labels: Any) -> tuple[np.ndarray, int]:
        """Return the period of each label, from 0, and the number of periods."""
        times, are_dates = _as_numbers(labels)
        distinct, rows = np.unique(times, return_inverse=True)
        if len(distinct) > self.block.periods:
            raise InputError(
                f"it returned {len(distinct):,} periods for the {self.block.periods:,} of block {self.block.name}. "
                "Return one for each, without the state before the first step. Several units need a column 'unit'."
            )
        if len(distinct) and not self._are_the_datas(distinct, are_dates):
            self._refuse_shifted(distinct, are_dates, first=np.asarray(labels)[np.argmin(times)])
        return rows, len(distinct)

    def _are_the_datas(self, times: np.ndarray, are_dates: bool) -> bool:
        if self.labels.data is None or len(times) <= self.burn_in:
            return False
        theirs: Any = times_of(self.block, self.labels.data, self.burn_in)
        ours = times[self.burn_in :][: len(theirs)]
        if not are_dates:
            return bool(np.allclose(ours, theirs[: len(ours)], rtol=1e-12, atol=1e-6))
        theirs = in_years(theirs)
        if theirs is None:
            return False
        # The data's time is the start of a period, and a model may label it by any date within.
        step = np.diff(theirs).min() if len(theirs) > 1 else 1.0
        offsets = years_of_days(ours) - theirs[: len(ours)]
        slack = min(step / 2, 3 / 365)
        return bool(np.all((offsets > -slack) & (offsets < step - slack) | _is_last_day(ours, offsets, step)))

    def _refuse_shifted(self, times: np.ndarray, are_dates: bool, first: Any) -> None:
        """Labels that are not the data's own must leave no doubt about their periods."""
        mend = "Return every period, numbered from 0 or from 1."
        steps = np.diff(times)
        counts = not are_dates and times[0] in (0, 1)
        is_uneven = len(steps) and np.ptp(steps) > (UNEVEN if are_dates else 1e-6) * steps.max()
        is_short = len(times) < self.block.periods
        if is_uneven or (counts and is_short and np.any(steps != 1)):
            raise InputError(f"the periods that it returned have gaps. {mend}")
        if counts:
            return
        if self.labels.data is not None:
            raise InputError(f"its periods begin at {first}, and are not those of the data. {mend}")
        if is_short:
            raise InputError(f"its periods begin at {first} and are too few, so the first may be lacking. {mend}")

    def _units(self, labels: Any) -> tuple[np.ndarray, int]:
        """Return the unit of each label, from 0, and the number of units."""
        import pandas as pd

        codes, distinct = pd.factorize(np.asarray(labels))
        if np.any(codes < 0):
            raise InputError("it returned a row without a unit. Give each row one.")
        if not self.has_units:
            return codes, len(distinct)
        units = self.block.units
        texts = [str(label).removesuffix(".0") if isinstance(label, float) else str(label) for label in distinct]
        namings = [[str(first + place) for place in range(units)] for first in (0, 1)]
        if self.labels.data is not None:
            namings.append([str(name) for name in self.labels.data.unit_names[self.block.index, :units]])
        readings = set()
        for names in namings:
            place_of = {name: place for place, name in enumerate(names)}
            if all(text in place_of for text in texts):
                readings.add(tuple(place_of[text] for text in texts))
        if len(readings) != 1:
            problem = "could be matched in several ways to" if readings else "are not"
            raise InputError(
                f"its units ({', '.join(texts[:5])}{', ...' if len(texts) > 5 else ''}) {problem} the {units:,} of "
                f"block {self.block.name}. Number them all from 0, in the order of the block's inputs, or return a "
                "dict of arrays in that order."
            )
        return np.array(readings.pop(), int)[codes], units


def _is_last_day(days: np.ndarray, offsets: np.ndarray, step: float) -> np.ndarray:
    """Whether each date ends the month, quarter or year that begins `offsets` years before it."""
    ends_month = (days + 1).astype("datetime64[D]") == (days + 1).astype("datetime64[D]").astype("datetime64[M]")
    return ends_month & (np.abs(offsets - step) < 4 / 365) & (step > 27 / 365)


def _named(found: Mapping[Any, Any], own: str | list[str] | None, usual: Sequence[str], what: str) -> Any:
    """Return the name that tells the period or the unit: the data's own, or else a usual one."""
    if isinstance(own, str) and own in found:
        return own
    names = [name for name in found if str(name).lower() in usual]
    if len(names) > 1 and usual[0] not in names:
        raise InputError(f"each of {names} could be its {what}. Rename the one that is to {usual[0]!r}.")
    return usual[0] if usual[0] in names else next(iter(names), None)


def _as_numbers(labels: Any) -> tuple[np.ndarray, bool]:
    """Return labels of periods as numbers, and whether these are dates, in days from 1970."""
    import pandas as pd

    index = pd.Index(labels)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.inferred_type in ("date", "datetime", "datetime64") and not index.hasnans:
        since_1970 = pd.DatetimeIndex(index).tz_localize(None) - pd.Timestamp(0)
        return np.asarray(since_1970 / pd.Timedelta(days=1)), True
    if len(index) and (index.dtype.kind not in "iuf" or index.hasnans):
        raise InputError(
            f"it labels its periods {list(index[:3])}, and so on. Give each a number or a date, which "
            "pandas.to_datetime makes from text."
        )
    return index.to_numpy(float), False


def _plain(cells: np.ma.MaskedArray) -> np.ndarray:
    return cells if np.ma.is_masked(cells) else cells.data
