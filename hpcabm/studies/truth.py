"""The true parameters of a Monte Carlo study: given, or the estimate in another store."""

from pathlib import Path
from typing import Any

from hpcabm.base.errors import SettingError, suggest
from hpcabm.base.files import expand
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
    for name in sorted(truth.keys() - ranges.keys()):
        raise SettingError(KEY, f"{name!r} has no range under [parameters]. {suggest(name, ranges)}")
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
    differences += ["[model]"] * (_model(theirs) != _model(ours))
    differences += ["the blocks"] * (view.panel.design_difference(scenario.panel) is not None)
    truth = dict(zip(view.spec.ranges, estimates[0].tolist(), strict=True))
    return scenario.with_study(truth=truth, truth_source={"store": Path(name).name, "differences": differences})


def _model(job: dict[str, Any]) -> tuple[str, Any]:
    return Path(job["model"]["name"]).name, job["model"]["options"]
