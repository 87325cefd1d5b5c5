"""The course of shared simulation: make the emulator, and solve every fit on it."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from hpcabm.base.errors import StudyError
from hpcabm.engine.work import Computation, Payload
from hpcabm.inference.datasets import Dataset, centre_of
from hpcabm.inference.moments.diagnosis_table import DIAGNOSIS, pending_diagnoses
from hpcabm.inference.moments.direct.solver import DirectSolver
from hpcabm.inference.moments.emulated.design import SequentialDesign
from hpcabm.inference.moments.emulated.fits import BATCH, EmulatedFit, emulated_layout
from hpcabm.inference.moments.emulated.frozen import Frozen, freeze, frozen_verdict
from hpcabm.inference.moments.emulated.rounds import ROW_RUNS, run_at_estimate, whole_runs
from hpcabm.inference.moments.emulated.sizes import most_design_runs, usual_design_runs
from hpcabm.inference.moments.neighbours import NEIGHBOURS, pending_neighbours
from hpcabm.inference.moments.objective import objective_of
from hpcabm.inference.moments.plan import FitPlan
from hpcabm.inference.moments.settings import moment_settings
from hpcabm.inference.moments.solver import BEST, Solver, Storage
from hpcabm.inference.settings import InferenceSettings
from hpcabm.job.scenario import Scenario
from hpcabm.simulation.budget import run_bytes
from hpcabm.simulation.points import OnePoint
from hpcabm.simulation.reducers.period_sums import SumsByPeriod
from hpcabm.simulation.simulator import Wave
from hpcabm.stats.emulator.diagnose import NULL_RUNS

Solve = Callable[[EmulatedFit], Payload]


class EmulatorFailed(StudyError):
    def __init__(self, fault: str, rounds: list[str], direct_runs: int) -> None:
        super().__init__(
            f'Shared simulation failed: {fault}. Add search = {{ fallback = "posterior" }} to [estimator], or "cmaes" '
            f"for a direct search of at most {direct_runs:,} runs, and run the job again. The runs so far are kept."
        )
        self.fault = fault
        self.rounds = rounds


class EmulatorSolver(Solver):
    @property
    def runs(self) -> int:
        """About how many it takes if the emulator passes its first check."""
        return usual_design_runs(self.scenario) + self._runs_after_design

    @property
    def most_runs(self) -> int:
        may_search = moment_settings(self.scenario.spec).emulator.fallback == "cmaes"
        return most_design_runs(self.scenario) + self._runs_after_design + may_search * self._direct.runs

    @property
    def _runs_at_estimate(self) -> int:
        whole_batches = math.ceil(self.fits["bootstrap"] / BATCH) * BATCH
        return whole_runs(self.scenario, self.bootstrap.runs_at_estimate(whole_batches))

    @property
    def _runs_after_design(self) -> int:
        keeps_best = self.scenario.spec.study.keep == "best"
        return self._runs_at_estimate + keeps_best * moment_settings(self.scenario.spec).runs

    @property
    def _direct(self) -> DirectSolver:
        return DirectSolver(self.scenario, self.fits, self.bootstrap)

    @property
    def kept_bytes(self) -> int:
        return self.runs * run_bytes(self.scenario)

    def storage(self) -> Storage:
        sums = objective_of(self.scenario).sums(centre_of(self.scenario.template), by_group=True)
        size = 8 * self.runs * math.prod(sums.shape) + 100 * sum(self.fits.values())
        return Storage(tables=12, bytes=size, chunks=self.runs / ROW_RUNS)

    def waves(self, plan: FitPlan) -> Iterator[Wave]:
        verdict = yield from self._emulate(plan)
        if not verdict.used:
            direct = self._direct
            going_on = f"Going on by direct search, with at most {direct.runs:,} runs."
            plan.simulator.say(f"Shared simulation failed: {verdict.fault}. {going_on}")
            plan.simulator.settle(direct.runs)
            yield from direct.waves(plan)
            return
        plan.simulator.settle(self._runs_after_design, then="fitting")
        yield Wave([fit for stage in ("estimate", "fresh") for fit in self._estimates(plan, stage)], "data set")
        yield from self._at_estimate(plan)
        replicates = [fit for stage in ("bootstrap", "refit", "coverage") for fit in self._replicates(plan, stage)]
        plan.simulator.outlook.close()
        yield Wave([*replicates, *self._checks(plan)], "fit")

    def _emulate(self, plan: FitPlan) -> Generator[Wave, None, Frozen]:
        """A frozen emulator stays, but runs behind it that are damaged are made again."""
        frozen = frozen_verdict(plan.tables)
        if frozen and all(map(plan.tables.is_whole, frozen.rounds)):
            plan.simulator.charge_stored(frozen.rounds)
            return frozen
        held_back = max(plan.held_back, self._runs_after_design)  # The one if it fails, the other if it passes.
        design = SequentialDesign(plan, held_back, frozen.rounds if frozen else None, self._runs_after_design)
        outcome = yield from design.waves()
        if frozen:
            return frozen
        fallback = plan.objective.settings.emulator.fallback
        if outcome.fault and fallback in ("stop", "posterior"):
            raise EmulatorFailed(outcome.fault, outcome.rounds, self._direct.runs)
        insists = fallback == "none"
        if insists and outcome.emulator is None:
            raise StudyError(f'Shared simulation failed: {outcome.fault}. Use search = "cmaes", in a new store.')
        return freeze(plan.tables, plan.objective.space, outcome, used=insists or not outcome.fault)

    def _at_estimate(self, plan: FitPlan) -> Iterator[Wave]:
        """Simulate data sets there, for figures, the test of fit and a parametric bootstrap; and runs to keep."""
        (estimate,) = plan.tables.column("estimate", "estimate")
        if np.isnan(estimate).any():
            return
        yield from run_at_estimate(plan, estimate, self._runs_at_estimate)
        if plan.study.keep == "best":
            point = OnePoint(plan.objective.space.named(estimate))
            reducer = SumsByPeriod(tuple(self.scenario.outputs))
            yield from plan.simulator.run(BEST, point, plan.objective.settings.runs, reducer)

    def _pending(self, plan: FitPlan, stage: str) -> list[int]:
        if not self.fits.get(stage):
            return []
        return plan.tables.lay_out(stage, emulated_layout(self.scenario, stage, self.fits[stage]))[1]

    def _estimates(self, plan: FitPlan, stage: str) -> Iterator[Computation]:
        for row in self._pending(plan, stage):
            yield _on_worker(plan, EmulatedFit.estimate, stage, row, plan.dataset_of(stage, row), work=1)

    def _replicates(self, plan: FitPlan, stage: str) -> Iterator[Computation]:
        size = plan.study.replicates_of_fresh if stage == "coverage" else BATCH
        for first in sorted({row - row % size for row in self._pending(plan, stage)}):
            rows = range(first, min(first + size, self.fits[stage]))
            dataset = plan.dataset_of(stage, first)
            # It is named by its last row, because a batch that has grown is other work.
            yield _on_worker(plan, EmulatedFit.replicates, stage, rows[-1], dataset, max(len(rows), BATCH), rows)

    def _checks(self, plan: FitPlan) -> Iterator[Computation]:
        for row in pending_diagnoses(plan, most_runs_each=0):
            yield _on_worker(plan, EmulatedFit.diagnosis, DIAGNOSIS, row, plan.first.other(row), NULL_RUNS)
        for row in pending_neighbours(plan, most_runs_each=0):
            yield _on_worker(plan, EmulatedFit.neighbours, NEIGHBOURS, row, plan.first.other(row), BATCH)


def _on_worker(
    plan: FitPlan, solve: Solve, stage: str, row: int, dataset: Dataset, work: float, rows: range = range(0)
) -> Computation:
    family = plan.scenario.index
    make = partial(_solve, solve, family, plan.tables.folder(stage).parent, dataset, stage, rows)
    return Computation(plan.tables.key(stage, row), stage, family, work, make)


def _solve(
    solve: Solve,
    family: int,
    folder: Path,
    dataset: Dataset,
    stage: str,
    rows: range,
    context: Sequence[Scenario[InferenceSettings]],
) -> Payload:
    return solve(EmulatedFit(context[family], folder, dataset, stage, rows))
