"""The store that a prediction takes its draws from: reading it, and making sure that it is of this model."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from hpcabm.base.errors import SettingError, count
from hpcabm.base.files import expand
from hpcabm.base.streams import generator
from hpcabm.base.usercode import COMMAND, name_of
from hpcabm.data.panel import Panel
from hpcabm.job.scenario import Scenario, blaming
from hpcabm.job.spec import Spec
from hpcabm.results.view import View
from hpcabm.store.store import Store
from hpcabm.studies import study_of, views_of
from hpcabm.studies.predict.settings import PredictSettings, Source

KEY = ("study", "parameters_from")
INHERITED = (
    "options",
    "arguments",
    "observe",
    "steps_per_period",
    "summarize_by",
    "burn_in",
    "after_stop",
    "deterministic",
)
"""The keys of `[model]` that a prediction takes over, unless it has its own."""


def open_source(study: PredictSettings, folder: Path) -> View[Any]:
    name = study.parameters_from
    store = Store(folder / expand(name))
    with blaming(".".join(KEY)):
        description = store.describe()
    views = views_of(store, description)
    if not study_of(description["kind"]).makes_estimate:
        problem = f"{name} holds a {description['kind']} study, which has no draws."
        raise SettingError(KEY, f"{problem} Name the store of an `estimate` or a `regression`.")
    if not description["complete"]:
        raise SettingError(KEY, f"{name} is unfinished, so its draws may still change. Run `hpcabm resume {name}`.")
    if (study.from_scenario is None and len(views) > 1) or (study.from_scenario or 0) >= len(views):
        choices = "; ".join(f"{view.index} for {view.labels or 'the only one'}" for view in views[:10])
        problem = f"{name} has {count(len(views), 'scenario')}. Say which one to take: {choices}."
        raise SettingError(("study", "from_scenario"), problem)
    return views[study.from_scenario or 0]


def read_source(spec: Spec[PredictSettings], view: View[Any], draws: int) -> Source:
    name = spec.study.parameters_from
    study = study_of(view.spec.study.kind)
    estimate = study.estimate(view)
    assert estimate is not None
    if np.isnan(estimate.values).any() or not estimate.has_intervals:
        raise SettingError(KEY, f"{name} has no intervals, and so no draws. `hpcabm report {name}` says why.")
    values = estimate.draws(draws, generator(spec.seed, "draws to predict from")).values
    for column, parameter in zip(values.T, map(view.spec.space.get, estimate.names), strict=True):
        if parameter:  # A basic or a conformal interval may leave the range.
            column[:] = np.clip(
                np.rint(column) if parameter.integer else column, parameter.range[0], parameter.range[1]
            )
    job = view.spec.resolved()
    findings = study.findings(view)
    return Source(
        store=Path(name).name,
        fingerprint=hashlib.sha256(np.vstack([estimate.values, estimate.sample]).tobytes()).hexdigest()[:16],
        draws=dict(zip(estimate.names, values.T.tolist(), strict=True)),
        parameters=job["parameters"],
        derived=job.get("derived", {}),
        model={key: value for key, value in job.get("model", {}).items() if key in INHERITED and value is not None},
        certainty=findings.certainty,
        warnings=findings.warnings,
    )


def refuse_other_model(scenario: Scenario[PredictSettings], view: View[Any]) -> None:
    """Files may have moved, so only their texts count. A table of runs made elsewhere names no model."""
    theirs = view.spec.model.name
    ours = name_of(scenario.spec.model.name)
    if theirs is None or scenario.spec.study.same_model:
        return
    code = scenario.code.get("model.name")
    their_sources = view.store.describe()["code"].get(theirs, {}).get("sources", {})
    store = scenario.spec.study.parameters_from
    if _object_in(theirs) != _object_in(ours):
        problem = f"{store} is an estimate of another model, {theirs}, and not of {ours}."
    elif sorted(their_sources.values()) != sorted(code.sources.values() if code else ()):
        problem = f"{store} is an estimate of another model: the source of {ours} has changed since."
    else:
        return
    raise SettingError(
        KEY,
        f"{problem} Estimate this one. If it only adds a policy or an output, and gives the same runs without, "
        "set same_model = true under [study].",
    )


def _object_in(name: str) -> str:
    return name if name.startswith(COMMAND) else name.rpartition(":")[2]


def periods_fitted(panel: Panel, view: View[Any]) -> list[int]:
    """Count each block's periods up to the last that the estimate has seen. A block with other values is another."""
    theirs = view.panel.outputs | view.panel.untransformed
    shared = [name for name in panel.outputs if name in theirs]
    fitted = [0] * len(panel.names)
    place_of = {name: index for index, name in enumerate(view.panel.names)}
    for block, name in enumerate(panel.names if shared else ()):
        if (other := place_of.get(name)) is None:
            continue
        _, periods, their_periods = np.intersect1d(panel.times[block], view.panel.times[other], return_indices=True)
        _, units, their_units = np.intersect1d(
            panel.unit_names[block], view.panel.unit_names[other], return_indices=True
        )
        new = np.array([panel.outputs[output][block][np.ix_(periods, units)] for output in shared])
        old = np.array([theirs[output][other][np.ix_(their_periods, their_units)] for output in shared])
        if (both := ~np.isnan(old) & ~np.isnan(new)).any() and np.array_equal(old[both], new[both]):
            fitted[block] = int(periods[both.any(axis=(0, 2))].max()) + 1
    return fitted
