"""Runs that are wanted one by one, as block sums, and not for their average."""

import json
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcabm.engine.work import Payload
from hpcabm.stats.summaries import unequal_summaries
from hpcabm.store.table import NO_RUNS
from hpcabm.studies.scenario import Scenario
from hpcabm.studies.simulation import EXAMPLES, Sample, Simulation


def runs_at_a_point(scenario: Scenario) -> int:
    """Two runs show the noise at a point. A compiled model makes more in the same time."""
    return max(scenario.model.lanes, 2)


@dataclass
class Probes:
    """Asks for runs on behalf of one routine, and keeps the account of them."""

    sample: Sample
    shape: tuple[int, int]
    keep: bool = False
    answers: list[Payload] = field(default_factory=list)

    def at(
        self, params: Sequence[dict[str, Any]], stream: int, firsts: Sequence[int], runs: int
    ) -> Generator[list[Simulation], list[Payload], np.ndarray]:
        """Return (points, runs, groups, sums), with NaN where a run failed. Points with one first run share noise."""
        pairs = zip(params, firsts, strict=True)
        answers = yield [Simulation(self.sample, one, stream, n, n + runs, True, self.keep) for one, n in pairs]
        sums = np.full((len(answers), runs, *self.shape), np.nan)
        for found, answer in zip(sums, answers, strict=True):
            if "sums" in answer:
                if answer["sums"].shape[1] != found[0].size:
                    raise unequal_summaries(found[0].size, answer["sums"].shape[1])
                found[~answer["failed"]] = answer["sums"].reshape(-1, *self.shape)
        self.answers += [{name: value for name, value in answer.items() if name != "sums"} for answer in answers]
        return sums

    def account(self, before: Payload = NO_RUNS) -> Payload:
        """Return the columns that count runs and failures, on top of those in `before`."""
        failures = json.loads(before["failures"]) + [failure for a in self.answers for failure in a["failures"]]
        return before | {
            "model_runs": before["model_runs"] + sum(len(answer["failed"]) for answer in self.answers),
            "failed_runs": before["failed_runs"] + sum(int(answer["failed"].sum()) for answer in self.answers),
            "failures": json.dumps(failures[:EXAMPLES]),
        }
