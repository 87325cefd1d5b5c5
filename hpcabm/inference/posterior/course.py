"""The course of a posterior: rounds of runs and of learning, and then the result for each data set."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, takewhile
from pathlib import Path

import numpy as np

from hpcabm.base.streams import generator
from hpcabm.engine.work import Payload
from hpcabm.inference.datasets import Dataset, true_params
from hpcabm.inference.method import Fitted, all_failed
from hpcabm.inference.posterior.conclusion import COLUMNS, NO_CONCLUSION, sizes_of
from hpcabm.inference.posterior.evidence import Evidence, learned_stage
from hpcabm.inference.posterior.features import features_of
from hpcabm.inference.posterior.learning import (
    AT_TRUTH,
    PILOTS,
    STEP,
    Learning,
    kept_runs,
    learned_layout,
    read_trained,
)
from hpcabm.inference.posterior.runs import FeaturesOfRuns, round_sizes, round_stage
from hpcabm.inference.provisional import note_provisional
from hpcabm.inference.settings import InferenceSettings
from hpcabm.simulation.budget import KEEP_BYTES, run_bytes
from hpcabm.simulation.points import OnePoint, ProposalDraws
from hpcabm.simulation.reducers.period_sums import SumsByPeriod
from hpcabm.simulation.simulator import Simulator, Wave
from hpcabm.simulation.tables import DerivedRow
from hpcabm.stats.modes import main_mode
from hpcabm.store.table import Layout, Table

USUAL_RUNS = 10_000
"""Those of the rounds, if the job has no `max_runs`."""
LEARNING = "learning"
POSTERIOR = "posterior"
FRESH = "fresh_posterior"
DRAWS = {POSTERIOR: 10_000, FRESH: 1000}
AT_ESTIMATE = "at_estimate"
YARDSTICK_RUNS = 16
"""These many runs at the estimate show how far resampled blocks move it if the model is true, and how it fits."""


def resamples_blocks(scenario: Fitted) -> bool:
    study = scenario.spec.study
    return study.bootstrap == "blocks" and study.replicates > 1 and len(scenario.panel.names) > 1


def keeps_rounds(scenario: Fitted) -> bool:
    """`keep` may have been chosen for an emulator's fewer runs."""
    spec = scenario.spec
    assert spec.estimator is not None
    size = (spec.study.runs_for_method or USUAL_RUNS) * run_bytes(scenario)
    return spec.study.keep == "all" and (spec.estimator.method == "posterior" or size <= KEEP_BYTES)


def runs_beside_rounds(scenario: Fitted) -> int:
    if scenario.spec.study.true_values is not None:
        return PILOTS
    lacks_runs_to_show = scenario.spec.study.keep in ("all", "best") and not keeps_rounds(scenario)
    return YARDSTICK_RUNS if resamples_blocks(scenario) or lacks_runs_to_show else 0


