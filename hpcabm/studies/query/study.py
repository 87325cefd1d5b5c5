"""Answers a query: by rounds of runs that its properties share, or by a steady-state analysis."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import ClassVar

from hpcabm.base.errors import SettingError, count
from hpcabm.base.files import expand
from hpcabm.job.scenario import Scenario
from hpcabm.job.spec import Spec
from hpcabm.models.queried import TRIAL_STEPS, QueriedModel
from hpcabm.models.stepping import Stepped
from hpcabm.results.citations import Passage
from hpcabm.results.findings import Draw, Findings, Results
from hpcabm.results.view import View
from hpcabm.simulation.budget import Size
from hpcabm.simulation.outlook import Outlook
from hpcabm.simulation.simulator import Simulator, Wave
from hpcabm.simulation.stored_runs import StoredRun
from hpcabm.studies.query.runs import stored_transient_runs, transient_rounds
from hpcabm.studies.query.settings import MAX_STEPS, QuerySettings
from hpcabm.studies.query.source import read_file, refuse_change, with_query
from hpcabm.studies.query.steady import steady_scenario, steady_simulator, steady_study, with_steady_defaults
from hpcabm.studies.query.tables import steady_answers, transient_answers
from hpcabm.studies.stopping import PrecisionStudy
from hpcabm.studies.study import ResultTable

STEADY_METHODS = {
    "autoWarmup": "The end of each property's warm-up was estimated from the batch means of one long run.",
    "autoBM": "Long-run means were estimated by batch means in one run, after a warm-up estimated from that run.",
    "autoRD": "Long-run means were estimated by replication and deletion, with a warm-up estimated from one long run.",
    "manualBM": "Long-run means were estimated by batch means in one run, after a warm-up of {warmup:,} steps.",
    "manualRD": "Long-run means were estimated from runs of {horizon:,} steps, without the first {warmup:,}.",
}


class QueryStudy(PrecisionStudy[QuerySettings]):
    settings = QuerySettings
    title = "Query"
    tables: ClassVar = {
        "answers": ResultTable(("property", "value"), "Each property's mean, at each value of the query's parameter.")
    }
    growing = ("delta", "alpha", "max_runs", "max_steps")

    def with_sources(self, spec: Spec[QuerySettings], folder: Path) -> Spec[QuerySettings]:
        return replace(spec, study=with_query(spec.study, folder))

    def check_sources(self, stored: Spec[QuerySettings], folder: Path) -> None:
        file = stored.study.file
        if file is not None and (folder / expand(file)).is_file():
            refuse_change(stored.study, read_file(folder / expand(file)))

    def as_recorded(self, spec: Spec[QuerySettings], stored: Spec[QuerySettings]) -> Spec[QuerySettings]:
        refuse_change(stored.study, spec.study.text or "")
        return spec

    def prepare(self, scenarios: list[Scenario[QuerySettings]]) -> list[Scenario[QuerySettings]]:
        if len({(scenario.spec.study.file, scenario.spec.study.text) for scenario in scenarios}) > 1:
            raise SettingError(("study", "file"), "a store holds one query. Write one job for each.")
        return [_prepared(scenario) for scenario in scenarios]

    def plan(self, scenarios: list[Scenario[QuerySettings]]) -> str:
        query = scenarios[0].spec.study.query
        if query.steady:
            return steady_study().plan([steady_scenario(scenario) for scenario in scenarios])
        most = count(sum(scenario.spec.study.max_runs for scenario in scenarios), "run")
        return f"{count(len(query.questions), 'answer')} from as many model runs as it takes, at most {most}"

    def size(self, scenario: Scenario[QuerySettings]) -> Size:
        """That of a steady state is the least that it can take, in trial runs."""
        study = scenario.spec.study
        if study.query.steady:
            size = steady_study().size(steady_scenario(scenario))
            return size._replace(runs=_as_trial_runs(scenario, size.runs))
        stored = 8 * study.max_runs * len(study.query.questions)
        return Size(study.max_runs, stored, 60 + 8 * stored / 2**20)

    def fewest_runs(self, scenario: Scenario[QuerySettings]) -> float:
        return 0

    def most_runs(self, scenario: Scenario[QuerySettings]) -> float:
        study = scenario.spec.study
        return steady_study().most_runs(steady_scenario(scenario)) if study.query.steady else study.max_runs

    def outlook(self, scenario: Scenario[QuerySettings]) -> Outlook:
        if scenario.spec.study.query.steady:
            return steady_study().outlook(steady_scenario(scenario))
        return super().outlook(scenario)

    def cost_range(self, scenario: Scenario[QuerySettings]) -> tuple[float, float]:
        if not scenario.spec.study.query.steady:
            return super().cost_range(scenario)
        least, most = steady_study().cost_range(steady_scenario(scenario))
        return _as_trial_runs(scenario, least), _as_trial_runs(scenario, most)

    def rounds(self, simulator: Simulator[QuerySettings]) -> Iterator[Wave]:
        if simulator.scenario.spec.study.query.steady:
            return steady_study().rounds(steady_simulator(simulator))
        return transient_rounds(simulator)

    def stored_runs(self, simulator: Simulator[QuerySettings]) -> Iterator[StoredRun]:
        if simulator.scenario.spec.study.query.steady:
            return steady_study().stored_runs(steady_simulator(simulator))
        return stored_transient_runs(simulator)

    def findings(self, view: View[QuerySettings]) -> Findings:
        return steady_answers(view) if view.spec.study.query.steady else transient_answers(view)

    def figures(self, results: Results[QuerySettings]) -> Sequence[Draw]:
        from hpcabm.studies.query import figures

        return (figures.answers,)

    def methods(self, view: View[QuerySettings]) -> Passage:
        study = view.spec.study
        language = "The properties were stated in MultiQuaTEx, and analysed by the methods of MultiVeStA {vandin}."
        if steady := study.query.steady:
            return Passage(f"{language} {STEADY_METHODS[steady.method].format(**steady.steps)}")
        return Passage(
            f"{language} They shared their runs, which were added in groups of {study.block} until the "
            f"{100 * (1 - study.alpha):g}% confidence interval of each mean had the width that was asked, with an "
            "allowance for skewness."
        )


def _as_trial_runs(scenario: Scenario[QuerySettings], runs: float) -> float:
    """From runs of the design's length, for a query about a steady state."""
    trial_steps = min(scenario.spec.study.horizon or TRIAL_STEPS, TRIAL_STEPS)
    return runs * scenario.panel.shape[1] / trial_steps


