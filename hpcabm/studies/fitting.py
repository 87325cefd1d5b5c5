"""What the studies that fit share: their settings, their checks, and stages of fits."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import Field

from hpcabm.base.errors import SettingError, count
from hpcabm.studies.base import Session, Study
from hpcabm.studies.batches import Batch, pending_batches
from hpcabm.studies.fit import Fit, candidate_bytes, fit_layout
from hpcabm.studies.scenario import Scenario
from hpcabm.studies.spec import StudySettings

KEEP_BYTES = 10**9
MOST_CANDIDATES = 10**7


class FittingSettings(StudySettings):
    replicates: int = Field(200, ge=0)
    alpha: float = Field(0.05, gt=0, le=0.5, description="the share left outside an interval, such as 0.05")
    interval: Literal["percentile", "basic"] = "percentile"
    sides: Literal["both", "lower", "upper"] = "both"
    keep: Literal["all", "best", "none"] | None = None


class FittingStudy(Study):
    estimates = True
    free = ("alpha", "interval", "sides")

    @abstractmethod
    def resolve(self, scenario: Scenario) -> Scenario:
        """Refuse or complete the study's own settings."""

    @abstractmethod
    def stages(self, scenario: Scenario) -> dict[str, int]:
        """Return the number of fits in each stage."""

    @abstractmethod
    def fit(self, session: Session, plain: Fit) -> Fit:
        """Say how one fit differs from a plain one of the data, with streams of its own."""

    def prepare(self, scenarios: list[Scenario]) -> list[Scenario]:
        for scenario in scenarios:
            if not scenario.spec.ranges:
                raise SettingError(("parameters",), "there is nothing to estimate. Give one a range, [low, high].")
        scenarios = [self.resolve(scenario) for scenario in scenarios]
        for scenario in scenarios:
            if scenario.estimator.candidates > MOST_CANDIDATES:
                raise SettingError(
                    ("estimator", "search"),
                    f"one fit would try {scenario.estimator.candidates:,} candidates. Make the search smaller; "
                    'with many parameters, use "cmaes" and not a grid.',
                )
            scenario.estimator.check()
        size = sum(sum(self.stages(s).values()) * s.estimator.candidates * candidate_bytes(s) for s in scenarios)
        keep = "all" if size <= KEEP_BYTES else "best"
        return [scenario.with_study(keep=scenario.spec.study.keep or keep) for scenario in scenarios]

    def settled(self, stored: Mapping[str, Any]) -> dict[str, Any]:
        return {} if stored["keep"] == "all" else {"keep": stored["keep"]}  # What was not kept cannot be now.

    def plan(self, scenarios: list[Scenario]) -> str:
        fits = [sum(self.stages(scenario).values()) for scenario in scenarios]
        runs = sum(n * _most_runs(scenario) for n, scenario in zip(fits, scenarios, strict=True))
        return f"{count(sum(fits), 'fit')}, at most {count(runs, 'model run')}"

    def conduct(self, session: Session) -> None:
        session.run(fit for scenario in session.scenarios for fit in self._pending_fits(session, scenario))
        session.run(batch for scenario in session.scenarios for batch in self._pending_best(session, scenario))

    def _pending_fits(self, session: Session, scenario: Scenario) -> Iterator[Fit]:
        keep, work, share = scenario.spec.study.keep == "all", _most_runs(scenario), _expected_share(scenario)
        for stage, fits in self.stages(scenario).items():
            if fits:
                table, rows = session.lay_out(scenario.index, stage, fit_layout(scenario, fits, keep=keep))
                for row in rows:
                    fit = self.fit(
                        session, Fit(scenario.index, stage, row, work, table.folder / "runs" if keep else None)
                    )
                    yield replace(fit, work=work * share) if fit.resampled else fit

    def _pending_best(self, session: Session, scenario: Scenario) -> Iterator[Batch]:
        """Make the winning candidate's runs again, from their streams, to keep them."""
        table = session.store.table(scenario.index, "estimate")
        if table is None or scenario.spec.study.keep != "best":
            return
        stored = table.read("estimate", "best_candidate")
        if np.isfinite(stored["estimate"]).all():
            fit = self.fit(session, Fit(scenario.index, "estimate", 0, 0, None))
            params, data = scenario.estimator.space.named(stored["estimate"][0]), fit.data(scenario)
            streamed = fit.stream(scenario, int(stored["best_candidate"][0]))
            first = Batch(scenario.index, "best", 0, params, streamed, tuple(data.outputs), 0, 0, start=fit.start(data))
            yield from pending_batches(session, first, scenario.estimator.settings.runs, keep=True)


def can_resample(scenario: Scenario) -> bool:
    return bool(np.bincount(scenario.panel.strata).max() > 1)


def _most_runs(scenario: Scenario) -> int:
    return scenario.estimator.candidates * scenario.estimator.settings.runs


def _expected_share(scenario: Scenario) -> float:
    """Return the share of block-periods that a resample draws at least once, on average."""
    panel = scenario.panel
    peers = np.bincount(panel.strata)[panel.strata]
    return float(np.average(1 - (1 - 1 / peers) ** peers, weights=panel.periods))
