"""A table of runs made elsewhere, with one row for each: its parameters and its statistics."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcabm.base.errors import InputError
from hpcabm.base.limits import refuse_above
from hpcabm.data.panel import Panel
from hpcabm.data.settings import TableSettings, source_of
from hpcabm.data.table import folded, read_table


def read_runs(settings: TableSettings, folder: Path) -> Panel:
    """Hold the table as one block whose periods are the runs, with the parameters as its inputs.

    The observed statistics, if given, are one more period.
    """

    def the_rest(names: list[str], place: str) -> list[str]:
        return [name for name in names if folded(name) not in map(folded, settings.ignore)]

    def numbers(name: str) -> np.ndarray:
        try:
            return table.numbers(name, missing=settings.missing)
        except InputError as error:
            if name in settings.parameters:
                raise
            advice = "If it marks a gap, list it under `missing`."
            if not settings.statistics:
                advice += f" If {name!r} is no statistic, list it under `ignore`."
            raise InputError(f"{error} {advice}") from None

    table = read_table(
        source_of(settings.path, folder, "table", "path"),
        [*settings.parameters, *settings.statistics],
        others=False if settings.statistics else the_rest,
        decimal=settings.decimal,
        sheet=settings.sheet,
    )
    refuse_above("panel cells", table.frame.size, table.name, "Name fewer `statistics`.")
    columns: dict[str, Any] = {name: numbers(name) for name in table.frame.columns}
    names = [name for name in columns if name not in settings.parameters]
    if not names:
        raise InputError(f"{table.name}: there is no column besides the parameters. Add the runs' statistics.")
    for name in settings.parameters:
        for row in np.flatnonzero(np.isnan(columns[name]))[:1]:
            raise InputError(f"{table.place(row)}: the parameter {name!r} is empty. Fill it in or drop the row.")
        if not np.ptp(columns[name]):
            raise InputError(f"{table.name}: {name!r} is the same in all runs. Move it from `parameters` to `ignore`.")
    if settings.observed is not None:
        data = read_table(source_of(settings.observed, folder, "table", "observed"), names, decimal=settings.decimal)
        if len(data.frame) > 1:
            raise InputError(f"{data.name} has {len(data.frame):,} rows. Give one: the statistics of the data.")
        last = {name: data.numbers(name, missing=settings.missing) for name in names}
        columns = {name: np.append(values, last.get(name, 0.0)) for name, values in columns.items()}
    cells = {name: values[None, :, None] for name, values in columns.items()}
    return replace(
        Panel.from_design([len(columns[names[0]])], [1], has_units=False),
        outputs={name: cells[name] for name in names},
        inputs={name: cells[name] for name in settings.parameters},
        reading=f"{table.how}, with one run in each period",
    )
