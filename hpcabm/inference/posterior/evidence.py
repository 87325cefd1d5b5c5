"""The runs that a round learns from, as a worker reads them from the store."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from hpcabm.inference.datasets import Dataset
from hpcabm.inference.method import FEWEST_BLOCKS, Fitted
from hpcabm.inference.posterior.features import Features, features_of
from hpcabm.inference.posterior.runs import round_stage
from hpcabm.stats.posterior.learner import Training
from hpcabm.stats.posterior.mixture import Mixture, fit_mixture
from hpcabm.store.table import Table

FEWEST_TO_LEARN = 40
STEERED_RUNS = 1000
"""Until the posterior has this many runs of its own, it also learns from those of a method that came before."""
MOST_REUSED = 4000
PROPOSAL = {
    "proposal_weight": ("component",),
    "proposal_mean": ("component", "parameter"),
    "proposal_factor": ("component", "parameter", "other"),
}
"""The columns that say where the next round's runs go. Spare components have no weight."""


def learned_stage(number: int) -> str:
    return f"learned_{number}"


@dataclass(frozen=True)
class Evidence:
    """It is small enough to travel."""

    folder: Path
    """That of the scenario's tables."""
    first: Dataset
    sizes: tuple[int, ...]
    """The runs of each round so far."""
    earlier: tuple[str, ...] = ()
    """The stages of an emulator that was given up."""
    is_last: bool = False
    """Whether the latest round gives the result, and does not just steer."""

    @property
    def basis(self) -> dict[str, int]:
        """What a table that follows from it was made under."""
        return {"runs": self.runs, "is_last": self.is_last}

    @property
    def runs(self) -> int:
        return sum(self.sizes)

    def proposal(self, number: int, parameters: int) -> Mixture:
        """Return what the runs of a round are drawn from."""
        if number == 1:
            return Mixture.standard(parameters)
        stored = Table(self.folder / learned_stage(number - 1)).read(*PROPOSAL)
        used = stored["proposal_weight"][0] > 0
        return Mixture(*(stored[name][0, used] for name in PROPOSAL))


class Drawn(NamedTuple):
    source: Mixture
    probits: np.ndarray
    features: np.ndarray


class Lesson(NamedTuple):
    training: Training | None
    """`None` if too few runs are good."""
    design: Mixture
    """What all runs together were drawn from."""
    region: Mixture
    """The latest proposal. Runs outside its region are left out."""


def read_lesson(scenario: Fitted, evidence: Evidence) -> Lesson:
    """Use it through `Scenario.recall`."""
    features = scenario.recall(features_of, evidence.first)
    parameters = len(scenario.spec.space)
    rounds = []
    for number, size in enumerate(evidence.sizes, 1):
        stored = Table(evidence.folder / round_stage(number)).read("probits", "features")
        probits, values = (np.concatenate(stored[name])[:size] for name in ("probits", "features"))
        rounds.append(Drawn(evidence.proposal(number, parameters), probits, values))
    region = rounds[-1].source
    if evidence.runs < STEERED_RUNS and not evidence.is_last:
        rounds += _earlier_runs(evidence, features)
    design = Mixture.joined([own.source for own in rounds], [len(own.probits) for own in rounds])
    probits = np.concatenate([own.probits for own in rounds])
    values = features.like_data(np.concatenate([own.features for own in rounds]))
    used = np.isfinite(values).all(axis=1) & region.holds(probits)
    del rounds, stored  # The features of all runs are large, and learning makes copies of them.
    values = values[used]
    if len(values) < FEWEST_TO_LEARN:
        return Lesson(None, design, region)
    # Many real blocks stray further than any run. Resampling allows for that, and the scatter would count it again.
    with_scatter = len(scenario.panel.names) < FEWEST_BLOCKS
    return Lesson(Training.of(values, probits[used], with_scatter=with_scatter), design, region)


def _earlier_runs(evidence: Evidence, features: Features) -> list[Drawn]:
    """Take one kept run from each point of an emulator's design.

    A fitted mixture stands in for that design. It is only near it, so these runs steer and never give the result.
    """
    found: list[Drawn] = []
    for stage in evidence.earlier:
        table = Table(evidence.folder / stage)
        points = np.concatenate(table.read("share_of_range")["share_of_range"])
        room = MOST_REUSED - sum(len(own.probits) for own in found)
        if table.runs is None or not room or len(np.unique(points, axis=0)) < len(points) / 2:
            continue
        batch = table.attributes["batch"]
        each = batch * table.rows // len(points)
        points = points[:room]
        starts = range(0, len(points) * each, batch)
        values = np.concatenate([features(table.runs.read((), start, start + batch)[::each]) for start in starts])
        probits = ndtri(points.clip(1e-4, 1 - 1e-4))
        found.append(Drawn(fit_mixture(probits, 2), probits, values[: len(points)]))
    return found
