"""Where the data's statistics lie among those of the runs."""

from functools import partial

import numpy as np

from hpcabm.base.errors import count
from hpcabm.engine.work import Payload
from hpcabm.stats.prediction import novelty
from hpcabm.stats.predictors import Predictors
from hpcabm.studies.base import Findings, Session, View
from hpcabm.studies.reference.derived import Derivation, derivation, in_one_step
from hpcabm.studies.reference.table import Reference
from hpcabm.studies.scenario import Scenario

EXTENT = "extent"
NOVEL = 0.01


def extent_work(session: Session, scenario: Scenario, names: list[str]) -> list[Derivation]:
    columns = dict.fromkeys(("observed", "lowest", "highest", "share_below", "undefined", "used"), ("statistic",))
    course = partial(in_one_step, _extent)
    return derivation(session, scenario, EXTENT, course, 1, {"statistic": names}, {**columns, "p_value": ()})


def _extent(scenario: Scenario, reference: Reference) -> Payload:
    predictors, observed = Predictors.of(reference.train.statistics, reference.observed), reference.targets[-1]
    runs, p_value = np.vstack([reference.train.statistics, reference.test.statistics]), np.nan
    if reference.observed is not None:
        targets = predictors.standardised(reference.targets)
        p_value = novelty(predictors.standardised(reference.train.statistics), targets[:-1], targets[-1])
    return {
        "observed": observed,
        "lowest": np.fmin.reduce(runs),
        "highest": np.fmax.reduce(runs),
        "share_below": np.where(
            np.isnan(observed), np.nan, np.mean((runs < observed) + (runs == observed) / 2, axis=0)
        ),
        "undefined": np.isnan(runs).sum(axis=0),
        "used": np.isin(np.arange(runs.shape[1]), predictors.used),
        "p_value": p_value,
    }


def add_extent(view: View, found: Findings) -> None:
    """Tell how the data's statistics lie among the runs'."""
    found.tables["statistics"], table = [], view.table(EXTENT)
    if table is None or (stored := view.derived(EXTENT)) is None:
        return
    own, names = {name: values[0] for name, values in stored.items()}, np.array(table.labels("statistic"))
    known, slack = np.isfinite(own["observed"]), 1e-9 * np.abs(own["observed"])
    for k in np.flatnonzero(known):
        columns = ("observed", "lowest", "highest", "share_below")
        found.tables["statistics"].append({"statistic": str(names[k])} | {column: own[column][k] for column in columns})
    if (outside := (own["observed"] + slack < own["lowest"]) | (own["observed"] - slack > own["highest"])).any():
        found.warnings.append(
            f"The data lie outside all that was simulated in {_some(names[outside])}. The result is then an "
            "extrapolation, and its measured accuracy does not apply. Widen the ranges, or mend the model."
        )
    elif own["p_value"] <= NOVEL:
        found.warnings.append(
            f"Taken together, the data's statistics are unlike those of the runs (p = {own['p_value']:.2g}), so the "
            "measured accuracy may not apply. Widen the ranges, or mend the model."
        )
    if (gaps := (own["undefined"] > 0) & (own["used"] > 0)).any():
        found.warnings.append(
            f"Some runs left {_some(names[gaps])} undefined, and the mean of the others stood in. If that loses what "
            "such runs show, add a statistic that is always defined."
        )
    if (unused := own["used"] == 0).any():
        found.notes.append(f"Left out, as constant or not known for the data: {_some(names[unused])}.")


def _some(names: np.ndarray) -> str:
    return f"{count(len(names), 'statistic')} ({'; '.join(names[:4])}{'; ...' * (len(names) > 4)})"
