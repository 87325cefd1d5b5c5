"""The tables of keys, and the references for jobs and profiles."""

import inspect
import json
from collections.abc import Sequence
from typing import Any

from hpcabm.base.settings import Settings
from hpcabm.cli.schema import BUILT_IN_SEARCHES, TABLE_MEANINGS, Schema, keys_of
from hpcabm.cluster.profile import DashboardSettings, DriverSettings, ProfileSettings
from hpcabm.cluster.schedulers import SCHEDULERS
from hpcabm.data.networks import EdgeList, Generated
from hpcabm.data.settings import DataSettings, DesignSettings, TableSettings
from hpcabm.inference.moments.settings import MomentSettings
from hpcabm.job.settings import StudySettings
from hpcabm.job.spec import TABLES
from hpcabm.models.adaptors.program_settings import OutputTable, TemplateFiles
from hpcabm.models.settings import ModelSettings
from hpcabm.parameters.space import Parameter
from hpcabm.studies import KINDS, study_of
from hpcabm.summaries.states import StateSettings
from hpcabm.summaries.targets import MATRIX, Target
from tools.references.markdown import capitalised, listed, table

PLAIN: dict[str, type[Settings]] = {
    "model": ModelSettings,
    "data": DataSettings,
    "design": DesignSettings,
    "estimator": MomentSettings,
    "study": StudySettings,
    "profile": ProfileSettings,
    "driver": DriverSettings,
    "dashboard": DashboardSettings,
}
MARKERS = (*KINDS, *PLAIN, "network")
PROFILE_SHAPES: dict[str, Schema] = {
    "scheduler": {"enum": list(SCHEDULERS)},
    "driver": {"type": "object"},
    "dashboard": {"type": "object"},
}
NOUNS = {
    "string": ("text", "texts"),
    "integer": ("whole number", "whole numbers"),
    "number": ("number", "numbers"),
    "boolean": ("`true` or `false`", "`true` or `false`"),
    "array": ("list", "lists"),
    "object": ("table", "tables"),
}
BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
EDITORS = """`hpcabm schema` prints a JSON Schema of job files, the same as [job.schema.json](job.schema.json). With it,
an editor completes keys, shows their meanings, and marks a misspelt key or a wrong type as you write. Save it beside
your job:

```sh
hpcabm schema > job.schema.json
```

Then make this the job's first line. Editors that use Taplo read it, such as VS Code with Even Better TOML:

```toml
#:schema ./job.schema.json
```

The schema judges each key alone. It does not ask for missing keys, which `[vary]` may supply, and of a key under
`[vary]` it checks only the table's name. `hpcabm check` judges the whole job."""


def marked(name: str) -> str:
    """Return what stands between the markers of this name."""
    if name == "network":
        return f"From a file of ties:\n\n{key_table(EdgeList)}\n\nFrom a generator:\n\n{key_table(Generated)}"
    if name in PLAIN:
        return key_table(PLAIN[name])
    settings = study_of(name).settings
    common = keys_of(StudySettings)
    shared = [key for key, schema in keys_of(settings).items() if schema == common.get(key)]
    note = f"These go under `[study]`, beside [the keys of every study](reference-jobs.md#study): {_names(shared)}."
    if settings.filled_in:
        note += f" hpcabm fills in {_names(settings.filled_in)} itself."
    own_first = [key for base in settings.__mro__ for key in inspect.get_annotations(base) if key not in shared]
    return f"{key_table(settings, own_first)}\n\n{note}"


def key_table(settings: type[Settings], names: Sequence[str] = ()) -> str:
    """Return the table of all the keys, or of those in `names` and in their order."""
    keys = keys_of(settings)
    rows = []
    for name in filter(keys.__contains__, dict.fromkeys(names or keys)):
        schema = keys[name] | (PROFILE_SHAPES.get(name, {}) if settings is ProfileSettings else {})
        meaning, _, default = schema["description"].partition(" Default: ")
        if not meaning:
            raise ValueError(f"{settings.__name__}.{name} has no meaning. Write a docstring below the field.")
        if not default and settings.model_fields[name].is_required():
            default = "required"
        elif not default and "default" in schema:
            default = _as_toml(schema["default"])
        rows.append([f"`{name}`", meaning, capitalised(in_words(schema)), capitalised(default)])
    return table(["Key", "Meaning", "Values", "Default"], rows)


