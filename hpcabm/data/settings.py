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
    time: str | Annotated[list[str], Field(min_length=1, max_length=3)] | None = Field(
        None, description='a column, or a list such as ["year", "week"] or ["year", "month", "day"]'
    )
    block: str | Annotated[list[str], Field(min_length=1)] | None = Field(
        None, description="a column, or a list of them"
    )
    unit: str | None = None
    type: str | None = None
    outputs: Names = Field([], description=_COLUMNS)
    inputs: Names = Field([], description=_COLUMNS)
    strata: Names = Field([], description=_COLUMNS)
    columns: dict[str, str | list[str]] = Field({}, description='a table such as { price = "Price (EUR)" }')
    computed: dict[str, str] = Field({}, description='a table such as { share = "adopters / people" }')
    transform: dict[str, str] = Field({}, description='a table such as { price = "log" }')
    ahead: int = Field(0, ge=0)
    wide: Literal["time", "unit", "block"] | None = None
    where: dict[str, Any] = Field({}, description='a table such as { treatment = "A", round = { min = 3 } }')
    recode: dict[str, dict[str, float]] = Field({}, description="a table such as { choice = { C = 1, D = 0 } }")
    missing: list[str | float] = Field([], description='a list such as [-99, "refused"]')
    flags: dict[str, Literal["keep", "gap"]] = Field({}, description='a table such as { p = "keep", u = "gap" }')
    accept_labels: Names = Field([], description='a list such as ["Total"]')
    decimal: Literal[".", ","] | None = None
    date_format: str | None = None
    frequency: Frequency | Annotated[int, Field(ge=1, le=366)] | None = Field(
        None, description=f"the number of periods in a year, or one of: {', '.join(get_args(Frequency))}"
    )
    first_year: int | None = Field(None, ge=1000, le=9000)
    sheet: str | None = None
    network: Any = None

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
    units: Count | Annotated[list[Count], Field(min_length=1)] | None = Field(None, description=_EACH)
    blocks: int | None = Field(None, ge=1)
    types: dict[str, Count] = Field({}, description="the units of each type, such as { buyer = 3, seller = 2 }")
    treatments: dict[str, Names] = Field({}, description='a label for each block, such as { arm = ["low", "high"] }')
    network: Any = None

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
    parameters: Names = Field(min_length=1, description="a list of the columns that hold parameters")
    statistics: Names = Field([], description=_COLUMNS)
    ignore: Names = Field([], description=_COLUMNS)
    observed: Any = None
    missing: list[str | float] = Field([], description='a list such as [-99, "refused"]')
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None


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
