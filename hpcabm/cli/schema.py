"""The JSON Schema of job files, made from the settings classes. The manual's tables of keys are made from it too.

A key's meaning is the docstring below its field. It may end in "Default: ...", where the field's own default does not
tell the story. It is read from the source when asked for, so that it costs nothing at start-up.
"""

import ast
import inspect
import re
from functools import cache
from itertools import pairwise
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from hpcabm.base.settings import Settings
from hpcabm.data.networks import EdgeList, Generated
from hpcabm.data.settings import DataSettings, DesignSettings, TableSettings
from hpcabm.data.transforms import TRANSFORMS
from hpcabm.inference import METHODS
from hpcabm.inference.moments.settings import (
    AGGREGATIONS,
    EMULATED,
    SIMILARITY,
    WEIGHTS,
    EmulatorSettings,
    MomentSettings,
)
from hpcabm.inference.regression.settings import ReferenceSettings
from hpcabm.inference.settings import EstimatorSettings
from hpcabm.job.settings import StudySettings
from hpcabm.job.spec import TABLES
from hpcabm.models.adaptors.program_settings import OutputTable, PreparedFiles, TemplateFiles
from hpcabm.models.settings import ModelSettings
from hpcabm.parameters.space import Parameter
from hpcabm.search import SEARCHES
from hpcabm.simulation.measures import MeasureSettings
from hpcabm.studies import KINDS, study_of
from hpcabm.summaries.losses import DISTANCES
from hpcabm.summaries.period_moments import MOMENTS
from hpcabm.summaries.states import PARTITIONS, StateSettings
from hpcabm.summaries.targets import MATRIX, Target

Schema = dict[str, Any]
TEXT: Schema = {"type": "string"}
NUMBER: Schema = {"type": "number"}
OWN_CODE: Schema = {"type": "string", "pattern": ":", "examples": ["file.py:name"]}
BUILT_IN_SEARCHES: dict[str, type[Settings]] = {EMULATED: EmulatorSettings, **SEARCHES}
TABLE_MEANINGS = {
    "seed": "A whole number from which all random numbers follow. It stands above all tables, and is 0 if left out.",
    "model": "The model, and its fixed settings.",
    "models": "The candidates of a [selection](selection.md), in place of `[model]`. Each `[models.NAME]` has the keys "
    "of `[model]`, and may have its own `parameters`.",
    "parameters": "The model's parameters. A number is fixed, a pair is a range to search, and a table says more.",
    "derived": 'Quantities that [follow from the parameters](quantities.md), such as `R0 = "beta / gamma"`.',
    "data": "The [data file](data.md), and what its columns are.",
    "design": "What to simulate if there are no data: how many blocks, periods and units.",
    "table": "Runs that were made elsewhere, for a [regression](regression.md), in place of model and data.",
    "targets": "Published moments to [fit](estimate.md), in place of data. Each is a table under a name of your own.",
    "estimator": "How model and data are compared. Leave it out for the [default estimator](default-estimator.md).",
    "study": "What to find out.",
    "vary": 'Settings to try in [every combination](jobs.md#vary), such as `"parameters.rate" = [0.1, 0.2]`.',
}


def job_schema() -> Schema:
    """Return the schema. It requires no key but the kind of study, since `[vary]` may supply any other."""
    parameter = _table(Parameter)
    parameters = _each(_either(NUMBER, parameter["properties"]["range"], parameter))
    matrix = _either(_list(_list(NUMBER)), _table(Target)) | {"description": "The covariance matrix of the targets."}
    lists = _either({"type": "array", "minItems": 1}, {"type": "object"})
    or_name = {"type": ["object", "string"]}
    tables = {
        "seed": {"type": "integer", "default": 0},
        "model": _table(ModelSettings) | or_name,
        "models": _each(_table(ModelSettings, parameters=_shared("parameters")) | or_name),
        "parameters": _shared("parameters"),
        "derived": _each(TEXT),
        "data": _table(DataSettings),
        "design": _table(DesignSettings),
        "table": _table(TableSettings),
        "targets": _each(_table(Target)) | {"properties": {MATRIX: matrix}},
        "estimator": _table(MomentSettings),
        "study": _study(),
        "vary": _each(lists) | {"propertyNames": {"pattern": rf"^({'|'.join(TABLES[:-1])})(\.|$)"}},
    }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A job for hpcabm",
        **_closed({name: _for_editors(tables[name] | {"description": TABLE_MEANINGS[name]}) for name in TABLES}),
        "definitions": {"parameters": parameters, "network": _either(_table(EdgeList), _table(Generated), TEXT)},
    }


def keys_of(settings: type[Settings]) -> dict[str, Schema]:
    """Return the schema of each key that a user may write, with its meaning in Markdown as the `description`."""
    properties = settings.model_json_schema(schema_generator=_AsToml)["properties"]
    shapes: dict[str, Schema] = {}
    meanings: dict[str, str] = {}
    for base in reversed(settings.__mro__):
        if issubclass(base, Settings):
            shapes |= _shapes(base)
            meanings |= attribute_docstrings(base)
    keys = {}
    for name, field in settings.model_fields.items():
        if name not in getattr(settings, "filled_in", ()):
            typed = {word: value for word, value in properties[name].items() if word not in ("default", "description")}
            keys[name] = shapes.get(name, typed) | {"description": meanings.get(name, "")}
            if not field.is_required() and field.default not in (None, [], {}):
                keys[name]["default"] = field.default
    return keys


