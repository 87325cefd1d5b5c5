"""The checked settings of one scenario. Reading them touches no file and runs no user code."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any, Generic, NamedTuple, Self

from hpcabm.base.errors import SettingError, suggest
from hpcabm.base.jsonable import as_json
from hpcabm.base.settings import Settings
from hpcabm.data.panel import Panel
from hpcabm.data.settings import DataSettings, DesignSettings, TableSettings
from hpcabm.job.settings import Kind, MethodSettings, ReadStudy, Tables
from hpcabm.models.settings import ModelSettings
from hpcabm.parameters.derived import Derived
from hpcabm.parameters.space import Parameter, ParameterSpace
from hpcabm.summaries.targets import Target, read_targets

TABLES = (
    *("seed", "model", "models", "parameters", "derived"),
    *("data", "design", "table", "targets", "estimator", "study", "vary"),
)
FRAME = "the DataFrame"
_FILES = ("path", "observed")


class Candidate(NamedTuple):
    """One of the `[models]`, with its own parameters."""

    model: ModelSettings
    space: ParameterSpace


@dataclass(frozen=True)
class Spec(Generic[Kind]):
    seed: int
    model: ModelSettings
    """Its `name` is `None` in a job without a `[model]`."""
    space: ParameterSpace
    data: DataSettings | None
    design: DesignSettings | None
    estimator: MethodSettings | None
    study: Kind
    targets: dict[str, Target]
    table: TableSettings | None
    models: dict[str, Candidate]
    formulas: dict[str, str]
    """Those of `[derived]`."""

    @staticmethod
    def parse(tables: Tables, read_study: ReadStudy) -> "Spec":
        for name in tables:
            if name not in TABLES:
                raise SettingError((name,), f"unknown key. {suggest(name, TABLES)}")
        seed = tables.get("seed", 0)
        if type(seed) is not int:
            raise SettingError(("seed",), f"{seed!r} is not allowed. Give a whole number.")
        study = read_study(tables.get("study", {}))
        study.check_tables(tables)
        tables = study.completed(tables)
        model = ModelSettings.read(tables["model"]) if "model" in tables else ModelSettings.parse({})
        if "table" not in tables and ("data" in tables) == ("design" in tables):
            raise SettingError(("design",), "give either [data] or [design], which says what to simulate.")
        _refuse_unquoted_names(tables.get("parameters"))
        return Spec(
            seed=seed,
            model=model,
            study=study,
            estimator=study.read_estimator(tables),
            space=ParameterSpace.read(tables.get("parameters", {}), model.options),
            data=DataSettings.read(tables["data"]) if "data" in tables else None,
            design=DesignSettings.read(tables["design"]) if "design" in tables else None,
            targets=read_targets(tables["targets"]) if "targets" in tables else {},
            table=TableSettings.parse(tables["table"], "table") if "table" in tables else None,
            models=_candidates(tables["models"]) if "models" in tables else {},
            formulas=Derived.read(tables.get("derived", {})),
        )

    @property
    def derived(self) -> Derived:
        options = {name: value for name, value in self.model.options.items() if isinstance(value, int | float)}
        return Derived(self.formulas, options | self.space.fixed, self.space)

    @property
    def treatment_columns(self) -> list[str]:
        """The columns that parameters are `by`."""
        spaces = [self.space, *(candidate.space for candidate in self.models.values())]
        return list(dict.fromkeys(column for space in spaces for column in space.columns.values()))

    def with_labels(self, panel: Panel) -> Self:
        """Give the parameters with `by` the panel's treatments."""
        found = {column: panel.labels_of(column) for column in panel.treatments}
        models = {name: own._replace(space=own.space.with_labels(found)) for name, own in self.models.items()}
        return replace(self, space=self.space.with_labels(found), models=models)

    @property
    def transforms(self) -> dict[str, str]:
        """Each output's, where the study holds the model against data."""
        return self.data.transform if self.data and self.study.compares_with_data else {}

    def of_candidate(self, name: str) -> Self:
        """Return the settings of one of the `[models]`, whose own parameters override the shared ones."""
        model, space = self.models[name]
        return replace(self, model=model, space=self.space.overridden(space, model.options), models={})

    @property
    def files(self) -> list[str]:
        """The paths of the data, the edge list and a table of runs, as the job gives them."""
        tables = [self.data, getattr(self.data or self.design, "network", None), self.table]
        paths = [getattr(table, key, None) for table in tables for key in _FILES]
        return [path for path in paths if path is not None]

    def resolved(self) -> dict[str, Any]:
        """Return the settings as JSON, with every default filled in. `studies.restore` reads them back."""
        job: dict[str, Any] = {"seed": self.seed, "parameters": self.space.as_table()}
        if self.model.name is not None:
            job["model"] = _spelt_out(self.model)
        for name in ("data", "design", "table", "estimator", "study"):
            table = getattr(self, name)
            if table is not None:
                job[name] = _spelt_out(table)
        if self.formulas:
            job["derived"] = self.formulas
        if self.targets:
            job["targets"] = {name: dict(target) for name, target in self.targets.items()}
        if self.models:
            job["models"] = {
                name: _spelt_out(model) | {"parameters": space.as_table()}
                for name, (model, space) in self.models.items()
            }
        return as_json(job)


def _refuse_unquoted_names(parameters: Any) -> None:
    """TOML reads `sir.beta = [0, 1]` as a table `sir`."""
    for name, table in parameters.items() if isinstance(parameters, Mapping) else ():
        keys = list(table) if isinstance(table, Mapping) else []
        if keys and not any(get_close_matches(str(key), Parameter.model_fields, cutoff=0.75) for key in keys):
            problem = f'give it a range or a prior. If the name is dotted, put it in quotes: "{name}.{keys[0]}".'
            raise SettingError(("parameters", name), problem)


def _spelt_out(table: Settings) -> dict[str, Any]:
    values = {name: _spelt_out(value) if isinstance(value, Settings) else value for name, value in table}
    return values | {key: FRAME for key in _FILES if hasattr(values.get(key), "iloc")}


@contextmanager
def in_candidate(name: str) -> Iterator[None]:
    """Point an error about `[model]` or `[parameters]` at one of the `[models]`."""
    try:
        yield
    except SettingError as error:
        if error.key[0] not in ("model", "parameters"):
            raise SettingError(error.key, f"for {name}, {error.problem}") from None
        within = error.key[1:] if error.key[0] == "model" else error.key
        raise SettingError(("models", name, *within), error.problem) from None


def _candidates(table: Any) -> dict[str, Candidate]:
    if not isinstance(table, Mapping) or len(table) < 2:
        raise SettingError(("models",), "a selection needs two or more. Write one [models.NAME] for each.")
    found = {}
    for name, own in table.items():
        if not isinstance(own, Mapping) or "." in name:
            raise SettingError(("models", name), "write each candidate as a table [models.NAME], with no dot in NAME.")
        with in_candidate(name):
            model = ModelSettings.read({key: value for key, value in own.items() if key != "parameters"})
            found[name] = Candidate(model, ParameterSpace.read(own.get("parameters", {}), model.options))
    return found
