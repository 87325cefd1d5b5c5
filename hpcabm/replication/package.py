"""The job of a replication package, its versions and its instructions."""

import json
import re
import shutil
import tempfile
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Any

import tomli_w

from hpcabm.base.errors import InputError
from hpcabm.base.jsonable import from_json
from hpcabm.base.packages import imported_by
from hpcabm.base.usercode import COMMAND, OBJECT
from hpcabm.models.adaptors.program_settings import PREPARED
from hpcabm.replication.code import Files
from hpcabm.replication.data import write_data
from hpcabm.report.contents import Contents
from hpcabm.report.methods import methods_as_text, methods_of
from hpcabm.results.machines import machine_warnings
from hpcabm.results.view import View
from hpcabm.simulation.measures import baseline_of

REPORTED_ALONE = ("derived.", "study.against")
NOT_PACKAGES = ("hpcabm", "python", "machine")
_VARIED_FILES = rf"(model|models\.[^.]+)\.({'|'.join(PREPARED)})"
README = """\
# Replication package

With Python {python} and hpcabm {hpcabm}, in this folder:

```sh
pip install -r requirements.txt
hpcabm run job.toml
hpcabm report job.zarr --json > found.json
```

The tables in `found.json` are then those in `expected.json`: bit for bit on the same kind of processor ({machine}).
{caveats}
## Methods

{methods}
"""


def export(contents: Contents, folder: Path) -> list[str]:
    """Write the package, whole or not at all. Return what may keep it from giving the same numbers."""
    store = contents.store
    if not contents.complete:
        raise InputError(f"{store} is unfinished. Run `hpcabm resume {store}`, and export it then.")
    if OBJECT in json.dumps(contents.description["scenarios"]):
        raise InputError(
            f"{store} was started from Python objects, whose source it does not hold. Put them into a file, name them "
            "as 'file.py:name', and run the job into a new store."
        )
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not an empty folder, and was left as it is. Name a new one.")
    folder.absolute().parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.absolute().parent, prefix=".export-") as draft:
        caveats = _write(contents, Path(draft))
        folder.mkdir(exist_ok=True)
        for entry in list(Path(draft).iterdir()):
            shutil.move(entry, folder)
    return caveats


def _write(contents: Contents, folder: Path) -> list[str]:
    description = contents.description
    files = Files(description, folder)
    specs = [view.spec for view in contents.views]
    candidates = [candidate.model for spec in specs for candidate in spec.models.values()]
    references = files.write([*(spec.model for spec in specs), *candidates])
    prefix = "study_" * any(folder.glob("data*.csv"))  # The model's own files keep their names.
    first_views = {view.data: view for view in reversed(contents.views)}
    data = {name: write_data(view.spec, view.panel, folder, prefix + name) for name, view in first_views.items()}
    labels = [_respelt(_labels(view, data), references, files) for view in contents.views]
    job = _respelt(_one_job(contents, data, labels), references, files)
    expected = {
        name: [
            own | {column: value for column, value in row.items() if column not in view.labels}
            for view, own in zip(contents.views, labels, strict=True)
            for row in contents.rows(name, view.index)
        ]
        for name in contents.tables
    }
    used = description["versions"][0]
    packages = description["packages"] if "packages" in description else imported_by(description["code"])
    pins = {name: version for name, version in (packages | used).items() if name not in NOT_PACKAGES}
    caveats = _caveats(description, files.left_out)
    query = _take_out_query(job["study"])
    texts = {
        **query,
        "job.toml": tomli_w.dumps(from_json(job)),
        "requirements.txt": "".join(f"{name}=={version}\n" for name, version in sorted(pins.items())),
        "expected.json": json.dumps({"tables": expected}, indent=1, allow_nan=False) + "\n",
        "README.md": README.format(
            **{name: used[name] for name in NOT_PACKAGES},
            caveats="".join(f"\n{text}\n" for text in caveats),
            methods=methods_as_text(methods_of(contents)),
        ),
    }
    for name, text in texts.items():
        if (folder / name).exists():
            raise InputError(f"The model needs a file {name}, and an export has one of its own. Rename the model's.")
        (folder / name).write_text(text, encoding="utf-8")
    return caveats


