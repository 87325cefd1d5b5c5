"""How many points each round of an emulator's design has."""

from typing import NamedTuple

from hpcabm.inference.method import Fitted
from hpcabm.inference.moments.emulated.rounds import row_points, whole_rows, whole_runs
from hpcabm.inference.moments.settings import moment_settings
from hpcabm.simulation.single_runs import runs_at_a_point

MOST_LOCATING = 16
NOISE_RUNS = 128
ROOMY = 0.7
"""The full design is made if it takes no more than this share of the budget."""


class DesignSize(NamedTuple):
    locating: int
    """The points of a round that narrows the box."""
    refining: int
    """Those of the first round inside it."""
    places: int
    """Where a check makes a row of runs."""
    is_small: bool = False

    @property
    def locating_rounds(self) -> int:
        """How many it usually takes."""
        return 2 if self.is_small else 3


def design_size(scenario: Fitted) -> DesignSize:
    """Where blocks are resampled, a tight budget gets a small design. It must pass the same check."""
    dimensions = len(scenario.spec.space)
    each = runs_at_a_point(scenario)
    locating = whole_rows(scenario, max(32 * max(dimensions, 2), 256 / each))
    refining = whole_rows(scenario, max((1500 + 1000 * dimensions) / each, 64 * dimensions))
    full = DesignSize(locating, refining, places=16)
    budget = scenario.spec.study.runs_for_method
    if scenario.spec.study.bootstrap != "blocks" or not budget or _runs(scenario, full) <= ROOMY * budget:
        return full
    small = DesignSize(whole_rows(scenario, max(16 * dimensions, 256 / each)), 0, places=8, is_small=True)
    half_of_budget = budget / 2 - _runs(scenario, small)
    wanted = max(half_of_budget / each, 350 * dimensions / each, 32 * dimensions)
    return small._replace(refining=min(whole_rows(scenario, wanted), refining))


def usual_design_runs(scenario: Fitted) -> int:
    """Return about how many runs an emulator takes that passes its first check."""
    return _runs(scenario, design_size(scenario))


def most_design_runs(scenario: Fitted) -> int:
    size = design_size(scenario)
    refinements = moment_settings(scenario.spec).emulator.refinements
    refining = size.refining * 2 ** (refinements - 1)
    points = MOST_LOCATING * size.locating + refining + (1 + refinements * size.places) * row_points(scenario)
    return points * runs_at_a_point(scenario) + whole_runs(scenario, NOISE_RUNS)


def _runs(scenario: Fitted, size: DesignSize) -> int:
    points = size.locating_rounds * size.locating + size.refining + size.places * row_points(scenario)
    return points * runs_at_a_point(scenario)
