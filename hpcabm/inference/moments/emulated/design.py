"""Where to run the model: rounds that close in on the fits, until the emulator passes its check.

A fixed set of pilot fits steers. The emulator is then frozen, so more replicates change no earlier one.
"""

import math
from collections.abc import Generator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hpcabm.base.streams import generator
from hpcabm.inference.datasets import centre_of, true_params
from hpcabm.inference.method import all_failed
from hpcabm.inference.moments.emulated.frozen import Outcome
from hpcabm.inference.moments.emulated.rounds import row_points, run_round, whole_runs
from hpcabm.inference.moments.emulated.sizes import MOST_LOCATING, NOISE_RUNS, design_size
from hpcabm.inference.moments.objective import objective_of
from hpcabm.inference.moments.plan import FitPlan
from hpcabm.inference.provisional import note_provisional
from hpcabm.job.scenario import Scenario
from hpcabm.simulation.simulator import Wave
from hpcabm.simulation.single_runs import runs_at_a_point
from hpcabm.stats.bootstrap import resample
from hpcabm.stats.emulator.boxes import box_around, no_narrower, refining_design
from hpcabm.stats.emulator.design_runs import DesignRuns, without_failed
from hpcabm.stats.emulator.diagnose import NULL_RUNS
from hpcabm.stats.emulator.emulator import emulate
from hpcabm.stats.emulator.error import locations, measure_error, worst_misfit
from hpcabm.stats.emulator.normality import share_not_normal
from hpcabm.stats.emulator.polynomials import sobol
from hpcabm.stats.emulator.problem import MomentProblem
from hpcabm.stats.weighting_matrix import whiten

MOST_PARAMETERS = 12
MOST_SUMS = 30_000
PILOTS = 200
MOST_NOT_NORMAL = 0.25
MOST_SPREAD = 0.1
"""Of the pilots, as a share of a range."""
OUT_OF_RUNS = "the emulator had not passed its check within its share of the budget"
SMALL_LEEWAY = 2
"""Times the tolerance, once a small design has no more runs. The intervals include the error."""
SHRINK = 3.0
"""A box narrows by at most this factor in a round, so that a poor emulator cannot lead far astray."""


class Unfit(Exception):
    """No emulator can be made. The argument says why."""


class Located(NamedTuple):
    runs: DesignRuns
    box: np.ndarray
    pilots: np.ndarray


def too_large_to_emulate(scenario: Scenario) -> str:
    """Say why, if it is."""
    if len(scenario.spec.space) > MOST_PARAMETERS:
        return f"{len(scenario.spec.space)} parameters are too many to emulate"
    if math.prod(objective_of(scenario).sums(centre_of(scenario.template), by_group=True).shape) > MOST_SUMS:
        return 'the blocks have too many periods to emulate each; moments = "auto" pools them'
    return ""