def _prepared(scenario: Scenario[QuerySettings]) -> Scenario[QuerySettings]:
    spec = scenario.spec
    study = spec.study
    scenario.refuse_ranges()
    if not isinstance(scenario.model.adaptor, Stepped):
        raise SettingError(
            ("model",),
            "a query takes its model step by step, and this one only makes whole runs. Give a class with step() and "
            'observe(name), a Mesa, AgentPy or MultiVeStA model, or a program with protocol = "lines"; '
            "or use `transient`.",
        )
    if len(scenario.panel.names) > 1:
        raise SettingError(("data",) if spec.data else ("design", "blocks"), "a query follows one block. Keep one.")
    if spec.model.burn_in:
        raise SettingError(("model", "burn_in"), "a query counts its steps from the reset. Remove this.")
    if not study.pass_numbers and spec.model.observe.keys() & {"0", "1", "2"}:
        problem = "to a query, 0, 1 and 2 are the time, the steps and the end. Set pass_numbers = true under [study]."
        raise SettingError(("model", "observe"), problem)
    adapt = partial(
        QueriedModel.of,
        text=study.text,
        file=study.name,
        pass_numbers=study.pass_numbers,
        max_steps=study.max_steps or MAX_STEPS,
        skips=study.on_failure == "skip",
    )
    scenario = replace(scenario, adapt=adapt)
    if study.query.steady:
        scenario = with_steady_defaults(scenario)
        return replace(scenario, adapt=partial(adapt, max_steps=scenario.spec.study.max_steps))
    study.check_widths(study.outputs)
    return scenario.with_study(max_steps=study.max_steps or MAX_STEPS)
