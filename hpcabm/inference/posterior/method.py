"""The learned posterior as a `Method`: its settings, defaults and cost."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from hpcabm.base.errors import SettingError, count
from hpcabm.inference.datasets import DATASETS, Dataset
from hpcabm.inference.estimate import Estimate
from hpcabm.inference.fitted_runs import FittedRuns, first_kept, near_draws
from hpcabm.inference.method import Fitted, Method, with_bootstrap
from hpcabm.inference.posterior.course import LEARNING, USUAL_RUNS, Course, runs_beside_rounds, stage_at_estimate
from hpcabm.inference.posterior.estimate import concluded, read_posterior
from hpcabm.inference.posterior.features import Features, features_of
from hpcabm.inference.posterior.review import PosteriorReview
from hpcabm.inference.posterior.runs import FeaturesOfRuns, round_sizes, round_stage
from hpcabm.inference.review import Review
from hpcabm.inference.settings import EstimatorSettings, InferenceSettings
from hpcabm.job.settings import is_own
from hpcabm.results.findings import Draw
from hpcabm.results.view import View
from hpcabm.simulation.budget import KEEP_BYTES, Size, run_bytes
from hpcabm.simulation.outlook import Outlook
from hpcabm.simulation.points import ProposalDraws
from hpcabm.simulation.simulator import Simulator, Wave
from hpcabm.simulation.stored_runs import StoredRun, first_row
from hpcabm.stats.posterior.mixture import Mixture
from hpcabm.store.arrays import CHUNK_BYTES

FEWEST_RUNS = 100
MOST_PARAMETERS = 100
MOST_FEATURES = 2000


class PosteriorSettings(EstimatorSettings):
    method: Literal["auto", "posterior"] = "posterior"
    """The method of estimation: here, a [learned posterior](posterior.md)."""


class LearnedPosterior(Method[PosteriorSettings]):
    settings = PosteriorSettings

    def read_settings(self, table: Any, *, has_targets: bool) -> PosteriorSettings:
        settings = PosteriorSettings.parse(table, "estimator")
        if settings.summary is not None and not is_own(settings.summary):
            problem = f"{settings.summary!r} is not allowed. Name your own function as 'file.py:name'."
            raise SettingError(("estimator", "summary"), problem)
        return settings.model_copy(update={"method": "posterior"})

    def prepare(self, scenarios: list[Fitted]) -> list[Fitted]:
        for scenario in scenarios:
            refuse_too_large(scenario)
        keep = "all" if sum(self.most_runs(own) * run_bytes(own) for own in scenarios) <= KEEP_BYTES else "best"
        prepared = []
        for scenario in map(with_bootstrap, scenarios):
            study = scenario.spec.study
            scenario = scenario.with_study(
                keep=study.keep or keep, interval=study.interval or "percentile", diagnose=True
            )
            prepared.append(replace(scenario, preload=_features))
        return prepared

    def fewest_runs(self, scenario: Fitted) -> float:
        return FEWEST_RUNS + runs_beside_rounds(scenario)

    def most_runs(self, scenario: Fitted) -> float:
        return scenario.spec.study.runs_for_method or USUAL_RUNS + runs_beside_rounds(scenario)

    def fills_lanes(self, scenario: Fitted) -> bool:
        return False

    def plan(self, scenarios: list[Fitted]) -> str:
        return f"a posterior, learned from {count(sum(map(self.most_runs, scenarios)), 'model run')}"

    def size(self, scenario: Fitted) -> Size:
        runs = self.most_runs(scenario)
        rounds = len(round_sizes(int(runs)))
        parameters = len(scenario.spec.space)
        draws = 11_000 + 3000 * rounds + 2000 * scenario.spec.study.fresh_datasets
        features = len(_features(scenario).kinds)
        stored = 8 * (runs * (features + 2 * parameters) + draws * parameters + rounds * 400 * (100 + features))
        kept = runs * run_bytes(scenario) * (scenario.spec.study.keep == "all")
        return Size(runs, stored + kept, 110 * rounds + runs / 50 + (12 * stored + kept) / CHUNK_BYTES)

    def outlook(self, scenario: Fitted) -> Outlook:
        return Outlook(self.most_runs(scenario), then=LEARNING)

    def rounds(self, simulator: Simulator[InferenceSettings], observed: Dataset) -> Iterator[Wave]:
        return Course(simulator, observed).waves()

    def read(self, view: View[InferenceSettings], dataset: int = 0) -> Estimate:
        return read_posterior(view, dataset)

    def review(self, view: View[InferenceSettings], reason: str = "") -> Review:
        found = concluded(view, 0)
        if view.spec.space.has_priors:
            reason = "the job has priors"
        return PosteriorReview(view, found, reason) if found else Review()

    def fitted_runs(self, view: View[InferenceSettings]) -> FittedRuns | None:
        found = concluded(view, 0)
        if found is None or not found.has_draws:
            return None
        stages = [round_stage(number + 1) for number in range(len(round_sizes(found.runs)))]
        kept = near_draws(view, stages, view.spec.space.names, found.columns["draws"])
        return kept or first_kept(view, stage_at_estimate(found.runs), self.read(view).values)

    def figures(self, view: View[InferenceSettings]) -> Sequence[Draw]:
        from hpcabm.inference.posterior import figures

        return figures.posterior, figures.rounds

    def stored_runs(self, simulator: Simulator[InferenceSettings]) -> Iterator[StoredRun]:
        scenario = simulator.scenario
        stage = round_stage(1)
        row = first_row(simulator.tables, stage)
        if row is None:
            return
        features = row.columns["features"]
        points = ProposalDraws(Mixture.standard(len(scenario.spec.space)), simulator.stream("parameters", stage))
        reducer = FeaturesOfRuns(Dataset.first(scenario, simulator.tables.folder(DATASETS)), keep=False)
        for run in np.flatnonzero(np.isfinite(features).all(axis=1))[:1].tolist():
            batch = replace(simulator.batch(stage, points, range(run, run + 1), reducer), room=len(features))
            yield StoredRun(batch, {"features": features[run]}, cell=(0,))


def _features(scenario: Fitted) -> Features:
    return scenario.recall(features_of, Dataset())


def refuse_too_large(scenario: Fitted) -> None:
    if (parameters := len(scenario.spec.space)) > MOST_PARAMETERS:
        problem = f"a posterior can be learned for {MOST_PARAMETERS} parameters, not {parameters}. Fix some."
        raise SettingError(("parameters",), problem)
    if (features := len(_features(scenario).kinds)) > MOST_FEATURES:
        problem = f"a posterior can be learned from {MOST_FEATURES:,} features, not {features:,}."
        raise SettingError(("estimator",), f"{problem} Fit fewer outputs, or give a shorter `summary`.")
