"""Holding a job against the store that it is to continue."""

import difflib
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any

from hpcabm.base.digests import digest
from hpcabm.base.errors import InputError
from hpcabm.base.usercode import COMMAND
from hpcabm.driver.description import Plan, event, versions
from hpcabm.driver.spent import refuse_overspent
from hpcabm.driver.watched import Files, changed_files, changed_uses, new_files, objects_used, prepared_files
from hpcabm.job.assembly import references
from hpcabm.job.scenario import Scenario
from hpcabm.job.spec import Spec
from hpcabm.models.settings import ModelSettings
from hpcabm.store.store import Store
from hpcabm.studies import restore

ELSEWHERE = "or start a new store with --out."
ACCEPT = "add --accept-model-change (accept_model_change=True in Python)"
DIFF_LINES = 12
_METHOD_DEFAULTS = ("interval", "diagnose", "keep")
_SPELLING_KEYS = ("data.date_format", "data.frequency", "data.first_year", "data.decimal", "data.accept_labels")
_PATH_KEYS = (
    *("data.path", "data.network.path", "design.network.path", "table.path"),
    *("study.truth_source.store", "study.parameters_from", "study.file"),
)


def reconcile(plan: Plan, store: Store, *, accept_model_change: bool) -> tuple[Plan, dict[str, Any]]:
    """Return the plan to run and the store's new description, or refuse with the difference named."""
    old = store.describe()
    kind, labels = plan.scenarios[0].spec.study.kind, [scenario.labels for scenario in plan.scenarios]
    if old["kind"] != kind:
        raise InputError(f"{store} holds a {old['kind']} study, not {kind}. Restore study.kind, {ELSEWHERE}")
    if (was := [entry["labels"] for entry in old["scenarios"]]) != labels:
        raise InputError(f"{store} was made with [vary] = {_lists(was)}, not {_lists(labels)}. Restore it, {ELSEWHERE}")
    stored = [restore(entry["job"]) for entry in old["scenarios"]]
    plan = _as_recorded(plan, stored)
    settled = [plan.study.settled(entry["job"]["study"]) for entry in old["scenarios"]]
    scenarios = [
        scenario.with_study(**{name: value for name, value in own.items() if name in plan.unset})
        for scenario, own in zip(plan.scenarios, settled, strict=True)
    ]
    plan = replace(plan, scenarios=list(map(_with_stored_after_stop, scenarios, stored)))
    new = plan.describe()
    wanted = [restore(entry["job"]) for entry in new["scenarios"]]
    history = list(old["history"])
    changes = _changed_settings(plan, store, stored, wanted)
    # An hour's limit in an earlier store is read as none, but a job that states that hour has not changed.
    recorded = dict(_flatten(old["scenarios"][0]["job"]))
    changes = {
        key: x for key, x in changes.items() if not (key.endswith(".timeout") and x == [None, recorded.get(key)])
    }
    if changes:
        refuse_overspent(plan, store, stored, is_complete=old["complete"])
        history.append(event("settings changed", changes=changes))
    _refuse_changed_data(plan, store, old, stored)
    files, used = _moved(old.get("files", {}), Path(old["folder"]), plan.folder), objects_used(plan)
    edits = _edits(old, new, stored, wanted)
    # A store has no copy of these. As it is stored, they matter only once there is a run to make.
    others = _other_changes(plan, old, files, used) if accept_model_change or not plan.as_stored else []
    if (edits or others) and not accept_model_change:
        raise _changed_model(store, edits, others)
    if edits or others:
        history.append(event("model changed", diff="\n".join(edits + others), before=old["code"]))
        files = {key: was and digest(plan.folder / key) for key, was in files.items() if (plan.folder / key).exists()}
        files |= {key: digest(plan.folder / key) for key in _new_files(plan, old, files)}
    elif old.get("uses", {}).get("python") == used["python"]:
        used = old["uses"]
    for before, after in zip(old["scenarios"], new["scenarios"], strict=True):
        after["data"] = before["data"]
    jobs = [entry["job"] for entry in new["scenarios"]]
    is_same = history == old["history"] and new["folder"] == old["folder"] and jobs == [s.resolved() for s in stored]
    if is_same and old["complete"]:
        return plan, old
    complete = old["complete"] and all(_is_free(plan, key) for key in changes)
    kept = {"history": history, "complete": complete, "versions": old["versions"], "files": files, "uses": used}
    if "packages" in old:
        kept["packages"] = new["packages"] | old["packages"]
    return plan, old | new | kept