def in_words(schema: Schema, *, plural: bool = False) -> str:
    """Say which values a schema allows. One that allows anything raises a `KeyError`, and needs a shape."""
    if "anyOf" in schema:
        first, *others = schema["anyOf"]
        if others == [first.get("items")] and not plural:
            return f"{in_words(others[0])}, or a list of them"
        choices = [in_words(choice, plural=plural) for choice in schema["anyOf"]]
        return (" or " if plural else ", or ").join(dict.fromkeys(choices))
    if "allOf" in schema:
        return NOUNS["object"][plural]
    if values := schema.get("enum") or schema.get("examples") or ("const" in schema and [schema["const"]]):
        return ", ".join(map(_as_toml, values))
    noun = NOUNS[schema["type"]][plural]
    inner = schema.get("items") or schema.get("additionalProperties")
    if isinstance(inner, dict) and inner and not plural:
        is_fixed = "minItems" in schema and schema["minItems"] == schema.get("maxItems")
        count = f"{schema['minItems']} " if is_fixed else ""
        return f"{noun} of {count}{in_words(inner, plural=True)}"
    if "minimum" in schema and "maximum" in schema:
        return f"{noun} from {_number(schema['minimum'])} to {_number(schema['maximum'])}"
    limits = [f"{sign} {_number(schema[word])}" for word, sign in BOUNDS.items() if word in schema]
    if "multipleOf" in schema:
        limits.append(f"a multiple of {schema['multipleOf']}")
    return f"{noun} {' and '.join(limits)}".strip()


def _number(value: float) -> str:
    return "2⁶⁰" if value == 2**60 else f"{value:,.12g}".replace(",", "" if value < 10_000 else ",")


def _as_toml(value: Any) -> str:
    if type(value) in (int, float):
        return f"{value:,.12g}".replace("e-0", "e-")
    return f"`{json.dumps(value)}`"


def _names(names: Sequence[str]) -> str:
    return listed([f"`{name}`" for name in names], "and")


def jobs_page() -> list[str]:
    def section(name: str, settings: type[Settings], further: str = "") -> list[str]:
        return [f"## `[{name}]`", f"{TABLE_MEANINGS[name]} {further}".strip(), key_table(settings)]

    def linked(name: str) -> str:
        if name in ("seed", "models", "derived", "vary"):
            return "`seed`" if name == "seed" else f"`[{name}]`"
        return f"[`[{name}]`](#{name})"

    parts = [
        "# Job keys",
        "This page lists every key of a job. [Job files](jobs.md) is the introduction. A table may be written under "
        "its own heading, or on one line, as in `{ range = [0, 1], log = false }`.",
        table(["Table", "Holds"], [[linked(name), TABLE_MEANINGS[name]] for name in TABLES]),
        "## Completion in an editor",
        EDITORS,
        *section("model", ModelSettings),
        "### A program's files",
        "An entry of `templates`, `files` or `links` is a path, or a table with these keys. Only a template has a "
        "`format`.",
        key_table(TemplateFiles),
        "An entry of `tables` is a path, or a table with these keys.",
        key_table(OutputTable),
        *section("parameters", Parameter, "Such a table has these keys."),
        *section("data", DataSettings),
        *section("design", DesignSettings),
        "## Networks",
        "`network`, under `[data]` or `[design]`, is the path of a file of ties, or one of these two tables.",
        marked("network"),
        *section("table", TableSettings),
        *section("targets", Target, f"Beside them, `{MATRIX}` may give their covariance matrix, as a list of rows."),
        *section("estimator", MomentSettings),
        "### Searches",
        'A search with settings is a table, such as `search = { method = "swarm", population = 40 }`. If `method` is '
        "your own function, `budget` gives the most candidates, by default 1,000, and other keys are passed to it.",
    ]
    for name, settings in BUILT_IN_SEARCHES.items():
        parts += [f"#### `{name}`", inspect.cleandoc(settings.__doc__ or ""), key_table(settings)]
    parts += ["### States", 'These are the keys of `states`, under `loss = "similarity"`.', key_table(StateSettings)]
    parts += section("study", StudySettings, "Every kind of study takes these keys, and adds its own.")
    for kind in KINDS:
        parts += [f"### `{kind}`", f"See [the method's page]({kind.replace('_', '-')}.md).", marked(kind)]
    return parts


def profiles_page() -> list[str]:
    return [
        "# Profile keys",
        "A profile is a TOML file that says what to ask of a cluster's batch system. `hpcabm site` writes a first one, "
        "and the page on [clusters](clusters.md) shows how to use it. These keys stand at the top of the file.",
        marked("profile"),
        "## `[driver]`",
        "The driver is the process that hands out runs and writes the store.",
        marked("driver"),
        "## `[dashboard]`",
        "The dashboard is Dask's live view of the workers, in your browser.",
        marked("dashboard"),
    ]
