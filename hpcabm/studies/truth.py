"""The true parameters of a Monte Carlo study: given, or the estimate in another store."""

from pathlib import Path
from typing import Any

import numpy as np

from hpcabm.base.errors import SettingError, suggest
from hpcabm.base.files import expand
from hpcabm.data.panel import Panel
from hpcabm.store.store import Store
from hpcabm.studies.base import View
from hpcabm.studies.fits import Fits
from hpcabm.studies.scenario import Scenario, blaming
from hpcabm.studies.spec import Spec

KEY = ("study", "truth")


def resolve_truth(scenario: Scenario) -> Scenario:
    if isinstance(scenario.spec.study.truth, str):
        with blaming(".".join(KEY)):
            scenario = _from_store(scenario)
    truth, ranges = scenario.spec.study.truth, scenario.spec.ranges
    for name in sorted(truth.keys() - ranges.keys() - scenario.params.keys()):
        raise SettingError(
            KEY, f"{name!r} has no range under [parameters]. {suggest(name, [*ranges, *scenario.params])}"
        )
    for name, range_ in ranges.items():
        if name not in truth:
            raise SettingError(KEY, f"the true value of {name!r} is missing. Add it.")
        low, high = range_.range
        if not low <= truth[name] <= high:
            raise SettingError(KEY, f"{name} = {truth[name]:g} lies outside [{low:g}, {high:g}]. Widen its range.")
        if range_.integer and truth[name] % 1:
            raise SettingError(KEY, f"{name} = {truth[name]:g} is not a whole number, as its range says. Round it.")
    return scenario


def _from_store(scenario: Scenario) -> Scenario:
    name = scenario.spec.study.truth
    store = Store(scenario.folder / expand(name))
    description = store.describe()
    entries = description["scenarios"]
    # Of several scenarios, the one is meant whose labels this scenario shares.
    matching = [i for i, entry in enumerate(entries) if entry["labels"].items() <= scenario.labels.items()]
    if description["kind"] != "estimate" or len(matching) != 1:
        raise SettingError(KEY, f"{name} must hold an `estimate` study, with no [vary] key that this job lacks.")
    entry = entries[matching[0]]
    view = View(store, matching[0], Spec.restore(entry["job"]), entry["data"])
    estimates = Fits.read(view, "estimate").estimates
    if not len(estimates):
        raise SettingError(KEY, f"{name} holds no estimate yet. Finish it with `hpcabm resume`.")
    theirs, ours = entry["job"], scenario.spec.resolved()
    differences = [f"[{table}]" for table in ("parameters", "estimator") if theirs[table] != ours[table]]
    code = scenario.code.get("model.name")
    their_source = description["code"].get(theirs["model"]["name"], {}).get("sources")
    differences += ["[model]"] * (_model(theirs) != _model(ours) or their_source != (code and code.sources))
    differences += ["the outputs"] * (list(view.panel.outputs) != scenario.named_outputs())
    differences += ["the blocks"] * (not _same_conditions(view.panel, scenario.panel))
    truth = dict(zip(view.spec.ranges, estimates[0].tolist(), strict=True))
    return scenario.with_study(truth=truth, truth_source={"store": Path(name).name, "differences": differences})


def _same_conditions(one: Panel, other: Panel) -> bool:
    """Whether two panels have the same blocks, inputs and gaps."""
    if one.design_difference(other) or one.inputs.keys() != other.inputs.keys():
        return False
    seen = [
        (~np.isnan(y), ~np.isnan(other.outputs[n]) if n in other.outputs else other.exists)
        for n, y in one.outputs.items()
    ]
    inputs = [(x, other.inputs[name]) for name, x in one.inputs.items()]
    return all(np.array_equal(a, b, equal_nan=True) for a, b in seen + inputs)


def _model(job: dict[str, Any]) -> tuple[str, Any]:
    return Path(job["model"]["name"]).name, job["model"]["options"]
