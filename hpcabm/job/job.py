"""A job: the tables of a job file, and the scenarios that `[vary]` makes of them."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from hpcabm.base.errors import SettingError, suggest
from hpcabm.base.jsonable import as_json
from hpcabm.base.limits import refuse_above
from hpcabm.base.settings import Origin, plain
from hpcabm.job.settings import ReadStudy, Tables
from hpcabm.job.spec import TABLES, Spec
from hpcabm.parameters.space import Parameter

Labels = dict[str, Any]


@dataclass(frozen=True)
class ParsedJob:
    tables: dict[str, Any]
    scenarios: list[tuple[Labels, Spec]]
    origin: Origin
    folder: Path
    """What its paths are relative to."""

    @classmethod
    def read(cls, given: Tables, origin: Origin, folder: Path, read_study: ReadStudy) -> "ParsedJob":
        tables = {name: _tidy(name, table) for name, table in given.items() if table is not None}
        with origin.locating():
            return cls(tables, _expand(tables, read_study), origin, folder)


def _tidy(name: str, table: Any) -> Any:
    shorthand = {"model": "name", "study": "kind"}
    if name in shorthand and not isinstance(table, Mapping):
        table = {shorthand[name]: table}
    if name == "models" and isinstance(table, Mapping):
        return {candidate: _tidy("model", own) for candidate, own in table.items()}
    if name == "model":  # Options reach the model as they were given, arrays included.
        return {key: value if key == "options" else plain(value) for key, value in table.items()}
    return plain(table)


def _expand(tables: Tables, read_study: ReadStudy) -> list[tuple[Labels, Spec]]:
    """Return every combination of the `[vary]` lists, the last key changing fastest."""
    base = {name: table for name, table in tables.items() if name != "vary"}
    vary = _dotted_lists(tables.get("vary", {}), ())
    scenarios = []
    refuse_above("[vary] combinations", math.prod(map(len, vary.values())), "The job", "Vary fewer keys or values.")
    for values in product(*vary.values()):
        labels = dict(zip(vary, values, strict=True))
        changed = base
        for key in sorted(labels, key=lambda key: key.count(".")):
            changed = _with(changed, key.split("."), labels[key])
        spec = Spec.parse(changed, read_study)
        spec.study.check_as_written()
        scenarios.append((as_json(labels, mark=""), spec))
    return scenarios


def _dotted_lists(table: Any, prefix: tuple[str, ...]) -> dict[str, list[Any]]:
    if not isinstance(table, Mapping):
        raise SettingError(("vary", *prefix), 'give a list of values, as in "estimator.runs" = [20, 50].')
    lists: dict[str, list[Any]] = {}
    for name, values in table.items():
        key = ".".join([*prefix, name])
        top = key.partition(".")[0]
        if top not in TABLES or top == "vary":
            example = f'Write the whole key, as in "parameters.{name}".'
            raise SettingError(("vary", key), f"{example} {suggest(top, TABLES[:-1])}")
        if key in ("study", "study.kind"):
            raise SettingError(("vary", key), "a store holds one kind of study. Write one job for each.")
        if not isinstance(values, list):
            lists |= _dotted_lists(values, (*prefix, name))
        elif not values or len({json.dumps(as_json(value)) for value in values}) < len(values):
            raise SettingError(("vary", key), "give one or more values, each once and with a name of its own.")
        else:
            lists[key] = values
    return lists


def _with_dotted_name(key: list[str], table: Mapping[str, Any], is_parameter: bool) -> list[str]:
    """Join the parts of a key that make one name in `table`, as those of "sir.beta" do."""
    for parts in range(len(key), 0, -1):
        if (name := ".".join(key[:parts])) in table:
            return [name, *key[parts:]]
    if not is_parameter or len(key) < 2:
        return key
    return [".".join(key[:-1]), key[-1]] if key[-1] in Parameter.model_fields else [".".join(key)]


def _with(table: Any, key: list[str], value: Any) -> dict[str, Any]:
    """Return a copy of `table` in which `key` is set."""
    first, *rest = key
    inner = table.get(first, {})
    if first in ("parameters", "options") and isinstance(inner, Mapping):
        rest = _with_dotted_name(rest, inner, is_parameter=first == "parameters")
    if rest and not isinstance(inner, Mapping):  # Short forms: `search = "grid"`, `Z = [1, 50]`.
        inner = {"method" if first == "search" else "range": inner}
    return {**table, first: _with(inner, rest, value) if rest else value}
