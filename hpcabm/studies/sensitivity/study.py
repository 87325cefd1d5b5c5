"""Sets of points, up to the budget or until all indices are precise."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, ClassVar

import numpy as np

from hpcabm.base.errors import SettingError, StudyError, count
from hpcabm.base.limits import refuse_above
from hpcabm.job.scenario import Scenario
from hpcabm.results.citations import Passage
from hpcabm.results.findings import Draw, Findings, Results
from hpcabm.results.view import View
from hpcabm.simulation.budget import Size
from hpcabm.simulation.measures import check_measures
from hpcabm.simulation.outlook import Outlook
from hpcabm.simulation.points import Points
from hpcabm.simulation.simulator import Simulator, Wave
from hpcabm.simulation.stored_runs import StoredRun, first_row
from hpcabm.simulation.trials import find_outputs
from hpcabm.store.arrays import CHUNK_BYTES
from hpcabm.studies import views_of
from hpcabm.studies.sensitivity.design import factors_of, runs_of_a_point
from hpcabm.studies.sensitivity.runs import STAGE, PathsAtPoints, quantities_of
from hpcabm.studies.sensitivity.settings import SensitivitySettings
from hpcabm.studies.sensitivity.tables import analysis_of, sensitivity_findings
from hpcabm.studies.study import ResultTable, Study

Analysed = Scenario[SensitivitySettings]
FIRST_SETS = {"sobol": 20, "morris": 10}
"""The fewest that give trustworthy intervals. Larger sets spread their points more evenly, so there are few more."""
USUAL_POINTS = {"sobol": 1280, "morris": 40}
FIRST_POINTS = 320
"""With a `delta`, about those of the first round."""


class SensitivityStudy(Study[SensitivitySettings]):
    settings = SensitivitySettings
    title = "Sensitivity analysis"
    tables: ClassVar = {
        "indices": ResultTable(
            ("output", "time", "parameter"),
            "Shares of the variance of the expected output: that of the parameter alone, and with all its "
            "interactions. A measure has no time. An index that is not yet known is empty.",
        ),
        "screening": ResultTable(
            ("output", "time", "parameter"),
            "The mean size of a step's effect, scaled to the parameter's whole range, and its spread over the points.",
        ),
        "noise": ResultTable(("output", "time"), "The share of the whole variance that the seed causes."),
    }
    refitting = ("delta",)
    growing = ("max_runs", *refitting)
    free = ("alpha",)

    def prepare(self, scenarios: list[Analysed]) -> list[Analysed]:
        return [_prepared(scenario) for scenario in scenarios]

    def settled(self, stored: Mapping[str, Any]) -> dict[str, Any]:
        return {name: stored[name] for name in ("seeds", "set_size", "max_runs")}

    def plan(self, scenarios: list[Analysed]) -> str:
        runs = count(sum(map(self.most_runs, scenarios)), "model run")
        return f"at most {runs}" if any(scenario.spec.study.delta for scenario in scenarios) else runs

    def fewest_runs(self, scenario: Analysed) -> float:
        return FIRST_SETS[scenario.spec.study.method] * _runs_of_a_set(scenario)

    def fills_lanes(self, scenario: Analysed) -> bool:
        return False

    def size(self, scenario: Analysed) -> Size:
        runs = scenario.spec.study.max_runs // _runs_of_a_set(scenario) * _runs_of_a_set(scenario)
        stored = 8 * runs * (len(quantities_of(scenario)) + len(scenario.spec.space))
        return Size(runs, stored, 40 + 72 * stored / CHUNK_BYTES)

    def outlook(self, scenario: Analysed) -> Outlook:
        if scenario.spec.study.delta:
            return Outlook(None, until="its intervals are narrow enough")
        return super().outlook(scenario)

    def rounds(self, simulator: Simulator[SensitivitySettings]) -> Iterator[Wave]:
        scenario = simulator.scenario
        study = scenario.spec.study
        most = study.max_runs // _runs_of_a_set(scenario)
        sets = FIRST_SETS[study.method] if study.delta else most
        if table := simulator.tables.get(STAGE):  # A round that was laid out is finished.
            sets = max(sets, table.rows * table.attributes["batch"] // _runs_of_a_set(scenario))
        while True:
            yield from simulator.run(STAGE, Points(), sets * _runs_of_a_set(scenario), PathsAtPoints())
            if sets >= most or not study.delta:
                return
            store = simulator.tables.ledger.store
            analysis = analysis_of(views_of(store, store.describe())[scenario.index])
            assert analysis is not None
            if (shortfall := analysis.widths.max() / study.delta) <= 1:
                return
            likely = min(sets * max(1.25, np.nan_to_num(shortfall**2, nan=most)), most)
            simulator.outlook.runs = math.ceil(likely) * _runs_of_a_set(scenario)
            sets = min(math.ceil(sets * np.clip(shortfall**2, 1.25, 2)), most)

    def stored_runs(self, simulator: Simulator[SensitivitySettings]) -> Iterator[StoredRun]:
        if row := first_row(simulator.tables, STAGE):
            runs = range(runs_of_a_point(simulator.scenario.spec))
            yield StoredRun(simulator.batch(STAGE, Points(), runs, PathsAtPoints()), {"path": row.columns["path"][:1]})

    def findings(self, view: View[SensitivitySettings]) -> Findings:
        return sensitivity_findings(view)

    def figures(self, results: Results[SensitivitySettings]) -> Sequence[Draw]:
        from hpcabm.studies.sensitivity import figures

        return figures.indices, figures.over_time, figures.main_effects

    def methods(self, view: View[SensitivitySettings]) -> Passage:
        study = view.spec.study
        analysis = view.once(analysis_of)
        points = count(analysis.runs.points.size if analysis else 0, "point")
        text = {
            "sobol": f"First-order and total indices {{sobol}} were estimated from {points} of independently scrambled "
            "Sobol sequences, by the formulas for differences {jansen}.",
            "morris": f"Parameters were screened by elementary effects {{morris}} at {points}, in a radial design.",
        }[study.method]
        if study.seeds == 2:
            text += (
                " Every parameter vector of a point was run under the same two seeds, and squared differences were "
                "corrected for the noise between them, so that the results are those of the model's expected output."
            )
        return Passage(f"{text} The {100 * (1 - study.alpha):g}% intervals come from the jackknife.")


def set_size_for(points: int) -> int:
    """Return the largest power of two that leaves enough sets for Sobol's indices."""
    return 1 << (points // FIRST_SETS["sobol"]).bit_length() - 1


def _runs_of_a_set(scenario: Analysed) -> int:
    return scenario.spec.study.set_size * runs_of_a_point(scenario.spec)


def _outputs(scenario: Analysed) -> list[str]:
    """Call the model off the middle of the ranges, where it may be undefined, and elsewhere if failures are skipped."""
    space = scenario.spec.space
    *first, last = (0.45, 0.2, 0.8) if scenario.spec.study.on_failure == "skip" else (0.45,)
    for share in first:
        with suppress(StudyError):
            return find_outputs(scenario, space.named_at([share] * len(space)))
    return find_outputs(scenario, space.named_at([last] * len(space)))


def _prepared(scenario: Analysed) -> Analysed:
    spec = scenario.spec
    study = spec.study
    if not spec.space:
        raise SettingError(("parameters",), "a sensitivity analysis needs a range or a prior, such as beta = [0, 1].")
    if study.delta and study.method == "morris":
        raise SettingError(("study", "delta"), "this is the width of a Sobol index. Give a screening max_runs instead.")
    scenario = scenario.with_study(seeds=study.seeds or (1 if spec.model.deterministic else 2))
    of_a_point = runs_of_a_point(scenario.spec)
    max_runs = study.max_runs or USUAL_POINTS[study.method] * of_a_point
    sets = FIRST_SETS[study.method]
    if max_runs < sets * of_a_point:
        problem = f"{count(len(factors_of(spec)), 'parameter')} need at least {sets * of_a_point:,} runs."
        screen = ', screen them with method = "morris"' * (study.method == "sobol")
        raise SettingError(("study", "max_runs"), f"{problem} Raise it{screen}, or put some into `groups`.")
    points = min(max_runs // of_a_point, FIRST_POINTS if study.delta else max_runs)
    set_size = set_size_for(points) if study.method == "sobol" else 1
    outputs = scenario.named_outputs() or _outputs(scenario)
    scenario = scenario.with_study(max_runs=max_runs, set_size=study.set_size or set_size, outputs=outputs)
    check_measures(scenario)
    mend = "Lower max_runs, or keep fewer outputs or periods."
    refuse_above("statistics of all runs", max_runs * len(quantities_of(scenario)), "The study", mend)
    return scenario