def _take_out_query(study: dict[str, Any]) -> dict[str, str]:
    """Give a query's text a file again, and return that by its name."""
    if "text" not in study:
        return {}
    del study["outputs"]
    study["file"] = "job.multiquatex"
    return {study["file"]: study.pop("text")}


def _labels(view: View, data: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    """Return a scenario's `[vary]` values. Those that chose its data now name the file that holds them."""
    ((name, table),) = data[view.data].items()
    differ_in_path = len({json.dumps(own[name] | {"path": None}) for own in data.values()}) == 1
    chosen = {f"{name}.path": table.get("path")} if differ_in_path else {name: table}
    labels: dict[str, Any] = {}
    for key, value in view.labels.items():
        labels |= chosen if key.partition(".")[0] == name and view.spec.files else {key: value}
    return labels


def _one_job(contents: Contents, data: Mapping[str, dict[str, Any]], labels: list[dict[str, Any]]) -> dict[str, Any]:
    """Return what all scenarios share. What they do not is under `[vary]`, or is a default that follows from that."""
    job = _shared([view.spec.resolved() | data[view.data] for view in contents.views])
    job["study"].pop("truth_source", None)
    if "parameters_from" in job["study"]:
        job["study"]["parameters_from"] = Path(job["study"]["parameters_from"]).name
    if job["study"].get("baseline"):
        job["study"]["baseline"] = labels[baseline_of(contents.views[0]).index]
    vary = {key: list({json.dumps(own[key]): own[key] for own in labels}.values()) for key in labels[0]}
    if [list(own.values()) for own in labels] != list(map(list, product(*vary.values()))):
        raise InputError("An export needs the [vary] keys of the data next to each other. Reorder them in a new store.")
    for name, entry in list(job["parameters"].items()):
        is_varied = any(key.startswith(f"parameters.{name}.") for key in vary)
        if isinstance(entry, dict) and "range" not in entry and not is_varied:
            del job["parameters"][name]
    return job | ({"vary": vary} if vary else {})


def _shared(tables: list[dict[str, Any]]) -> dict[str, Any]:
    shared: dict[str, Any] = {}
    for key in tables[0]:
        values: list[Any] = [table.get(key) for table in tables]
        if all(isinstance(value, dict) for value in values):
            shared[key] = _shared(values)
        elif all(value == values[0] for value in values):
            shared[key] = values[0]
    return shared


def _respelt(value: Any, references: Mapping[str, str], files: Files) -> Any:
    """Point at the package's own files, and leave out what is not set."""
    if isinstance(value, dict):
        is_program = str(value.get("name")).startswith(COMMAND)
        kept = {key: item for key, item in value.items() if item is not None and not (is_program and key == "name")}
        for key in kept:
            if (is_program and key in PREPARED) or re.fullmatch(_VARIED_FILES, key):
                kept[key] = files.respelt(kept[key])
        return {key: _respelt(item, references, files) for key, item in kept.items()}
    if isinstance(value, list):
        return [_respelt(item, references, files) for item in value]
    return references.get(value, value) if isinstance(value, str) else value


def _caveats(description: Mapping[str, Any], left_out: list[str]) -> list[str]:
    caveats = []
    events = description["history"]
    if left_out:
        caveats.append(f"The model also reads {', '.join(left_out)} from outside its folder. Those are not here.")
    if "packages" not in description:
        caveats.append("The store does not record the model's own packages. Their versions are those at the export.")
    if len(description["versions"]) > 1 or any(event["event"] == "model changed" for event in events):
        caveats.append("The model or a package changed during the study, so a fresh run may give other numbers.")
    if machine_warnings(description.get("machines", ())):
        caveats.append("Its machines differed in CPU or packages, so a fresh run may give other numbers.")
    changed = {key for event in events for key in event.get("changes", ()) if not key.startswith(REPORTED_ALONE)}
    if changed:
        caveats.append(f"{', '.join(sorted(changed))} changed during the study, so a fresh run may make other runs.")
    return caveats