@dataclass(frozen=True)
class Course:
    simulator: Simulator[InferenceSettings]
    first: Dataset
    earlier: tuple[str, ...] = ()
    """The stages of an emulator that was given up."""

    @property
    def scenario(self) -> Fitted:
        return self.simulator.scenario

    def waves(self) -> Iterator[Wave]:
        tables = self.simulator.tables
        runs = self._affordable()
        self.simulator.settle(runs + runs_beside_rounds(self.scenario), then=LEARNING)
        if truth := true_params(self.scenario):
            yield from self.simulator.run(AT_TRUTH, OnePoint(truth), PILOTS, self._whole_runs)
        evidence = Evidence(tables.folder(POSTERIOR).parent, self.first, (), self.earlier)
        for size in round_sizes(runs):
            evidence = replace(evidence, sizes=(*evidence.sizes, size), is_last=evidence.runs + size == runs)
            yield from self._round(evidence, keep=keeps_rounds(self.scenario))
        yardstick = AT_TRUTH if truth else stage_at_estimate(runs)
        draws = tables.column(learned_stage(len(evidence.sizes)), "draws")[0]
        if runs_beside_rounds(self.scenario) and not truth and np.isfinite(draws).all():
            point = OnePoint(self.scenario.spec.space.named(main_mode(draws).point))
            yield from self.simulator.run(yardstick, point, YARDSTICK_RUNS, self._whole_runs)
        self.simulator.outlook.close()
        yield Wave(list(self._results(evidence, tables.folder(yardstick))), "data set")

    @property
    def _whole_runs(self) -> SumsByPeriod:
        return SumsByPeriod(tuple(self.scenario.outputs))

    def _affordable(self) -> int:
        """Return the runs of all rounds. What a smaller budget has spent stays spent."""
        tables = self.simulator.tables
        budget = self.simulator.budget
        held = self._held()
        yardsticks = [stage for stage in tables.stages() if stage.startswith(AT_ESTIMATE)]
        runs = int(budget.left) - max(runs_beside_rounds(self.scenario), YARDSTICK_RUNS * len(yardsticks))
        if self.scenario.spec.study.max_runs is None:
            runs = min(runs, max(USUAL_RUNS, held))
        if runs > held and yardsticks:  # The estimate will move, and so needs new runs beside it.
            runs = max(runs - YARDSTICK_RUNS, held)
        for stage in yardsticks:
            budget.charge(stage, YARDSTICK_RUNS)
        return runs

    def _held(self) -> int:
        """Return the runs that have been learned from."""
        tables = self.simulator.tables
        learned = takewhile(bool, (tables.get(learned_stage(number)) for number in count(1)))
        return max((table.attributes["basis"]["runs"] for table in learned if table), default=0)

    def _round(self, evidence: Evidence, *, keep: bool) -> Iterator[Wave]:
        simulator = self.simulator
        number = len(evidence.sizes)
        stage = round_stage(number)
        proposal = evidence.proposal(number, len(self.scenario.spec.space))
        points = ProposalDraws(proposal, simulator.stream("parameters", stage))
        yield from simulator.run(stage, points, evidence.sizes[-1], FeaturesOfRuns(self.first, keep))
        if number == 1 and simulator.tables.column(stage, "failed_runs").sum() == evidence.runs:
            raise all_failed(simulator.tables, stage)
        stage = learned_stage(number)
        if simulator.tables.derive(stage, learned_layout(self.scenario, evidence)):
            yield Wave([Learning(simulator.tables.key(stage, 0), stage, self.scenario.index, evidence)], STEP)
            draws = simulator.tables.column(stage, "draws")[0]
            if np.isfinite(draws).all():
                note_provisional(simulator, main_mode(draws).point, draws)

    def _results(self, evidence: Evidence, yardstick: Path) -> Iterator[DerivedRow]:
        scenario = self.scenario
        study = scenario.spec.study
        tables = self.simulator.tables
        features = scenario.recall(features_of, self.first)
        stages = ((POSTERIOR, 1, study.replicates), (FRESH, study.fresh_datasets, study.replicates_of_fresh))
        for stage, rows, replicates in stages:
            if not rows:
                continue
            replicates = replicates if resamples_blocks(scenario) else 0
            basis = {"runs": evidence.runs, "replicates": replicates}
            sizes = sizes_of(scenario, features, DRAWS[stage])
            for row in tables.derive(stage, Layout("dataset", rows, sizes, COLUMNS, attributes={"basis": basis})):
                dataset = self.first.other(row + (stage == FRESH))
                make = partial(_result, scenario.index, evidence, dataset, DRAWS[stage], yardstick, basis)
                yield DerivedRow(tables.key(stage, row), stage, scenario.index, 1, make, basis)


def stage_at_estimate(runs: int) -> str:
    return f"{AT_ESTIMATE}_{runs}"


def _result(
    family: int,
    evidence: Evidence,
    dataset: Dataset,
    draws: int,
    yardstick: Path,
    basis: dict[str, int],
    context: Sequence[Fitted],
) -> Payload:
    scenario = context[family]
    trained = scenario.recall(read_trained, evidence)
    data = dataset.panel(scenario)
    if trained is None or data is None:
        return NO_CONCLUSION
    observed = trained.features.observed(data)
    if np.isnan(observed).any():
        return NO_CONCLUSION
    rng = generator(scenario.spec.seed, "result", dataset.index)
    widening = None
    if basis["replicates"] and Table.exists(yardstick):
        runs = kept_runs(yardstick, YARDSTICK_RUNS)
        widening = trained.block_widening(data, runs, basis["replicates"], generator(scenario.spec.seed, "resamples"))
    return trained.conclude(observed, draws, rng, widening)[0]