@cache
def attribute_docstrings(cls: type) -> dict[str, str]:
    """Return the docstring below each of a class's own attributes, on one line."""
    definition: Any = ast.parse(inspect.getsource(cls)).body[0]
    found = {}
    for statement, following in pairwise(definition.body):
        match statement, following:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                found[name] = " ".join(text.split())
    return found


class _AsToml(GenerateJsonSchema):
    """TOML has no null, and a list with a validator before it may be given as its one item."""

    def nullable_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])

    def function_before_schema(self, schema: Any) -> Schema:
        inner = self.generate_inner(schema["schema"])
        return _either(inner, inner["items"]) if inner.get("type") == "array" else inner

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _shapes(settings: type[Settings]) -> dict[str, Schema]:
    """Return the schemas of the fields that a class checks in its own code, and whose types therefore say little."""
    if settings is ModelSettings:
        entries: dict[str, type[Settings]] = {
            "templates": TemplateFiles,
            "files": PreparedFiles,
            "links": PreparedFiles,
            "tables": OutputTable,
        }
        return {"name": TEXT} | {name: _list(_either(TEXT, _table(entry))) for name, entry in entries.items()}
    if settings is MomentSettings:
        return _estimator_shapes()
    cuts = _either(NUMBER, _list(NUMBER))
    partition = _closed({"levels": {"type": "integer", "minimum": 2}, "thresholds": _either(cuts, _each(cuts))})
    shapes: dict[type[Settings], dict[str, Schema]] = {
        DataSettings: {"path": TEXT, "network": _shared("network"), "transform": _each(_choice(*TRANSFORMS))},
        DesignSettings: {"network": _shared("network")},
        TableSettings: {"path": TEXT, "observed": TEXT},
        EdgeList: {"path": TEXT},
        EstimatorSettings: {"summary": OWN_CODE},
        MeasureSettings: {"measures": _each(OWN_CODE)},
        ReferenceSettings: {"statistics": _either(_list(TEXT), TEXT)},
        StateSettings: {"partition": _either(_choice(*PARTITIONS), partition)},
        StudySettings: {"kind": _choice(*KINDS)},
    }
    return shapes.get(settings, {})


def _estimator_shapes() -> dict[str, Schema]:
    amount = NUMBER | {"minimum": 0}
    amounts = _each(_either(amount, _each(amount)))
    searches = [_chosen("method", name, settings) for name, settings in BUILT_IN_SEARCHES.items()]
    budget = {"type": "integer", "minimum": 1, "default": 1000, "description": "The most candidates to try."}
    own_search = {"type": "object", "properties": {"method": OWN_CODE, "budget": budget}, "required": ["method"]}
    return {
        "method": _choice(*METHODS),
        "moments": _either(_choice("auto"), _list(_choice(*MOMENTS))),
        "aggregation": _either(_choice(*AGGREGATIONS), OWN_CODE),
        "weights": _either(_choice(*WEIGHTS, "std_error"), amount, _list(amount), amounts),
        "loss": _either(_choice(*DISTANCES, SIMILARITY), OWN_CODE),
        "states": _table(StateSettings),
        "lasso": _either(amount, amounts),
        "search": _either(_choice(*BUILT_IN_SEARCHES), OWN_CODE, *searches, own_search),
    }


def _study() -> Schema:
    """Editors complete keys from `anyOf`, but cannot say which key fails it. The conditions name an unknown one."""
    kinds = {kind: _chosen("kind", kind, study_of(kind).settings) | {"required": ["kind"]} for kind in KINDS}
    conditions = [
        {
            "if": {"type": "object", "properties": {"kind": {"const": kind}}, "required": ["kind"]},
            "then": _closed({name: {} for name in table["properties"]}),
        }
        for kind, table in kinds.items()
    ]
    return _either(*kinds.values(), _choice(*KINDS)) | {"allOf": conditions}


def _table(settings: type[Settings], **further: Schema) -> Schema:
    filled_in = {name: {"description": "hpcabm fills this in."} for name in getattr(settings, "filled_in", ())}
    keys = {name: _for_editors(key) for name, key in keys_of(settings).items()}
    return _closed(keys | filled_in | further)


def _chosen(key: str, name: str, settings: type[Settings]) -> Schema:
    """The table of one kind of study or of search, which `key` names."""
    return _table(settings, **{key: _choice(name)})


def _for_editors(schema: Schema) -> Schema:
    """Drop the links of a meaning, which lead nowhere outside the manual."""
    return schema | {"description": re.sub(r"\[([^][]+)\]\([^)]+\)", r"\1", schema["description"])}


def _closed(properties: dict[str, Schema]) -> Schema:
    return {"type": "object", "properties": properties, "additionalProperties": False}


def _either(*schemas: Schema) -> Schema:
    return {"anyOf": list(schemas)}


def _choice(*names: str) -> Schema:
    return {"type": "string", "enum": list(names)}


def _list(item: Schema) -> Schema:
    return {"type": "array", "items": item}


def _each(value: Schema) -> Schema:
    """A table whose keys are the user's own names."""
    return {"type": "object", "additionalProperties": value}


def _shared(name: str) -> Schema:
    return {"allOf": [{"$ref": f"#/definitions/{name}"}]}
