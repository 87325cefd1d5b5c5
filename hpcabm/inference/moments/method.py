"""The method of simulated moments as a `Method`: its defaults, its cost, and which solver does the work."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpcabm.base.errors import SettingError, count
from hpcabm.base.limits import refuse_above
from hpcabm.inference.datasets import Dataset
from hpcabm.inference.estimate import Estimate
from hpcabm.inference.fitted_runs import FittedRuns, at_estimate, first_kept
from hpcabm.inference.method import Fitted, Method, with_bootstrap
from hpcabm.inference.moments.bootstraps import bootstrap_of
from hpcabm.inference.moments.direct.fit import candidate_bytes, candidate_stream, most_candidates
from hpcabm.inference.moments.direct.solver import DirectSolver
from hpcabm.inference.moments.emulated.design import SequentialDesign
from hpcabm.inference.moments.emulated.rounds import SIMULATED, round_stream
from hpcabm.inference.moments.emulated.solver import EmulatorSolver
from hpcabm.inference.moments.estimate import read_estimate
from hpcabm.inference.moments.objective import check_objective, objective_of
from hpcabm.inference.moments.plan import FitPlan
from hpcabm.inference.moments.review import MomentReview
from hpcabm.inference.moments.settings import MomentSettings, moment_settings
from hpcabm.inference.moments.solver import BEST, Solver
from hpcabm.inference.review import Review
from hpcabm.inference.settings import InferenceSettings
from hpcabm.results.findings import Draw
from hpcabm.results.view import View
from hpcabm.simulation.budget import KEEP_BYTES, Size, run_bytes
from hpcabm.simulation.outlook import Outlook
from hpcabm.simulation.simulator import Simulator, Wave
from hpcabm.simulation.stored_runs import StoredRun, among_kept, first_row
from hpcabm.store.arrays import CHUNK_BYTES
from hpcabm.summaries.state_shares import MOST_LISTED

MOST_CANDIDATES = 10**7


class SimulatedMoments(Method[MomentSettings]):
    settings = MomentSettings

    def read_settings(self, table: Any, *, has_targets: bool) -> MomentSettings:
        return MomentSettings.read(table, has_targets=has_targets, in_race=False)

    def prepare(self, scenarios: list[Fitted]) -> list[Fitted]:
        for name in (name for own in scenarios for name, parameter in own.spec.space.items() if parameter.prior):
            mend = 'Give a plain range; or use method = "posterior", without the keys of simulated moments.'
            raise SettingError(("parameters", name, "prior"), f"simulated moments take no prior. {mend}")
        scenarios = [replace(with_bootstrap(scenario), preload=check_objective) for scenario in scenarios]
        refuse_above("fits", sum(sum(_fits(own).values()) for own in scenarios), "The study", "Ask for fewer.")
        for scenario in scenarios:
            if most_candidates(scenario) > MOST_CANDIDATES:
                raise SettingError(
                    ("estimator", "search"),
                    f"one fit would try {most_candidates(scenario):,} candidates. Make the search smaller; "
                    'with many parameters, use "cmaes" and not a grid.',
                )
            check_objective(scenario)
        keep = "all" if sum(_solver(scenario).kept_bytes for scenario in scenarios) <= KEEP_BYTES else "best"
        return [_with_interval(scenario).with_study(keep=scenario.spec.study.keep or keep) for scenario in scenarios]

    def gives_intervals(self, scenario: Fitted) -> bool:
        return bootstrap_of(scenario).is_possible

    def most_runs(self, scenario: Fitted) -> float:
        return min(_solver(scenario).most_runs, scenario.spec.study.runs_for_method or math.inf)

    def fewest_runs(self, scenario: Fitted) -> float:
        return _solver(scenario).runs

    def plan(self, scenarios: list[Fitted]) -> str:
        if not any(moment_settings(scenario.spec).is_emulated for scenario in scenarios):
            return self.usual_plan(scenarios)
        return f"{self.usual_plan(scenarios)}, and at most {sum(map(self.most_runs, scenarios)):,.0f} in all"

    def usual_plan(self, scenarios: list[Fitted]) -> str:
        solvers = [_solver(scenario) for scenario in scenarios]
        direct = [solver for solver in solvers if isinstance(solver, DirectSolver)]
        emulated = [solver for solver in solvers if isinstance(solver, EmulatorSolver)]
        fits = sum(sum(solver.fits.values()) for solver in solvers)
        fits -= sum(solver.fits.get("crossed", 0) for solver in emulated)  # Only a search has seeds to cross.
        parts = [count(fits, "fit")]
        if direct:
            parts.append(f"at most {count(sum(solver.runs for solver in direct), 'model run')}")
        if emulated:
            parts.append(f"about {round(sum(solver.runs for solver in emulated), -3):,} shared model runs")
        return ", ".join(parts)

    def size(self, scenario: Fitted) -> Size:
        solver = _solver(scenario)
        storage = solver.storage()
        keep = scenario.spec.study.keep
        kept = {"all": solver.kept_bytes, "best": candidate_bytes(scenario), "none": 0}[keep] + run_bytes(scenario)
        chunks = max(storage.chunks if keep == "all" else 1, kept / CHUNK_BYTES)
        files = 35 * storage.tables + 12 * (storage.bytes / CHUNK_BYTES + sum(solver.fits.values()) / 1024) + chunks
        return Size(solver.runs, storage.bytes + kept, files)

    def outlook(self, scenario: Fitted) -> Outlook:
        if moment_settings(scenario.spec).is_emulated:
            return Outlook(_solver(scenario).runs, until="the emulator passes its check", then="fitting")
        return super().outlook(scenario)

    def rounds(
        self, simulator: Simulator[InferenceSettings], observed: Dataset, held_back: float = 0
    ) -> Iterator[Wave]:
        """An emulator leaves `held_back` runs of the budget unspent."""
        solver = _solver(simulator.scenario)
        return solver.waves(FitPlan(simulator, observed, solver.fits, solver.bootstrap, held_back))

    def mend_design(
        self, simulator: Simulator[InferenceSettings], observed: Dataset, rounds: list[str]
    ) -> Iterator[Wave]:
        """Make what is damaged in the `rounds` of an emulator that was given up, and no further round."""
        solver = _solver(simulator.scenario)
        yield from SequentialDesign(FitPlan(simulator, observed, solver.fits, solver.bootstrap), only=rounds).waves()

    def read(self, view: View[InferenceSettings], dataset: int = 0) -> Estimate:
        return read_estimate(view, dataset)

    def review(self, view: View[InferenceSettings]) -> Review:
        return MomentReview(view)

    def fitted_runs(self, view: View[InferenceSettings]) -> FittedRuns | None:
        point = self.read(view).values
        fits = view.table("estimate")
        if fits is None or np.isnan(point).any():
            return None
        found = first_kept(view, SIMULATED, point) or first_kept(view, BEST, point)
        if found or fits.runs is None:
            return found
        winner = int(view.read("estimate", "best_candidate")["best_candidate"][0])
        runs = fits.runs.read_if_whole((0,), winner, winner + 1)
        return at_estimate(None if runs is None else runs[0], view.scenario.outputs, point)

    def figures(self, view: View[InferenceSettings]) -> Sequence[Draw]:
        from hpcabm.inference.moments.figures import moments, search

        return moments.fit, moments.gaps, search.surface, search.progress

    def stored_runs(self, simulator: Simulator[InferenceSettings]) -> Iterator[StoredRun]:
        scenario = simulator.scenario
        spec = scenario.spec
        if fit := first_row(simulator.tables, "estimate"):
            if fit.runs is not None:
                params = spec.space.named(fit.columns["candidate_values"][0])
                yield from among_kept(
                    scenario, fit.table, params, candidate_stream(spec, "estimate", 0, 0), fit.runs[0]
                )
            best = first_row(simulator.tables, BEST)
            if best and best.runs is not None:
                winner = fit.columns.get("best_candidate")
                own = simulator.stream(BEST) if winner is None else candidate_stream(spec, "estimate", 0, int(winner))
                yield from among_kept(scenario, best.table, spec.space.named(fit.columns["estimate"]), own, best.runs)
        for stage in simulator.tables.stages():
            row = first_row(simulator.tables, stage)
            if stage != SIMULATED and row and "first_run" in row.columns and row.runs is not None:
                params = spec.space.named(row.columns["values"][0])
                yield from among_kept(scenario, row.table, params, round_stream(simulator, stage), row.runs[:2])


def _solver(scenario: Fitted) -> Solver:
    solver = EmulatorSolver if moment_settings(scenario.spec).is_emulated else DirectSolver
    return solver(scenario, _fits(scenario), bootstrap_of(scenario))


def _fits(scenario: Fitted) -> dict[str, int]:
    """Return the fits of each stage that the study asks for, as far as they could show anything."""
    study = scenario.spec.study
    fits = study.fits()
    if not bootstrap_of(scenario).is_possible:
        fits["bootstrap"] = 0
        if study.true_values is None:  # Of real data, refits are only held against the replicates.
            fits["refit"] = 0
    if "crossed" in fits and not moment_settings(scenario.spec).search_is_random:
        fits["crossed"] = 0
    return fits


def _with_interval(scenario: Fitted) -> Fitted:
    """Resolve `diagnose` and `interval`. Only automatic moments show how much each block weighs in an estimate."""
    study = scenario.spec.study
    settings = moment_settings(scenario.spec)
    is_real = study.true_values is None
    is_parametric = study.bootstrap == "parametric"
    diagnose = study.diagnose
    if diagnose is None:
        is_small_beside_bootstrap = is_real and study.replicates >= 20 and not settings.states
        diagnose = bool(
            settings.is_automatic or settings.is_emulated or scenario.spec.targets or is_small_beside_bootstrap
        )
    fits_simulated_data = not is_real or diagnose or (is_parametric and study.replicates)
    if settings.states and fits_simulated_data and not objective_of(scenario).states.lists_all:
        raise SettingError(
            ("estimator", "states"),
            f"with over {MOST_LISTED:,} possible states, only real data and their resamples can be fitted. Use a "
            'shorter window; or estimate with bootstrap = "blocks" or replicates = 0, without `diagnose`.',
        )
    can_calibrate = is_parametric or (settings.is_automatic and diagnose)
    if study.interval == "calibrated" and not can_calibrate:
        problem = 'calibrating a block bootstrap takes moments = "auto" and diagnose = true. Use "percentile".'
        raise SettingError(("study", "interval"), problem)
    interval = study.interval or ("calibrated" if settings.is_automatic and can_calibrate else "percentile")
    return scenario.with_study(diagnose=diagnose, interval=interval)