def _as_recorded(plan: Plan, stored: list[Spec]) -> Plan:
    """A store goes on with the method or draws that it recorded. Defaults that depend on those are made again."""
    specs = [plan.study.as_recorded(own.spec, was) for own, was in zip(plan.scenarios, stored, strict=True)]
    pairs = zip(specs, plan.scenarios, strict=True)
    if all((spec.estimator, spec.study) == (own.spec.estimator, own.spec.study) for spec, own in pairs):
        return plan
    unset = {name: None for name in plan.unset if name in _METHOD_DEFAULTS}
    scenarios = [replace(own, spec=spec).with_study(**unset) for own, spec in zip(plan.scenarios, specs, strict=True)]
    return replace(plan, scenarios=plan.study.prepare(scenarios))


def _changed_model(store: Store, edits: list[str], others: list[str]) -> InputError:
    lines = edits or others
    shown = "\n".join(lines[:DIFF_LINES] + (["..."] if len(lines) > DIFF_LINES else []))
    if edits:
        what, mend = "The code", f"go on with the store's own copy (`hpcabm resume {store} --as-stored`), "
    else:
        what, mend = "What the model relies on", ""
    return InputError(
        f"{what} has changed since {store} was made:\n{shown}\nIf the edit leaves finished runs as they were, "
        f"{ACCEPT}. If not, restore it, {mend}{ELSEWHERE}"
    )


def _other_changes(plan: Plan, old: Mapping[str, Any], files: Files, used: Mapping[str, Any]) -> list[str]:
    """Name what has changed of the things of which the store holds only a digest."""
    changes = [f"the file {key}" for key in changed_files(plan.folder, files)]
    changes += [f"the file {key}, which is new" for key in _new_files(plan, old, files)]
    return changes + changed_uses(old.get("uses", used), used)


def _new_files(plan: Plan, old: Mapping[str, Any], files: Files) -> list[str]:
    if "watched" not in old:  # The store has not listed its files yet.
        return []
    return sorted({*new_files(plan.folder, files, old["watched"]), *prepared_files(plan)} - files.keys())


def _moved(files: Files, was: Path, now: Path) -> Files:
    """A job from Python has the current folder for its own, and its files need not have come along."""
    stayed = {key for key in files if not (now / key).exists() and (was / key).exists()}
    return {str(was / key) if key in stayed else key: known for key, known in files.items()}


def _with_stored_after_stop(scenario: Scenario, stored: Spec) -> Scenario:
    """Where the job does not state `after_stop`, the store's value holds."""

    def filled(model: ModelSettings, was: ModelSettings) -> ModelSettings:
        return model.model_copy(update={"after_stop": model.after_stop or was.after_stop})

    spec = scenario.spec
    if list(spec.models) != list(stored.models):
        return scenario
    models = {
        name: own._replace(model=filled(own.model, stored.models[name].model)) for name, own in spec.models.items()
    }
    candidates = tuple(
        _with_stored_after_stop(candidate, stored.of_candidate(name))
        for candidate, name in zip(scenario.candidates, spec.models, strict=True)
    )
    spec = replace(spec, model=filled(spec.model, stored.model), models=models)
    return replace(scenario, spec=spec, candidates=candidates)


def _changed_settings(plan: Plan, store: Store, stored: list[Spec], wanted: list[Spec]) -> dict[str, Any]:
    """Return the old and new value of each setting that has changed and may."""
    changes = {}
    for specs in zip(stored, wanted, strict=True):
        before, after = (_comparable(spec.resolved()) for spec in specs)
        for key in before | after:
            was = before.get(key)
            now = after.get(key)
            if was == now:
                continue
            if not _may_change(plan, key, was, now):
                raise InputError(
                    f"{store} was made with {key} = {json.dumps(was)}, but the job now has {json.dumps(now)}. "
                    f"Restore that, {ELSEWHERE}"
                )
            changes[key] = [was, now]
    return changes


