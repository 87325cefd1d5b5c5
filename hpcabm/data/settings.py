"""The `[data]`, `[design]` and `[table]` tables."""

from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field

from hpcabm.base.errors import InputError, SettingError, suggest
from hpcabm.base.expressions import Expression
from hpcabm.base.files import expand
from hpcabm.base.limits import refuse_above
from hpcabm.base.settings import Settings
from hpcabm.data.networks import parse_network
from hpcabm.data.transforms import TRANSFORMS

Names = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
Count = Annotated[int, Field(ge=1)]
Frequency = Literal[
    "yearly", "half-yearly", "quarterly", "monthly", "weekly", "epiweeks", "working days", "daily", "seconds"
]
CONDITIONS = ("min", "max", "not")
_EACH = "a whole number of 1 or more, or a list with one for each block"
_COLUMNS = "a list of column names"


class DataSettings(Settings):
    path: Any = Field(description="the path of a data file")
    """The [data file](formats.md). From Python, it may be a DataFrame."""
    time: str | Annotated[list[str], Field(min_length=1, max_length=3)] | None = Field(
        None, description='a column, or a list such as ["year", "week"] or ["year", "month", "day"]'
    )
    """The column of the [period](data.md#time), as numbers or dates. It may be several, as in `["year", "week"]`.
    Default: required, unless `wide = "time"`."""
    block: str | Annotated[list[str], Field(min_length=1)] | None = Field(
        None, description="a column, or a list of them"
    )
    """The column, or [columns](data.md#labels), of the independent groups that the bootstrap resamples, such as towns
    or sessions. Default: all rows are one block."""
    unit: str | None = None
    """The column of the individuals within a block. Default: each block is one series."""
    type: str | None = None
    """The column of a lasting label of each unit, such as buyer or seller. Moments are then taken by type."""
    outputs: Names = Field([], description=_COLUMNS)
    """The columns that the model is to reproduce."""
    inputs: Names = Field([], description=_COLUMNS)
    """The columns of exogenous numbers that the model is given."""
    strata: Names = Field([], description=_COLUMNS)
    """Columns of labels that are constant in each block. Blocks are resampled within each combination of them."""
    columns: dict[str, str | list[str]] = Field({}, description='a table such as { price = "Price (EUR)" }')
    """The column of an output or input, if that has another name: `{ kept = "group.kept" }`."""
    computed: dict[str, str] = Field({}, description='a table such as { share = "adopters / people" }')
    """Outputs or inputs as [arithmetic](quantities.md) on columns: `{ share = "adopters / people" }`. `columns`,
    `recode` and `missing` apply to those columns, and a gap in one is a gap in the result."""
    transform: dict[str, str] = Field({}, description='a table such as { price = "log" }')
    """[Another scale](data.md#transforms) on which to compare an output: `{ price = "log" }`."""
    ahead: int = Field(0, ge=0)
    """The number of empty periods to add to every block, for a [forecast](predict.md)."""
    wide: Literal["time", "unit", "block"] | None = None
    """What runs across the columns of a [wide table](data.md#wide-tables)."""
    where: dict[str, Any] = Field({}, description='a table such as { treatment = "A", round = { min = 3 } }')
    """The [rows to use](data.md#filters): `{ arm = ["A", "B"], round = { min = 3, max = 20 }, "session.code" = { not =
    "pilot" } }`."""
    recode: dict[str, dict[str, float]] = Field({}, description="a table such as { choice = { C = 1, D = 0 } }")
    """Numbers for a column's labels: `{ choice = { C = 1, D = 0 } }`."""
    missing: list[str | float] = Field([], description='a list such as [-99, "refused"]')
    """Further marks of a [gap](data.md#gaps): `[-99, "refused"]`."""
    flags: dict[str, Literal["keep", "gap"]] = Field({}, description='a table such as { p = "keep", u = "gap" }')
    """What to do with a [flagged value](data.md#flags-and-censored-values) such as `5.5 p`: `{ p = "keep", u = "gap"
    }`."""
    accept_labels: Names = Field([], description='a list such as ["Total"]')
    """[Labels](data.md#labels) that look like a slip, but are meant: `["Total"]`."""
    decimal: Literal[".", ","] | None = None
    """The [decimal mark](data.md#numbers). An error asks for it if the file leaves it open."""
    date_format: str | None = None
    """How dates are spelt, if the file leaves that open: a `strptime` format such as `"%d/%m/%Y"`, with `%q` for a
    quarter; `"spreadsheet"` for day numbers; or `"number"` for times that are no dates."""
    frequency: Frequency | Annotated[int, Field(ge=1, le=366)] | None = Field(
        None, description=f"the number of periods in a year, or one of: {', '.join(get_args(Frequency))}"
    )
    """The length of a period, if the file leaves that open: a name, or the number of periods in a year. `weekly` means
    ISO weeks, and `epiweeks` those of the MMWR."""
    first_year: int | None = Field(None, ge=1000, le=9000)
    """The year of the earliest date, which settles the century of two-digit years."""
    sheet: str | None = None
    """The sheet to read, in a workbook that has several."""
    network: Any = None
    """A [network](jobs.md#networks) for each block, from a file of ties or from a generator."""

    @classmethod
    def read(cls, table: Any) -> "DataSettings":
        data = cls.parse(table, "data")
        if data.wide and not getattr(data, data.wide):
            data = data.model_copy(update={data.wide: data.wide})
        if data.time is None:
            problem = 'this key is missing. Add it: the column that holds the period; or give wide = "time".'
            raise SettingError(("data", "time"), problem)
        if data.wide == "time" and len(data.named("time")) > 1:
            raise SettingError(("data", "time"), "the times of this wide table are in its header. Remove this key.")
        roles: dict[str, str] = {}
        for role in ("block", "unit", "time", "outputs", "inputs"):
            for column in data.named(role):
                # The block, unit or time may also be handed to the model as an input.
                if column in roles and (role != "inputs" or roles[column] in ("outputs", "inputs")):
                    raise SettingError(("data", role), f"{column!r} is already under `{roles[column]}`. Remove one.")
                roles[column] = role
        data._check_names()
        for name, labels in data.recode.items():
            if len({label.strip().casefold() for label in labels}) < len(labels):
                raise SettingError(("data", "recode", name), "labels match in any letter case. Give each only once.")
        if not data.wide and any(isinstance(column, list) for column in data.columns.values()):
            raise SettingError(("data", "columns"), "only a `wide` table has several columns for one variable.")
        if data.type and not data.unit:
            raise SettingError(("data", "type"), "types belong to units. Name the `unit` column too.")
        for column, condition in data.where.items():
            for name in condition.keys() - CONDITIONS if isinstance(condition, dict) else ():
                advice = suggest(name, CONDITIONS) + " Put quotes around a column's name that holds a dot."
                raise SettingError(("data", "where", column), f"{name!r} is no condition. {advice}")
        return data.model_copy(update={"network": _network(data.network, "data")})

    def _check_names(self) -> None:
        both = [*self.outputs, *self.inputs]
        for key, known in (("computed", both), ("columns", self.variables), ("recode", self.variables)):
            for name in getattr(self, key).keys() - set(known):
                raise SettingError(
                    ("data", key), f"{name!r} is not among the outputs or inputs. {suggest(name, known)}"
                )
        for name, transform in self.transform.items():
            if name not in self.outputs:
                problem = f"{name!r} is not among the outputs. {suggest(name, self.outputs)}"
                raise SettingError(("data", "transform"), problem)
            if transform not in TRANSFORMS:
                problem = f"there is no transform {transform!r}. {suggest(transform, TRANSFORMS)}"
                raise SettingError(("data", "transform", name), problem)
        if self.ahead and self.inputs:
            problem = "the model needs its inputs in those periods too. Add rows with the inputs and empty outputs."
            raise SettingError(("data", "ahead"), problem)

    def expression(self, name: str) -> Expression:
        """Return that of a `computed` column."""
        return Expression.parse(self.computed[name], ("data", "computed", name))

    @property
    def variables(self) -> list[str]:
        """The columns of numbers that are read: outputs and inputs, or what those are computed from."""
        wanted = [*self.outputs, *self.inputs]
        sources = [self.expression(name).names if name in self.computed else [name] for name in wanted]
        return list(dict.fromkeys(source for own in sources for source in own))

    @property
    def time_column(self) -> str:
        """The column of times, which is called "year-week" if it is made of those two."""
        return "-".join(self.named("time"))

    def named(self, role: str) -> list[str]:
        """Return the columns under a key such as `block`, as a list that may be empty."""
        value = getattr(self, role) or []
        return [value] if isinstance(value, str) else value


