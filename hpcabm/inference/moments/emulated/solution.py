"""What a report can say of fits that were solved on an emulator."""

from dataclasses import dataclass

import numpy as np

from hpcabm.inference.datasets import datasets_of
from hpcabm.inference.moments.direct.solution import DirectSolution
from hpcabm.inference.moments.emulated.frozen import EMULATOR, Frozen, verdict_in
from hpcabm.inference.moments.emulated.rounds import SIMULATED, read_round
from hpcabm.inference.moments.objective import objective_of
from hpcabm.inference.moments.solution import Solution
from hpcabm.inference.review import VarianceParts
from hpcabm.inference.settings import InferenceSettings
from hpcabm.results.view import View
from hpcabm.stats.monte_carlo import Measured


@dataclass(frozen=True)
class EmulatedSolution(Solution):
    verdict: Frozen

    def _stored(self, column: str) -> np.ndarray:
        return self.view.read(EMULATOR, column)[column][0]

    @property
    def failed_its_check(self) -> bool:
        return bool(self.verdict.fault)

    @property
    def groups(self) -> int | None:
        return self.verdict.groups

    def walls(self, name: str) -> list[float]:
        return self._stored("box")[:, self.view.spec.space.names.index(name)].tolist()

    def methods(self) -> str:
        return (
            f"The loss was minimised on a polynomial emulator of degree {self._stored('degree'):.0f}, whose error was "
            "measured on fresh runs and is included in the intervals."
        )

    def notes(self) -> list[str]:
        return [
            f"All fits share the same runs, through an emulator of degree {self._stored('degree'):.0f}. Its error, at "
            f"most {self._stored('error_share').max():.2f} standard errors, is included in the intervals and is their "
            "noise."
        ]

    def warnings(self) -> list[str]:
        if not self.failed_its_check:
            return []
        return [
            f"The emulator did not pass its check, and was used all the same: {self.verdict.fault}. Allow more "
            '`refinements` in `search`, or compare with search = "cmaes".'
        ]

    def model_summary(self) -> np.ndarray:
        objective = objective_of(self.view.scenario)
        table = self.view.table(SIMULATED)
        runs = read_round(table) if table else None
        if runs is None or not (runs.good > 0).any():
            return np.full(objective.shape, np.nan)
        runs = runs[runs.good > 0]
        sums = objective.sums(datasets_of(self.view).centre, by_group=True)
        mean = np.average(runs.gather(lambda own: own.means), axis=0, weights=runs.good)
        return sums.parts(mean[None])[0].sum(axis=0).reshape(objective.shape)

    def noise_variance(self, name: str, estimate: float) -> float:
        if self.view.spec.space[name].on_bound(np.array(estimate)):  # The emulator's error does not move it there.
            return np.nan
        return self.shared_error(name, estimate) ** 2

    def shared_error(self, name: str, near: float) -> float:
        space = self.view.spec.space
        return space[name].step_at(near, float(self._stored("error")[space.names.index(name)]))

    def variance_parts(self, name: str, near: float, total: Measured) -> VarianceParts:
        noise = Measured(self.shared_error(name, near) ** 2)  # The refits are mere draws of this.
        sampling = Measured(max(total.value - noise.value, 0), total.error)
        return VarianceParts(sampling, noise, model=noise, search=Measured(0.0, 0.0), interaction=Measured(0.0, 0.0))


def solution_of(view: View[InferenceSettings]) -> Solution:
    """Say by what a store holds which solver made its fits. A direct search may have taken over."""
    table = view.table(EMULATOR)
    if table is None or not view.read(EMULATOR)["done"][0]:
        return DirectSolution(view)
    verdict = verdict_in(table)
    return EmulatedSolution(view, verdict) if verdict.used else DirectSolution(view, verdict.fault)
