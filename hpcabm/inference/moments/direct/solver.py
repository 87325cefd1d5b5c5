"""The course of a direct search: weights, fits, and then the replicates and checks that need an estimate."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace

import numpy as np

from hpcabm.engine.work import Routine
from hpcabm.inference.datasets import Dataset
from hpcabm.inference.moments.bootstraps.base import MakeReplicate
from hpcabm.inference.moments.diagnosis_table import DIAGNOSIS, pending_diagnoses
from hpcabm.inference.moments.direct.checks import NEIGHBOUR_RUNS, DirectDiagnosis, NeighbourSearch, diagnosis_runs
from hpcabm.inference.moments.direct.first_step import WEIGHTS, WHITENING, FirstStep, first_step_runs, with_whitening
from hpcabm.inference.moments.direct.fit import Fit, candidate_bytes, candidate_stream, fit_layout, most_candidates
from hpcabm.inference.moments.direct.replicates import Redrawn
from hpcabm.inference.moments.neighbours import NEIGHBOURS, pending_neighbours
from hpcabm.inference.moments.objective import objective_of
from hpcabm.inference.moments.plan import REPLICATES, FitPlan, crossing
from hpcabm.inference.moments.settings import moment_settings
from hpcabm.inference.moments.solver import BEST, Solver, Storage
from hpcabm.simulation.budget import KEEP_BYTES
from hpcabm.simulation.points import OnePoint
from hpcabm.simulation.reducers.period_sums import SumsByPeriod
from hpcabm.simulation.simulator import Wave

Whitenings = Sequence[np.ndarray | None]
"""One for each data set."""


class DirectSolver(Solver):
    @property
    def runs(self) -> int:
        """The most that it can take."""
        study = self.scenario.spec.study
        for_each_dataset = first_step_runs(self.scenario) if self._is_two_step else 0
        if study.diagnose:
            for_each_dataset += diagnosis_runs(self.scenario)
        runs = self._searches * self._runs_of_search + for_each_dataset * (1 + study.fresh_datasets)
        if study.interval == "calibrated":
            runs += NEIGHBOUR_RUNS * self.bootstrap.datasets_with_neighbours(self.fits)
        if study.keep != "none" and not self._keeps_all:
            runs += moment_settings(self.scenario.spec).runs
        return runs + self.bootstrap.direct_runs(sum(self.fits.get(stage, 0) for stage in REPLICATES))

    @property
    def kept_bytes(self) -> int:
        return self._searches * most_candidates(self.scenario) * candidate_bytes(self.scenario)

    def storage(self) -> Storage:
        fits = sum(self.fits.values())
        values = (
            most_candidates(self.scenario) * (len(self.scenario.spec.space) + 2) + 2 * objective_of(self.scenario).size
        )
        return Storage(tables=2 + len(self.fits), bytes=8 * fits * values, chunks=fits)

    @property
    def _is_two_step(self) -> bool:
        return moment_settings(self.scenario.spec).is_two_step

    @property
    def _searches(self) -> int:
        first_steps = 1 + self.scenario.spec.study.fresh_datasets if self._is_two_step else 0
        return sum(self.fits.values()) + first_steps

    @property
    def _runs_of_search(self) -> int:
        return most_candidates(self.scenario) * moment_settings(self.scenario.spec).runs

    @property
    def _keeps_all(self) -> bool:
        # `keep` may have been chosen for an emulator's runs. A direct search that takes over makes far more.
        has_taken_over = moment_settings(self.scenario.spec).is_emulated
        return self.scenario.spec.study.keep == "all" and not (has_taken_over and self.kept_bytes > KEEP_BYTES)

    def waves(self, plan: FitPlan) -> Iterator[Wave]:
        whitenings: Whitenings = [None] * plan.datasets
        if self._is_two_step:
            yield Wave(list(self._first_steps(plan)))
            whitenings = list(plan.tables.column(WEIGHTS, WHITENING))
        stages = [stage for stage, fits in self.fits.items() if fits and stage not in REPLICATES]
        fits = [fit for stage in stages for fit in self._fits(plan, stage, whitenings, lambda dataset: Redrawn())]
        replicates: list[Fit] = []
        if self.bootstrap.needs_estimate:
            yield Wave(fits)
            replicates = yield from self._replicates(plan, whitenings)
        else:
            fits += yield from self._replicates(plan, whitenings)
            yield Wave(fits)
        plan.simulator.outlook.close()
        yield Wave([*self._checks(plan, whitenings), *replicates, *self._best(plan)])

    def _first_steps(self, plan: FitPlan) -> Iterator[FirstStep]:
        layout = with_whitening(fit_layout(self.scenario, plan.datasets, keep=self._keeps_all), plan.objective)
        runs = self._runs_of_search + first_step_runs(self.scenario)
        _, rows = plan.simulator.reserve(WEIGHTS, layout, plan.datasets * runs)
        for row in rows:
            yield FirstStep(self._fit(plan, WEIGHTS, row, plan.first.other(row), self._runs_of_search), runs)

    def _replicates(self, plan: FitPlan, whitenings: Whitenings) -> Generator[Wave, None, list[Fit]]:
        stages = [stage for stage in REPLICATES if self.fits.get(stage)]
        if not stages:
            return []
        redraw = yield from self.bootstrap.direct_replicates(plan)
        return [fit for stage in stages for fit in self._fits(plan, stage, whitenings, redraw)]

    def _fits(self, plan: FitPlan, stage: str, whitenings: Whitenings, redraw: MakeReplicate) -> Iterator[Fit]:
        is_replicate = stage in REPLICATES
        most_runs = self._runs_of_search + (self.bootstrap.runs_as_data if is_replicate else 0)
        work = self._runs_of_search * (self.bootstrap.share_of_blocks if is_replicate else 1)
        layout = fit_layout(self.scenario, self.fits[stage], keep=self._keeps_all)
        _, rows = plan.simulator.reserve(stage, layout, layout.rows * most_runs)
        for row in rows:
            dataset = plan.dataset_of(stage, row)
            yield replace(
                self._fit(plan, stage, row, dataset, work),
                whitening=whitenings[dataset.index],
                redrawn=redraw(dataset.index),
                seeds=crossing(row) if stage == "crossed" else None,
            )

    def _fit(self, plan: FitPlan, stage: str, row: int, dataset: Dataset, work: float) -> Fit:
        folder = plan.tables.folder(stage) / "runs" if self._keeps_all else None
        return Fit(plan.tables.key(stage, row), self.scenario.index, stage, row, work, dataset, folder)

    def _checks(self, plan: FitPlan, whitenings: Whitenings) -> Iterator[Routine]:
        estimates = plan.estimates()
        family = self.scenario.index
        runs = diagnosis_runs(self.scenario)
        for row in pending_diagnoses(plan, runs):
            key = plan.tables.key(DIAGNOSIS, row)
            dataset = plan.first.other(row)
            yield DirectDiagnosis(key, family, runs, dataset, estimates[row], whitenings[row], type(self.bootstrap))
        if plan.study.interval == "calibrated":
            for row in pending_neighbours(plan, NEIGHBOUR_RUNS):
                yield NeighbourSearch(plan.tables.key(NEIGHBOURS, row), family, plan.first.other(row), estimates[row])

    def _best(self, plan: FitPlan) -> Sequence[Routine]:
        """Make the winning candidate's runs again, from their streams, to keep them."""
        (estimate,) = plan.tables.column("estimate", "estimate")
        data = plan.first.panel(self.scenario)
        if plan.study.keep == "none" or self._keeps_all or data is None or not np.isfinite(estimate).all():
            return []
        spec = self.scenario.spec
        (winner,) = plan.tables.column("estimate", "best_candidate")
        reducer = SumsByPeriod(tuple(data.outputs), start=plan.first.start(data))
        point = OnePoint(spec.space.named(estimate))
        own = candidate_stream(spec, "estimate", 0, int(winner))
        return plan.simulator.pending(BEST, point, moment_settings(spec).runs, reducer, own)
