"""The checked settings of one scenario. Reading them touches no file and runs no user code."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from hpcabm.base.errors import SettingError, suggest
from hpcabm.base.jsonable import as_json, from_json
from hpcabm.base.settings import Settings
from hpcabm.data.networks import parse_network
from hpcabm.search.space import Range
from hpcabm.studies import KINDS, study_of
from hpcabm.studies.estimator_settings import EstimatorSettings

TABLES = ("seed", "model", "parameters", "data", "design", "estimator", "study", "vary")
FRAME = "the DataFrame"
Names = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
Count = Annotated[int, Field(ge=1)]
_EACH = "a whole number of 1 or more, or a list with one for each block"


class ModelSettings(Settings):
    name: Any = Field(description="a built-in model, 'file.py:name' or 'package.module:name'")
    options: dict[str, Any] = Field({}, description="a table of the model's fixed settings")
    timeout: float | None = Field(None, gt=0, description="the seconds that one run of one block may take")


class DataSettings(Settings):
    path: Any = Field(description="the path of a CSV file")
    time: str = Field(description="the name of the column that holds the period")
    block: str | None = None
    unit: str | None = None
    outputs: Names = Field([], description="a list of column names")
    inputs: Names = Field([], description="a list of column names")
    strata: Names = Field([], description="a list of column names")
    network: Any = None


class DesignSettings(Settings):
    periods: Count | Annotated[list[Count], Field(min_length=1)] = Field(description=_EACH)
    units: Count | Annotated[list[Count], Field(min_length=1)] | None = Field(None, description=_EACH)
    blocks: int | None = Field(None, ge=1)
    network: Any = None

    def each(self, name: str) -> list[int]:
        """Return `periods` or `units` for each block."""
        lengths = [len(value) for value in (self.periods, self.units) if isinstance(value, list)]
        blocks = self.blocks or max(lengths, default=1)
        value = getattr(self, name) or 1
        if isinstance(value, list) and len(value) != blocks:
            problem = f"there are {len(value)} numbers for {blocks} blocks. Give {_EACH}."
            raise SettingError(("design", name), problem)
        return value if isinstance(value, list) else [value] * blocks


class StudySettings(Settings):
    kind: str
    on_failure: Literal["stop", "skip"] = "stop"


@dataclass(frozen=True)
class Spec:
    seed: int
    model: ModelSettings
    fixed: dict[str, float]
    ranges: dict[str, Range]
    data: DataSettings | None
    design: DesignSettings | None
    estimator: EstimatorSettings | None
    study: Any
    """The kind's own `StudySettings`."""

    @classmethod
    def parse(cls, tables: Mapping[str, Any]) -> "Spec":
        for name in tables:
            if name not in TABLES:
                raise SettingError((name,), f"unknown key. {suggest(name, TABLES)}")
        seed = tables.get("seed", 0)
        if type(seed) is not int:
            raise SettingError(("seed",), f"{seed!r} is not allowed. Give a whole number.")
        study = _study(tables.get("study", {}))
        model = ModelSettings.parse(tables.get("model", {}), "model")
        if not (isinstance(model.name, str) or callable(model.name)):
            raise SettingError(("model", "name"), "this names no model. Give a built-in or 'file.py:name'.")
        estimates = study_of(study.kind).estimates
        if "estimator" in tables and not estimates:
            raise SettingError(("estimator",), f"a {study.kind} study estimates nothing. Remove this table.")
        if ("data" in tables) == ("design" in tables):
            raise SettingError(("design",), "give either [data] or [design], which says what to simulate.")
        return cls(
            seed,
            model,
            *_parameters(tables.get("parameters", {}), model.options),
            _data(tables["data"]) if "data" in tables else None,
            _design(tables["design"]) if "design" in tables else None,
            EstimatorSettings.read(tables.get("estimator", {})) if estimates else None,
            study,
        )

    @classmethod
    def restore(cls, resolved: Mapping[str, Any]) -> "Spec":
        return cls.parse(from_json(resolved))

    @property
    def files(self) -> list[str]:
        """The paths of the data and the edge list, as the job gives them."""
        tables = [self.data, getattr(self.data or self.design, "network", None)]
        return [path for table in tables if (path := getattr(table, "path", None)) is not None]

    def resolved(self) -> dict[str, Any]:
        """Return the settings as JSON, with every default filled in. `restore` reads them back."""
        tables = {name: getattr(self, name) for name in ("model", "data", "design", "estimator", "study")}
        parameters = {name: dict(range_) for name, range_ in self.ranges.items()} | self.fixed
        present = {name: _spelt_out(table) for name, table in tables.items() if table is not None}
        return as_json({"seed": self.seed, "parameters": parameters, **present})


def _spelt_out(table: Settings) -> dict[str, Any]:
    values = {name: _spelt_out(value) if isinstance(value, Settings) else value for name, value in table}
    return values | ({} if isinstance(values.get("path", ""), str) else {"path": FRAME})


def _study(table: Any) -> StudySettings:
    kind = table.get("kind") if isinstance(table, Mapping) else None
    if kind is None:
        raise SettingError(("study", "kind"), f"this key is missing. {suggest('', KINDS)}")
    if not isinstance(kind, str) or kind not in KINDS:
        raise SettingError(("study", "kind"), f"there is no study {kind!r}. {suggest(kind, KINDS)}")
    return study_of(kind).settings.parse(table, "study")


def _parameters(table: Any, options: Mapping[str, Any]) -> tuple[dict[str, float], dict[str, Range]]:
    if not isinstance(table, Mapping):
        raise SettingError(("parameters",), "this must be a table, with a range or a number for each name.")
    fixed, ranges = {}, {}
    for name, value in table.items():
        if name in options:
            raise SettingError(("parameters", name), "this is also set under [model.options]. Remove one.")
        if isinstance(value, list | Mapping):
            ranges[name] = Range.read(value, "parameters", name)
        elif isinstance(value, int | float) and math.isfinite(value):
            fixed[name] = value
        else:
            raise SettingError(
                ("parameters", name),
                f"{value!r} is not allowed. Give a number or [low, high]; text belongs under [model.options].",
            )
    return fixed, ranges


def _data(table: Any) -> DataSettings:
    data = DataSettings.parse(table, "data")
    roles: dict[str, str] = {}
    for role in ("block", "unit", "time", "outputs", "inputs"):
        value = getattr(data, role) or []
        for column in [value] if isinstance(value, str) else value:
            # The block, unit or time may also be handed to the model as an input.
            if column in roles and (role != "inputs" or roles[column] in ("outputs", "inputs")):
                raise SettingError(("data", role), f"{column!r} is already under `{roles[column]}`. Remove one.")
            roles[column] = role
    return data.model_copy(update={"network": _network(data.network, "data")})


def _design(table: Any) -> DesignSettings:
    design = DesignSettings.parse(table, "design")
    design.each("units")
    return design.model_copy(
        update={"blocks": len(design.each("periods")), "network": _network(design.network, "design")}
    )


def _network(table: Any, parent: str) -> Any:
    return (
        None
        if table is None
        else parse_network({"path": table} if isinstance(table, str) else table, parent, "network")
    )
