"""Rounds of runs at an estimate's draws, until the effects of all scenarios hold little simulation noise."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from hpcabm.base.errors import InputError, SettingError, count
from hpcabm.base.limits import refuse_above
from hpcabm.job.scenario import Scenario
from hpcabm.job.spec import Spec
from hpcabm.results.citations import Passage
from hpcabm.results.findings import Draw, Findings, Results
from hpcabm.results.view import View
from hpcabm.simulation.budget import Size
from hpcabm.simulation.measures import baseline_of, check_paths
from hpcabm.simulation.outlook import Outlook
from hpcabm.simulation.simulator import Simulator, Wave
from hpcabm.simulation.stored_runs import StoredRun, first_row
from hpcabm.simulation.trials import find_outputs
from hpcabm.store.arrays import CHUNK_BYTES
from hpcabm.studies import views_of
from hpcabm.studies.predict.draws import EachDrawInTurn, draws_of, inheriting
from hpcabm.studies.predict.measured import measure_forecast
from hpcabm.studies.predict.prediction import Prediction, periods_seen
from hpcabm.studies.predict.runs import PathsAtDraws, cells_of, round_repeats, round_stage
from hpcabm.studies.predict.settings import FEWEST_DRAWS, FIRST_REPEATS, USUAL_DRAWS, PredictSettings
from hpcabm.studies.predict.source import open_source, periods_fitted, read_source, refuse_other_model
from hpcabm.studies.predict.tables import predict_findings
from hpcabm.studies.study import ResultTable, Study

Predicted = Scenario[PredictSettings]


class PredictStudy(Study[PredictSettings]):
    settings = PredictSettings
    title = "Prediction"
    tables: ClassVar = {
        "effects": ResultTable(
            ("output", "time"),
            "Each scenario less the baseline, also in per cent of that. noise_share is the part of the interval's "
            "variance that is simulation noise. A measure has no time.",
        ),
        "scores": ResultTable(
            ("output",), "The share of the data's values that lie in their band, and their mean score. Less is better."
        ),
        "predictions": ResultTable(("output", "time"), "The mean of new runs and their band, beside the data."),
    }
    refitting = ("baseline", "noise", "seen")
    growing = ("max_runs", *refitting)
    free = ("alpha", "same_model")

    def with_sources(self, spec: Spec[PredictSettings], folder: Path) -> Spec[PredictSettings]:
        study = spec.study
        if study.source is None:
            draws = study.draws or _usual_draws(study)
            study = study.model_copy(update={"source": read_source(spec, open_source(study, folder), draws)})
        draws = len(next(iter(study.source.draws.values())))
        return inheriting(replace(spec, study=study.model_copy(update={"draws": draws})))

    def prepare(self, scenarios: list[Predicted]) -> list[Predicted]:
        for key in scenarios[0].labels:
            if key == "seed" or (key.startswith("study.") and not key.startswith("study.policy")):
                problem = "scenarios are compared on the same draws and random numbers. Write one job for each value."
                raise SettingError(("vary", key), problem)
        scenarios = [_prepared(scenario) for scenario in scenarios]
        check_paths(scenarios)
        if len(set(map(_forecasts, scenarios))) > 1:
            problem = "only some scenarios' data go on from those that were fitted. Say how many periods were seen."
            raise SettingError(("study", "seen"), problem)
        for scenario in scenarios:
            shape = scenario.once(cells_of).weights.shape
            if shape != scenarios[0].once(cells_of).weights.shape:
                raise SettingError(("vary",), "effects need the same outputs, blocks and periods in every scenario.")
            mend = "Lower max_runs or `draws`, or keep fewer outputs or blocks."
            refuse_above("statistics of all runs", math.prod(shape) * self.most_runs(scenario), "The study", mend)
        return scenarios

    def as_recorded(self, spec: Spec[PredictSettings], stored: Spec[PredictSettings]) -> Spec[PredictSettings]:
        if spec.study.source.fingerprint != stored.study.source.fingerprint:
            raise InputError(
                f"The estimate in {spec.study.parameters_from} is no longer the one that this store took its draws "
                "from. Start a new store with --out, or go on with the earlier draws by `hpcabm resume`."
            )
        study = spec.study
        if study.draws not in (stored.study.draws, _usual_draws(study)):
            return spec
        kept = study.model_copy(update={"draws": stored.study.draws, "source": stored.study.source})
        return inheriting(replace(spec, study=kept))

    def may_grow(self, name: str, was: Any, now: Any) -> bool:
        return now is not None and super().may_grow(name, was, now)

    def plan(self, scenarios: list[Predicted]) -> str:
        runs = count(sum(map(self.most_runs, scenarios)), "model run")
        return f"at most {runs}, at {count(scenarios[0].spec.study.draws, 'draw')}"

    def fewest_runs(self, scenario: Predicted) -> float:
        return 2 * scenario.spec.study.draws

    def size(self, scenario: Predicted) -> Size:
        study = scenario.spec.study
        repeats = study.max_runs // study.draws
        if not scenario.labels and not _forecasts(scenario) and study.seen is None:  # It may have been a forecast.
            repeats = min(repeats, FIRST_REPEATS)
        runs = repeats * study.draws
        stored = 8 * runs * (scenario.once(cells_of).weights.size + len(scenario.spec.space) + len(study.measures))
        return Size(runs, stored, 40 * len(round_repeats(repeats)) + 72 * stored / CHUNK_BYTES)

    def outlook(self, scenario: Predicted) -> Outlook:
        runs = self.size(scenario).runs
        if _forecasts(scenario):
            return Outlook(runs, then="measures of the forecast" if scenario.spec.study.measures else "")
        if scenario.labels and runs > FIRST_REPEATS * scenario.spec.study.draws:
            return Outlook(None, until="the effects have little simulation noise")
        return Outlook(runs)

    def cost_range(self, scenario: Predicted) -> tuple[float, float]:
        most = self.most_runs(scenario)
        return min(FIRST_REPEATS * scenario.spec.study.draws, most), most

    def reads_other_scenarios(self, scenario: Predicted) -> bool:
        return True

    def rounds(self, simulator: Simulator[PredictSettings]) -> Iterator[Wave]:
        """The waves of all scenarios run together, so each can read the others' rounds so far."""
        scenario = simulator.scenario
        draws = scenario.spec.study.draws
        store = simulator.tables.ledger.store
        views = views_of(store, store.describe())
        own = views[scenario.index]
        unsettled = [view for view in views if view is not own] if baseline_of(own) is own else [own]
        for number, repeats in enumerate(round_repeats(int(self.most_runs(scenario)) // draws), 1):
            stage = round_stage(number)
            if number > 1 and not _forecasts(scenario):
                unsettled = [view for view in unsettled if _goes_on(view, number)]
                growth = max((_likely_growth(view, number) for view in unsettled), default=1)
                simulator.outlook.runs = growth * simulator.budget.spent
                if not unsettled and not simulator.tables.get(stage):
                    return
            yield from simulator.run(stage, EachDrawInTurn(), repeats * draws, PathsAtDraws())
        if _forecasts(scenario):
            yield from measure_forecast(simulator, own)

    def stored_runs(self, simulator: Simulator[PredictSettings]) -> Iterator[StoredRun]:
        if row := first_row(simulator.tables, round_stage(1)):
            paths = row.columns["path"]
            for run in np.flatnonzero(~np.isnan(paths).all(axis=(1, 2, 3)))[:1].tolist():
                batch = simulator.batch(round_stage(1), EachDrawInTurn(), range(run, run + 1), PathsAtDraws())
                yield StoredRun(batch, {"path": paths[run : run + 1]})

    def findings(self, view: View[PredictSettings]) -> Findings:
        return predict_findings(view)

    def figures(self, results: Results[PredictSettings]) -> Sequence[Draw]:
        from hpcabm.studies.predict import figures

        return figures.predictions, figures.effects

    def methods(self, view: View[PredictSettings]) -> Passage:
        study = view.spec.study
        text = f"The model was run at {count(study.draws, 'draw')} from the distribution of its estimated parameters."
        if _forecasts(view.scenario):
            text += (
                " Forecasts were conditioned on the periods already seen: for each draw, the runs with the most "
                "similar past were kept and adjusted by regression {beaumont}."
            )
        if len(view.others) > 1:
            text += (
                " Scenarios shared their draws and random numbers. Differences from the baseline were smoothed over "
                "the draws by a polynomial in the parameters, and intervals are quantiles over the draws."
            )
        if view.panel.outputs:
            text += " Predictions were scored by the continuous ranked probability score {gneiting}."
        return Passage(text)


def _usual_draws(study: PredictSettings) -> int:
    """A store keeps its own number when `max_runs` is raised."""
    return int(np.clip(study.max_runs // FIRST_REPEATS, FEWEST_DRAWS, USUAL_DRAWS))


def _forecasts(scenario: Predicted) -> bool:
    return bool(periods_seen(scenario.spec, scenario.panel.periods).any())


def _goes_on(view: View[PredictSettings], number: int) -> bool:
    """Whether a scenario makes this round. One that is laid out is finished, whatever is asked now."""
    return bool(view.store.table(view.index, round_stage(number))) or not Prediction(view, number - 1).is_precise


def _likely_growth(view: View[PredictSettings], number: int) -> float:
    """Guess by what factor the runs before this round must grow. Each round doubles them, and halves the noise."""
    share = min(max(Prediction(view, number - 1).noise_shares().values()), 0.999)
    allowed = view.spec.study.noise
    excess = share * (1 - allowed) / (allowed * (1 - share))
    return 2.0 ** math.ceil(math.log2(excess)) if excess > 2 else 2.0


def _prepared(scenario: Predicted) -> Predicted:
    study = scenario.spec.study
    panel = scenario.panel
    if study.source.fitted is None:
        view = open_source(study, scenario.folder)
        refuse_other_model(scenario, view)
        scenario = scenario.with_study(source=study.source.model_copy(update={"fitted": periods_fitted(panel, view)}))
    if study.seen and not panel.outputs:
        raise SettingError(
            ("study", "seen"), "a forecast needs the periods that were seen. Give [data] with `outputs`."
        )
    if study.seen and study.seen >= panel.shape[1]:
        problem = f"the data have {count(panel.shape[1], 'period')}, so none is left to forecast."
        raise SettingError(("study", "seen"), f"{problem} Lower it, or add periods with `ahead` under [data].")
    outputs = scenario.with_study(outputs=[*panel.outputs, *study.outputs]).named_outputs()
    first_draw = scenario.spec.space.named(draws_of(scenario.spec)[0])
    return scenario.with_study(outputs=outputs or find_outputs(scenario, first_draw))