def _refuse_changed_data(plan: Plan, store: Store, old: Mapping[str, Any], stored: list[Spec]) -> None:
    triples = zip(old["scenarios"], plan.scenarios, stored, strict=True)
    distinct = {(entry["data"], scenario.panel): spec for entry, scenario, spec in triples}
    for (name, panel), spec in distinct.items():
        if difference := store.mended_panel(name, panel).difference(panel):
            source = " or ".join(spec.files) or "the design"
            raise InputError(
                f"The data in {source} have changed since {store} was made, or are now read differently: "
                f"{difference}. Restore them, go on with the store's own copy "
                f"(`hpcabm resume {store} --as-stored`), {ELSEWHERE}"
            )


def note_versions(description: dict[str, Any]) -> bool:
    """Add the running versions to a description. Return whether they are new to it."""
    if (running := versions(description["code"])) in description["versions"]:
        return False
    description["versions"] = [*description["versions"], running]
    return True


def _may_change(plan: Plan, key: str, was: Any, now: Any) -> bool:
    if key in _SPELLING_KEYS:  # What they make of the file is compared with the store's data.
        return True
    table, _, name = key.partition(".")
    name = name.partition(".")[0]
    if table == "study" and name in plan.study.growing:
        return plan.study.may_grow(name, was, now)
    if key == "study.max_runs":  # This study only refuses to begin beyond it.
        return True
    if (key, was) == ("estimator.search.fallback", "stop"):
        return True
    harmless = [
        ("study.on_failure", "stop", "skip"),
        ("study.keep", "all", "best"),
        ("estimator.method", "moments", "auto"),
    ]
    if of_model := re.fullmatch(r"(?:model|models\.[^.]+)\.(\w+)", key):
        return of_model[1] in ("timeout", "watch", "deterministic") or (of_model[1] == "after_stop" and was is None)
    return (key, was, now) in harmless or _is_free(plan, key)


def _is_free(plan: Plan, key: str) -> bool:
    """Whether a setting only affects the report."""
    table, _, name = key.partition(".")
    return table == "derived" or (table == "study" and name.partition(".")[0] in plan.study.free)


def _flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _comparable(job: Mapping[str, Any]) -> dict[str, Any]:
    """Flatten a job to dotted keys. Files may move, since their contents are compared."""
    flat = {key: value if ".options." in key else _unplaced(value) for key, value in _flatten(job)}
    flat = {key: value for key, value in flat.items() if key not in _PATH_KEYS}
    flat["table.observed"] = flat.get("table.observed") and "a file"
    owners = {"the ranges": job} | {f"the ranges of {name}": own for name, own in job.get("models", {}).items()}
    for words, owner in owners.items():
        flat[f"the order of {words}"] = [name for name, x in owner["parameters"].items() if isinstance(x, Mapping)]
    return flat | {"the order of the models": list(job.get("models", ()))}


def _unplaced(name: Any) -> Any:
    if isinstance(name, list):
        return [_unplaced(item) for item in name]
    return PurePath(name).name if isinstance(name, str) and ".py:" in name and not name.startswith(COMMAND) else name


def _edits(old: Mapping[str, Any], new: Mapping[str, Any], stored: list[Spec], wanted: list[Spec]) -> list[str]:
    """Return the differences between the sources that each setting of each scenario names."""
    names: dict[str, str] = {}
    for before, after in zip(stored, wanted, strict=True):
        was = references(before)
        now = references(after)
        names |= {was[key]: now[key] for key in was}
    changes, written = [], {file for file, known in old.get("files", {}).items() if known is None}
    for old_name, new_name in names.items():
        was, now = old["code"][old_name]["sources"], new["code"][new_name]["sources"]
        files = [file for file in was | now if file not in written]
        changes += [(new_name if f == "(object)" else f, was.get(f, ""), now.get(f, "")) for f in files]
    return [
        line
        for file, a, b in dict.fromkeys(changes)
        for line in difflib.unified_diff(
            a.splitlines(), b.splitlines(), f"{file} in the store", f"{file} now", n=0, lineterm=""
        )
    ]


def _lists(labels: list[dict[str, Any]]) -> str:
    values = {key: list({json.dumps(row[key]): row[key] for row in labels}.values()) for key in labels[0]}
    return json.dumps(values)