class DesignSettings(Settings):
    periods: Count | Annotated[list[Count], Field(min_length=1)] = Field(description=_EACH)
    """The length of a run: one number, or a list with one for each block. Default: required, but a `steady_state` or
    `query` needs none."""
    units: Count | Annotated[list[Count], Field(min_length=1)] | None = Field(None, description=_EACH)
    """The individuals in a block: one number, or a list with one for each block. Default: the model's own units are
    averaged into one series."""
    blocks: int | None = Field(None, ge=1)
    """The number of independent groups to simulate. Default: the length of the lists in this table, or 1."""
    types: dict[str, Count] = Field({}, description="the units of each type, such as { buyer = 3, seller = 2 }")
    """The number of units of each type, in place of `units`: `{ buyer = 3, seller = 2 }`."""
    treatments: dict[str, Names] = Field({}, description='a label for each block, such as { arm = ["low", "high"] }')
    """Each block's label, for [parameters that differ by treatment](quantities.md): `{ arm = ["low", "high"] }`."""
    network: Any = None
    """A [network](jobs.md#networks) for each block, from a file of ties or from a generator."""

    @classmethod
    def read(cls, table: Any) -> "DesignSettings":
        design = cls.parse(table, "design")
        if design.types and (design.units or sum(design.types.values())) != sum(design.types.values()):
            raise SettingError(("design", "types"), "these do not add up to `units`. Leave `units` out.")
        lists = [value if isinstance(value, list) else [value or 1] for value in (design.periods, design.units)]
        blocks = design.blocks or max([*map(len, lists), *map(len, design.treatments.values())])
        try:
            refuse_above("blocks", blocks, "it", "Use fewer.")
            cells = blocks * max(lists[0]) * max(*lists[1], sum(design.types.values()))
            refuse_above("panel cells", cells, "it", "Leave out `units` to average them, or use fewer blocks.")
        except InputError as error:
            raise SettingError(("design",), str(error)) from None
        filled = {"blocks": blocks, "units": sum(design.types.values()) or design.units}
        design = design.model_copy(update=filled | {"network": _network(design.network, "design")})
        for name in ("periods", "units"):
            if isinstance(value := getattr(design, name), list) and len(value) != blocks:
                raise SettingError(
                    ("design", name), f"there are {len(value)} numbers for {blocks} blocks. Give {_EACH}."
                )
        for column, labels in design.treatments.items():
            if len(labels) not in (1, blocks) or not all(labels):
                raise SettingError(("design", "treatments", column), "give one label, or one for each block.")
        return design

    def each(self, name: str) -> list[int]:
        """Return `periods` or `units` for each block."""
        value = getattr(self, name) or 1
        return value if isinstance(value, list) else [value] * (self.blocks or 1)


