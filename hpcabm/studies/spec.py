"""The checked settings of one scenario. Reading them touches no file and runs no user code."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from hpcabm.base.errors import SettingError, suggest
from hpcabm.base.jsonable import as_json, from_json
from hpcabm.base.settings import Settings
from hpcabm.data.settings import DataSettings, DesignSettings
from hpcabm.models.settings import ModelSettings
from hpcabm.search.space import Range
from hpcabm.stats.targets import Target, read_targets
from hpcabm.studies import KINDS, study_of
from hpcabm.studies.estimator_settings import EstimatorSettings

TABLES = ("seed", "model", "parameters", "data", "design", "targets", "estimator", "study", "vary")
FRAME = "the DataFrame"


class StudySettings(Settings):
    kind: str
    on_failure: Literal["stop", "skip"] = "stop"

    def own_code(self) -> dict[str, Any]:
        """Return the references to users' functions, by their dotted key."""
        return {}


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
    targets: dict[str, Target]

    @classmethod
    def parse(cls, tables: Mapping[str, Any]) -> "Spec":
        for name in tables:
            if name not in TABLES:
                raise SettingError((name,), f"unknown key. {suggest(name, TABLES)}")
        seed = tables.get("seed", 0)
        if type(seed) is not int:
            raise SettingError(("seed",), f"{seed!r} is not allowed. Give a whole number.")
        study = _study(tables.get("study", {}))
        model = ModelSettings.read(tables.get("model", {}))
        if "targets" in tables and study.kind != "estimate":
            raise SettingError(("targets",), f"a {study.kind} study has no targets. Remove this table.")
        estimates = study_of(study.kind).estimates
        if "estimator" in tables and not estimates:
            raise SettingError(("estimator",), f"a {study.kind} study estimates nothing. Remove this table.")
        if (design := study_of(study.kind).default_design) and "data" not in tables:
            given = tables.get("design", {})
            tables = {**tables, "design": design | given if isinstance(given, dict) else given}
        if ("data" in tables) == ("design" in tables):
            raise SettingError(("design",), "give either [data] or [design], which says what to simulate.")
        return cls(
            seed,
            model,
            *_parameters(tables.get("parameters", {}), model.options),
            DataSettings.read(tables["data"]) if "data" in tables else None,
            DesignSettings.read(tables["design"]) if "design" in tables else None,
            EstimatorSettings.read(tables.get("estimator", {}), "targets" in tables) if estimates else None,
            study,
            read_targets(tables["targets"]) if "targets" in tables else {},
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
        present |= {"targets": {name: dict(target) for name, target in self.targets.items()}} if self.targets else {}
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
