"""The default: simulated moments on an emulator where the runs show that it serves, and else a learned posterior."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

from hpcabm.base.errors import count
from hpcabm.inference.datasets import Dataset
from hpcabm.inference.estimate import Estimate
from hpcabm.inference.fitted_runs import FittedRuns
from hpcabm.inference.method import Fitted, Method
from hpcabm.inference.moments.emulated.design import too_large_to_emulate
from hpcabm.inference.moments.emulated.sizes import design_size, usual_design_runs
from hpcabm.inference.moments.emulated.solver import EmulatorFailed
from hpcabm.inference.moments.method import SimulatedMoments
from hpcabm.inference.moments.review import MomentReview
from hpcabm.inference.moments.settings import MomentSettings, moment_settings
from hpcabm.inference.posterior.course import Course
from hpcabm.inference.posterior.evidence import STEERED_RUNS
from hpcabm.inference.posterior.method import LearnedPosterior, refuse_too_large
from hpcabm.inference.review import Review
from hpcabm.inference.settings import InferenceSettings
from hpcabm.results.findings import Draw
from hpcabm.results.view import View
from hpcabm.simulation.budget import Size
from hpcabm.simulation.outlook import Outlook
from hpcabm.simulation.simulator import Simulator, Wave
from hpcabm.simulation.stored_runs import StoredRun
from hpcabm.store.table import NO_RUNS, Layout, Table

MOST_RUNS = 25_000
"""Without `max_runs`."""
CHOICE = "choice"
"""The table that says why the posterior took over. Without it, the method is simulated moments."""
MOMENTS = SimulatedMoments()
POSTERIOR = LearnedPosterior()


class Choice(NamedTuple):
    reason: str
    rounds: list[str]
    """The stages that the emulator had made by then."""


class Automatic(Method[MomentSettings]):
    settings = MomentSettings

    def prepare(self, scenarios: list[Fitted]) -> list[Fitted]:
        scenarios = MOMENTS.prepare(scenarios)
        for scenario in filter(self._obstacle, scenarios):
            refuse_too_large(scenario)
        return scenarios

    def gives_intervals(self, scenario: Fitted) -> bool:
        return self._first(scenario).gives_intervals(scenario)

    def fewest_runs(self, scenario: Fitted) -> float:
        return POSTERIOR.fewest_runs(scenario)

    def most_runs(self, scenario: Fitted) -> float:
        return scenario.spec.study.runs_for_method or MOST_RUNS

    def fills_lanes(self, scenario: Fitted) -> bool:
        return self._first(scenario).fills_lanes(scenario)

    def plan(self, scenarios: list[Fitted]) -> str:
        learned = list(filter(self._obstacle, scenarios))
        emulated = [scenario for scenario in scenarios if scenario not in learned]
        parts = [POSTERIOR.plan(learned)] if learned else []
        if emulated:
            most = sum(map(self.most_runs, emulated))
            parts.append(f"{MOMENTS.usual_plan(emulated)}, and at most {most:,.0f} if the model proves rough")
        return "; ".join(parts)

    def size(self, scenario: Fitted) -> Size:
        return self._first(scenario).size(scenario)

    def outlook(self, scenario: Fitted) -> Outlook:
        return self._first(scenario).outlook(scenario)

    def rounds(self, simulator: Simulator[InferenceSettings], observed: Dataset) -> Iterator[Wave]:
        tables = simulator.tables
        choice = _choice_in(tables.get(CHOICE))
        if choice is None:
            has_begun = any(stage.startswith(("pilots", "locate")) for stage in tables.stages())
            obstacle = "" if has_begun else self._obstacle(simulator.scenario)
            choice = Choice(obstacle, [])
            if not obstacle:
                try:
                    yield from MOMENTS.rounds(simulator, observed, held_back=self._held_back(simulator.scenario))
                    return
                except EmulatorFailed as failure:
                    choice = Choice(f"simulated moments do not serve: {failure.fault}", failure.rounds)
            if moment_settings(simulator.scenario.spec).named_moments:
                choice = choice._replace(reason=f"{choice.reason}. It fits automatic features, and not your `moments`")
            simulator.say(f"Learning a posterior, because {choice.reason}.")
        if not tables.is_whole(CHOICE):
            tables.write(CHOICE, Layout(CHOICE, 1, {}, {}, attributes=choice._asdict()), NO_RUNS)
        if not all(map(tables.is_whole, choice.rounds)):
            yield from MOMENTS.mend_design(simulator, observed, choice.rounds)
        simulator.charge_stored(choice.rounds)
        yield from Course(simulator, observed, tuple(choice.rounds)).waves()

    def read(self, view: View[InferenceSettings], dataset: int = 0) -> Estimate:
        return (POSTERIOR if view.table(CHOICE) else MOMENTS).read(view, dataset)

    def review(self, view: View[InferenceSettings]) -> Review:
        choice = _choice_in(view.table(CHOICE))
        return POSTERIOR.review(view, choice.reason) if choice else _ChosenMoments(view)

    def fitted_runs(self, view: View[InferenceSettings]) -> FittedRuns | None:
        return (POSTERIOR if view.table(CHOICE) else MOMENTS).fitted_runs(view)

    def figures(self, view: View[InferenceSettings]) -> Sequence[Draw]:
        return (POSTERIOR if view.table(CHOICE) else MOMENTS).figures(view)

    def stored_runs(self, simulator: Simulator[InferenceSettings]) -> Iterator[StoredRun]:
        return chain(MOMENTS.stored_runs(simulator), POSTERIOR.stored_runs(simulator))

    def _first(self, scenario: Fitted) -> Method[Any]:
        return POSTERIOR if self._obstacle(scenario) else MOMENTS

    def _held_back(self, scenario: Fitted) -> float:
        """Return the runs that the emulator must leave, in case it fails. Each costs a kernel a whole call."""
        if design_size(scenario).is_small:
            return self.most_runs(scenario) // 8
        return max(self.most_runs(scenario) // (5 * scenario.model.lanes), 1.1 * STEERED_RUNS)

    def _obstacle(self, scenario: Fitted) -> str:
        """Say why no emulator is tried, if that is known before any run."""
        if fault := too_large_to_emulate(scenario):
            return fault
        needed = MOMENTS.fewest_runs(scenario)
        if max(needed, usual_design_runs(scenario) + self._held_back(scenario)) > self.most_runs(scenario):
            return (
                f"the budget is too small to try simulated moments, which take about {count(round(needed, -2), 'run')}"
            )
        return ""


class _ChosenMoments(MomentReview):
    def notes_on_intervals(self) -> list[str]:
        why = ["The method is simulated moments, because fresh runs bore their emulator out."]
        return super().notes_on_intervals() + why * self.estimate.has_intervals


def _choice_in(table: Table | None) -> Choice | None:
    return Choice(*(table.attributes[name] for name in Choice._fields)) if table else None