class TableSettings(Settings):
    path: Any = Field(description="the path of a file with one row for each run")
    """A file with one row for each run."""
    parameters: Names = Field(min_length=1, description="a list of the columns that hold parameters")
    """The columns that hold the parameters of each run."""
    statistics: Names = Field([], description=_COLUMNS)
    """The columns that hold its statistics. Default: all the others."""
    ignore: Names = Field([], description=_COLUMNS)
    """Columns that are neither, such as a run's number."""
    observed: Any = None
    """A file with one row, which holds the same statistics for the real data."""
    missing: list[str | float] = Field([], description='a list such as [-99, "refused"]')
    """Further marks of a gap: `[-99, "failed"]`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, if the file leaves it open."""
    sheet: str | None = None
    """The sheet to read, in a workbook that has several."""


def _network(table: Any, parent: str) -> Any:
    if table is None:
        return None
    return parse_network({"path": table} if isinstance(table, str) else table, parent, "network")


def source_of(path: Any, folder: Path, *key: str) -> Any:
    """Return the file or DataFrame that a `path` setting names."""
    import pandas as pd

    if isinstance(path, pd.DataFrame):
        return path
    if not isinstance(path, str):
        raise SettingError(key, f"{path!r:.60} is not allowed. Give a file or a DataFrame.")
    file = folder / expand(path)
    if not file.exists():
        raise SettingError(key, f"there is no file {file}. Paths are relative to the job file.")
    return file