class SequentialDesign:
    """It decides from stored rounds alone, so it resumes by deciding again."""

    def __init__(self, plan: FitPlan, held_back: float = 0, only: list[str] | None = None, after: float = 0) -> None:
        """It leaves `held_back` runs of the budget. A design that has ended makes `only` the rounds that it had.

        If the emulator passes, `after` more runs follow.
        """
        self.after = after
        self.plan = plan
        self.held_back = held_back
        self.only = only
        self.scenario = plan.scenario
        self.objective = plan.objective
        self.space = self.objective.space
        self.settings = self.objective.settings.emulator
        self.sums = self.objective.sums(plan.first.centre, by_group=True)
        self.size = design_size(self.scenario)
        self.outcome = Outcome()

    def waves(self) -> Generator[Wave, None, Outcome]:
        try:
            if fault := too_large_to_emulate(self.scenario):
                raise Unfit(fault)
            yield from self._observe()
            located = yield from self._locate()
            has_gone_on = self._stored_points("refine_1") and not self._stored_points("noise")
            if self.settings.fallback == "posterior" and self.plan.bootstrap.rests_on_model and not has_gone_on:
                yield from self._refuse_rough_noise(located.pilots)
            yield from self._refine(*located)
        except Unfit as error:
            self.outcome.fault = str(error)
        return self.outcome

    def _observe(self) -> Generator[Wave, None, None]:
        """Gather the data sets that the pilots are fitted to: the first, and runs at the truth if there is one."""
        panel = self.plan.first.panel(self.scenario)
        observed = self.objective.observe(self.sums, panel or self.scenario.template)
        datasets = [] if panel is None else [observed.values]
        if truth := true_params(self.scenario):
            point = self.space.points_of(np.array([[truth[name] for name in self.space]]))
            points = np.tile(point, (row_points(self.scenario), 1))
            at_truth = yield from self._run("pilots", points, all_singles=True, exact=truth)
            datasets.extend(without_failed(at_truth.each))
        if not datasets:
            raise Unfit("every run that was to be the data failed")
        self.datasets = np.array(datasets)
        self.data = replace(observed, values=self.datasets[0])

    def _locate(self) -> Generator[Wave, None, Located]:
        """Narrow a box around the pilots with small rounds."""
        box = self.space.whole_box
        runs = None
        for number in range(1, MOST_LOCATING + 1):
            stage = f"locate_{number}"
            narrowest = np.ptp(box, axis=0) / SHRINK
            size = self._stored_points(stage) or self.size.locating
            self._expect(max(self.size.locating_rounds - number + 1, 1) * size + self.size.refining)
            new = yield from self._run(stage, sobol(size, box, self.plan.simulator.stream(stage)))
            if runs is None and not new.good.any():
                raise all_failed(self.plan.tables, stage)
            runs = runs + new if runs else new
            good = runs.within(box).points
            if 0 < len(good) < len(new.points) / 4 and number < MOST_LOCATING // 4:  # Go where the model works.
                box = no_narrower(np.array([good.min(axis=0), good.max(axis=0)]), narrowest, self.space)
                continue
            problem = self._problem(runs, box, rough=True)
            pilots = self._pilots(problem, self.datasets)
            self._note(problem, pilots)
            wanted, pressed = box_around(pilots, problem)
            if not pressed and (np.ptp(wanted, axis=0) >= np.ptp(box, axis=0) / 2).all():
                return Located(runs, no_narrower(wanted, 1.3 * np.ptp(wanted, axis=0), self.space), pilots)
            if number == 1:  # The best point that was run stays in, whatever the first polynomials say.
                gaps = new.within(box).mean_moments(self.sums) - problem.parts.sum(axis=0)
                best = good[np.argmin(np.sum(whiten(gaps, problem.emulator.rough_whitening) ** 2, axis=1))]
                wanted = np.array([np.minimum(wanted[0], best), np.maximum(wanted[1], best)])
            box = no_narrower(wanted, narrowest, self.space)
            del problem  # Or its pool of runs would be held beside the next one's.
        assert runs is not None
        return Located(runs, box, pilots)

    def _refuse_rough_noise(self, pilots: np.ndarray) -> Generator[Wave, None, None]:
        """In few blocks nothing averages out, so moments serve only if they are precise and near normal."""
        spread = pilots.std(axis=0)
        middle = np.median(pilots, axis=0)
        points = np.tile(middle, (whole_runs(self.scenario, NOISE_RUNS) // runs_at_a_point(self.scenario), 1))
        runs = without_failed((yield from self._run("noise", points, all_singles=True)).each)
        if len(runs) < NOISE_RUNS / 2:
            raise Unfit("too many runs fail where the fits land")
        share = share_not_normal(self.sums.parts(runs).sum(axis=1))

        if share > MOST_NOT_NORMAL:
            raise Unfit(f"{share:.0%} of the moments are far from normal, and the data are too few to average that out")
        if spread.max() > MOST_SPREAD:
            raise Unfit(f"the moments of so few data say little of {self.space.names[np.argmax(spread)]}")

    def _refine(self, runs: DesignRuns, box: np.ndarray, pilots: np.ndarray) -> Generator[Wave, None, None]:
        """Add runs where the pilots lie, doubling their number, until fresh ones find little error."""
        last_error = np.inf
        for number in range(1, self.settings.refinements + 1):
            stage = f"refine_{number}"
            size = self._refining_points(number, checks=1)
            if not size:
                raise Unfit(OUT_OF_RUNS)
            self._expect(size)
            runs += yield from self._run(stage, refining_design(size, box, pilots, self.plan.simulator.stream(stage)))
            problem = self._problem(runs, box, rough=False)
            pilots = self._pilots(problem, self.datasets)
            self._note(problem, pilots)
            wanted, pressed = box_around(pilots, problem)
            is_last = number == self.settings.refinements or not self._refining_points(number + 1, checks=2)
            if not pressed or is_last:
                tolerance = self.settings.tolerance * (SMALL_LEEWAY if is_last and self.size.is_small else 1)
                error, fault = yield from self._check(f"check_{number}", problem, pilots, tolerance, is_last)
                if error <= tolerance and not pressed:
                    return
                is_hopeless = error > max(0.85 * last_error, 4 * tolerance) and self.settings.fallback != "none"
                if error > tolerance and (is_last or is_hopeless):
                    raise Unfit(f"{fault}; the moments may jump or bend sharply there")
                last_error = error
            box = no_narrower(wanted, np.ptp(box, axis=0) / SHRINK, self.space)
            del problem
        raise Unfit("the fits kept moving out of the emulator's region")

    def _stored_points(self, stage: str) -> int:
        """A round that is stored keeps its size, whatever the budget is now."""
        table = self.plan.tables.get(stage)
        return table.rows * row_points(self.scenario) if table else 0

    def _refining_points(self, number: int, checks: int) -> int:
        """Cut a round to the budget, which must also pay for so many `checks`. Return 0 if too little is left."""
        if stored := self._stored_points(f"refine_{number}"):
            return stored
        each = row_points(self.scenario)
        affordable = (self._points_left // each - checks * self.size.places) * each
        wanted = self.size.refining * 2 ** max(number - 2, 0)
        return min(wanted, affordable) if affordable >= self.size.refining / 2 else 0

    @property
    def _points_left(self) -> int:
        return int(self.plan.simulator.budget.left - self.held_back) // runs_at_a_point(self.scenario)

    def _check(
        self, stage: str, problem: MomentProblem, pilots: np.ndarray, tolerance: float, is_last: bool
    ) -> Generator[Wave, None, tuple[float, str]]:
        """Measure the emulator's error. Return what is to be held against the tolerance, and that in words."""
        each = row_points(self.scenario)
        places = self._stored_points(stage) // each or self.size.places
        fresh = yield from self._run(stage, np.repeat(locations(pilots, places), each, axis=0), all_singles=True)
        failed = 1 - fresh.good.reshape(places, -1).mean(axis=1)
        if failed.mean() > self.objective.settings.max_failed_share or failed.max() > 0.5:
            raise Unfit("too many runs fail where the fits land")
        spread_of_pilots = self._pilots(problem, self.datasets[:1])[::2].std(axis=0)
        error, share = measure_error(problem, fresh, places, spread_of_pilots, self.plan.bootstrap.stated_errors)
        self.outcome.emulator = replace(problem.emulator, error=error)
        self.outcome.share = share
        # A misfit that moves no estimate is worth another round, but only a gross one is worth a direct search.
        misfit = worst_misfit(problem, fresh, places)
        leeway = 4 if is_last else 1
        if misfit / leeway > share.max():
            return misfit / leeway, f"the emulator misses the moments by {misfit:.2f} standard deviations at some fits"
        name = self.space.names[int(np.argmax(share))]
        allowed = f"and {tolerance:g} is allowed"
        return share.max(), f"the emulator's error in {name} is {share.max():.2f} standard errors, {allowed}"

    def _run(self, stage: str, points: np.ndarray, **options: Any) -> Generator[Wave, None, DesignRuns]:
        is_stored = self._stored_points(stage) > 0
        if not (stage in self.only if self.only is not None else is_stored or len(points) <= self._points_left):
            raise Unfit(OUT_OF_RUNS)
        self.outcome.rounds.append(stage)
        return run_round(self.plan, stage, self.space.snapped(points), **options)

    def _expect(self, points: int) -> None:
        """Say that so many points will likely be laid out before a check that passes."""
        simulator = self.plan.simulator
        points += self.size.places * row_points(self.scenario)
        simulator.outlook.runs = simulator.budget.spent + points * runs_at_a_point(self.scenario) + self.after

    def _note(self, problem: MomentProblem, pilots: np.ndarray) -> None:
        values = self.space.values_at
        note_provisional(self.plan.simulator, values(problem.point[None])[0], values(pilots))

    def _problem(self, runs: DesignRuns, box: np.ndarray, *, rough: bool) -> MomentProblem:
        inside = runs.within(box)
        moments = inside.moments(self.sums) if len(inside.points) else np.empty((0, 0, 0))
        good_runs = np.isfinite(moments).all(axis=2).sum(axis=1)
        if np.sum(good_runs > 1) < 4 * (len(self.space) + 1):
            raise Unfit("too many runs fail")
        survey = self.data.survey_of_moments(moments)
        if not survey.size.any():
            raise Unfit("every run has just the moments of the data")
        data = self.data.parts.sum(axis=0)
        emulator = emulate(inside, moments, box, self.space, self.sums, data, survey, rough=rough)
        weighting = self.objective.weighting(self.plan.first.centre)
        return MomentProblem(self.plan.bootstrap.with_noise_of_data(emulator), weighting, self.datasets[0])

    def _pilots(self, problem: MomentProblem, datasets: np.ndarray) -> np.ndarray:
        """Fit variants of the data sets: resamples where there are any, in turn with ones that have a run's noise."""
        rng = generator(self.scenario.spec.seed, "pilots")
        counts = np.ones((PILOTS, self.sums.shape[0]))
        noise = problem.emulator.near(problem.point, NULL_RUNS, spare=True).sum(axis=1)
        targets = noise[rng.integers(len(noise), size=PILOTS)]
        if self.plan.bootstrap.resamples_blocks:
            counts[::2] = [resample(self.sums.strata, rng) for _ in range(PILOTS // 2)]
            targets[::2] = 0
        for index, values in enumerate(datasets[: PILOTS // 2]):
            own = np.arange(PILOTS) // 2 % len(datasets) == index
            targets[own] += self.sums.moments(counts[own], values[None])[:, 0]
        anchors = rng.random((PILOTS, len(self.space)))
        gaps = problem.surface.gaps(targets, problem.emulator.resampled(counts))
        return problem.surface.fit(gaps, problem.standard_whitening, problem.point, anchors)[0]
