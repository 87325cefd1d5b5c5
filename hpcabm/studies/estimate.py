"""The `estimate` study: one fit to the data, and a block bootstrap around it."""

from collections.abc import Iterator
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from hpcabm.base.errors import SettingError, count
from hpcabm.studies.base import Findings, Session, Study, View
from hpcabm.studies.batches import Batch, pending_batches
from hpcabm.studies.estimate_tables import estimate_findings
from hpcabm.studies.fit import Fit, candidate_bytes, fit_layout
from hpcabm.studies.scenario import Scenario
from hpcabm.studies.spec import StudySettings

KEEP_BYTES = 10**9
MOST_CANDIDATES = 10**7


class EstimateSettings(StudySettings):
    replicates: int = Field(200, ge=0)
    refits: int | None = Field(None, ge=0)
    alpha: float = Field(0.05, gt=0, le=0.5, description="the share left outside an interval, such as 0.05")
    interval: Literal["percentile", "basic"] = "percentile"
    sides: Literal["both", "lower", "upper"] = "both"
    keep: Literal["all", "best", "none"] | None = None


class Estimate(Study):
    settings = EstimateSettings
    estimates = True
    keys: ClassVar = {"estimates": ("parameter",), "covariance": ("parameter", "other"), "validity": ()}
    growing = ("replicates", "refits")
    free = ("alpha", "interval", "sides")

    def prepare(self, scenarios: list[Scenario]) -> list[Scenario]:
        for scenario in scenarios:
            if not scenario.panel.outputs:
                key = ("data", "outputs") if scenario.spec.data else ("design",)
                raise SettingError(key, "an estimate needs data. Name the columns to fit as `outputs` in [data].")
            scenario.check_outputs(list(scenario.panel.outputs), "data", "outputs")
            check_search(scenario)
        # Five more fits of the same data tell how much of the interval is noise.
        scenarios = [
            s.with_study(refits=5 if s.spec.study.replicates >= 20 else 0) if s.spec.study.refits is None else s
            for s in scenarios
        ]
        size = sum(sum(_stages(s).values()) * s.estimator.candidates * candidate_bytes(s) for s in scenarios)
        keep = "all" if size <= KEEP_BYTES else "best"
        return [scenario.with_study(keep=scenario.spec.study.keep or keep) for scenario in scenarios]

    def plan(self, scenarios: list[Scenario]) -> str:
        fits = [sum(_stages(scenario).values()) for scenario in scenarios]
        runs = sum(n * most_runs(scenario) for n, scenario in zip(fits, scenarios, strict=True))
        return f"{count(sum(fits), 'fit')}, at most {count(runs, 'model run')}"

    def conduct(self, session: Session) -> None:
        session.run(fit for scenario in session.scenarios for fit in _pending_fits(session, scenario))
        session.run(batch for scenario in session.scenarios for batch in _pending_best(session, scenario))

    def findings(self, view: View) -> Findings:
        return estimate_findings(view)


def check_search(scenario: Scenario) -> None:
    if not scenario.spec.ranges:
        raise SettingError(("parameters",), "there is nothing to estimate. Give a parameter a range, [low, high].")
    if scenario.estimator.candidates > MOST_CANDIDATES:
        raise SettingError(
            ("estimator", "search"),
            f"one fit would try {scenario.estimator.candidates:,} candidates. Make the search smaller; "
            'with many parameters, use "cmaes" and not a grid.',
        )
    scenario.estimator.check()


def most_runs(scenario: Scenario) -> int:
    return scenario.estimator.candidates * scenario.estimator.settings.runs


def expected_share(scenario: Scenario) -> float:
    """Return the share of block-periods that a resample draws at least once, on average."""
    panel = scenario.panel
    peers = np.bincount(panel.strata)[panel.strata]
    return float(np.average(1 - (1 - 1 / peers) ** peers, weights=panel.periods))


def _stages(scenario: Scenario) -> dict[str, int]:
    """Return the number of fits in each stage. With no two blocks in a stratum, nothing can be resampled."""
    study, can_resample = scenario.spec.study, np.bincount(scenario.panel.strata).max() > 1
    return {"estimate": 1, "bootstrap": study.replicates * can_resample, "refit": study.refits * can_resample}


def _pending_fits(session: Session, scenario: Scenario) -> Iterator[Fit]:
    keep = scenario.spec.study.keep == "all"
    for stage, fits in _stages(scenario).items():
        if fits:
            table, rows = session.lay_out(scenario.index, stage, fit_layout(scenario, int(fits), keep=keep))
            resampled, folder = stage == "bootstrap", table.folder / "runs" if keep else None
            work = most_runs(scenario) * (expected_share(scenario) if resampled else 1.0)
            yield from (Fit(scenario.index, stage, row, resampled, work, folder) for row in rows)


def _pending_best(session: Session, scenario: Scenario) -> Iterator[Batch]:
    """Make the winning candidate's runs again, from their streams, to keep them."""
    table = session.store.table(scenario.index, "estimate")
    if table is None or scenario.spec.study.keep != "best":
        return
    stored = table.read("estimate", "best_candidate")
    if np.isfinite(stored["estimate"]).all():
        params = scenario.estimator.space.named(stored["estimate"][0])
        streamed = Fit(scenario.index, "estimate", 0, False, 0, None).stream(scenario, int(stored["best_candidate"][0]))
        first = Batch(scenario.index, "best", 0, params, streamed, tuple(scenario.panel.outputs), 0, 0)
        yield from pending_batches(session, first, scenario.estimator.settings.runs, keep=True)


STUDY = Estimate()
