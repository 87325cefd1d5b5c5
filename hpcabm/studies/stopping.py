"""What the studies share in which the user states a precision, and a stopping rule decides how much to run."""

import json
import math
from typing import Annotated, Any, ClassVar, TypeVar

import numpy as np
from pydantic import Field

from hpcabm.base.errors import SettingError, count, suggest
from hpcabm.base.jsonable import as_json
from hpcabm.base.streams import stream
from hpcabm.job.scenario import Scenario
from hpcabm.job.settings import ALPHA, OutputSettings
from hpcabm.results.findings import Row
from hpcabm.simulation.outlook import Outlook
from hpcabm.simulation.simulator import Simulator
from hpcabm.stats.sequential import FEWEST_RUNS, FirstRule, Precision, Sequential, Widths
from hpcabm.store.table import Table
from hpcabm.studies.study import Study

Width = Annotated[float, Field(gt=0)]
RULE = {"stopping_rule": 2}
"""An attribute of a table of runs. A report applies the rule again, so it must know which one the runs were made by."""
RUN_AGAIN = "Run the job again into this store, or resume it: only what is needed is made."
EXTEND = "Raise max_runs or lower delta: the store is then extended under the present rule."
_DELTA = "the full width of an interval, above 0, or a table with one for each output"


class PrecisionSettings(OutputSettings):
    alpha: float = Field(0.05, gt=0, le=0.5, description=ALPHA)
    """One minus the confidence level: 0.05 gives 95% intervals. MultiVeStA's `-a`."""
    delta: Width | dict[str, Width] | None = Field(None, description=_DELTA)
    """The full width that an interval may have: one number, or a table with one for each output and measure.
    Default: required, unless the amount of work is fixed."""
    relative: bool | list[str] = Field(
        False, description="true, false, or a list of the outputs whose delta is a share of the mean"
    )
    """Whether `delta` is a share of the size of the mean: for all that is estimated, or for a list of outputs, or of
    a query's properties by their texts."""
    block: int = Field(20, ge=2)
    """The runs between two looks at the intervals. MultiVeStA's `-bs`."""
    compares_with_data = False

    def widths(self, names: list[str]) -> Widths:
        """Without a `delta`, nothing is ever precise enough."""
        deltas = [self.delta[name] if isinstance(self.delta, dict) else self.delta or np.nan for name in names]
        relative = [name in self.relative if isinstance(self.relative, list) else self.relative for name in names]
        return Widths(np.array(deltas, np.float64), np.array(relative, bool))

    def check_widths(self, names: list[str]) -> None:
        if self.delta is None:
            raise SettingError(("study", "delta"), f"this key is missing. Add it: {_DELTA}.")
        for key, given in (("delta", self.delta), ("relative", self.relative)):
            for name in set(given) - set(names) if isinstance(given, dict | list) else ():
                raise SettingError(("study", key), f"{name!r} is not among the outputs. {suggest(name, names)}")
        for name in set(names) - set(self.delta) if isinstance(self.delta, dict) else ():
            raise SettingError(("study", "delta"), f"give a width for {name!r} too.")


Own = TypeVar("Own", bound=PrecisionSettings)


class PrecisionStudy(Study[Own]):
    tightening: ClassVar = ("delta", "alpha")

    def may_grow(self, name: str, was: Any, now: Any) -> bool:
        return None not in (was, now) and bool(now < was if name in self.tightening else now > was)

    def outlook(self, scenario: Scenario[Own]) -> Outlook:
        return Outlook(None, until="its intervals are narrow enough")

    def cost_range(self, scenario: Scenario[Own]) -> tuple[float, float]:
        most = self.most_runs(scenario)
        return min(row_runs(scenario), most), most

    def with_first_round(self, scenario: Scenario[Own], runs: int) -> Scenario[Own]:
        return scenario.with_study(block=min(runs, scenario.spec.study.block))

    def with_outputs(self, scenario: Scenario[Own]) -> Scenario[Own]:
        scenario.refuse_ranges()
        outputs = scenario.named_outputs()
        if not outputs:
            raise SettingError(("study",), 'say which of the model\'s outputs to analyse. Add outputs = ["name"].')
        return scenario.with_study(outputs=outputs)


def rule_to_follow(simulator: Simulator, stage: str) -> type[Sequential]:
    """The same job gives the same numbers, so a store keeps its rule until more is asked of it."""
    if rule_of(simulator.tables.get(stage)) is Sequential:
        return Sequential
    history = simulator.tables.ledger.store.describe()["history"]
    changed = [key for event in history for key in event.get("changes", ())]
    is_extended = any(key.startswith(("study.delta", "study.alpha", "study.max_runs", "study.runs")) for key in changed)
    return Sequential if is_extended else FirstRule


def attributes_of_rule(rule: type[Sequential]) -> dict[str, int]:
    return RULE if rule is Sequential else {}


def rule_of(table: Table | None) -> type[Sequential]:
    return FirstRule if table and not RULE.keys() <= table.attributes.keys() else Sequential


def closed_too_soon(reported: Sequential, present: Sequential) -> np.ndarray:
    """Say which intervals of an earlier rule the present one, given the same runs, does not bear out."""
    width = reported.upper - reported.lower
    due = present.upper - present.lower
    return (reported.closed & (~present.closed | (present.read > reported.read))) | (due > 1.001 * width)


def likely_total(tracker: Sequential, wanted: np.ndarray | slice = slice(None)) -> float:
    """Guess how many runs the `wanted` quantities will have taken when all are precise enough.

    The largest of many noisy needs overstates the true one. So their logarithms are shrunk to their mean, by the share
    of their spread that the noise of a variance from so few runs explains.
    """
    needed = tracker.needed()[wanted][~tracker.closed[wanted]]
    if not len(needed):
        return tracker.taken
    logs = np.log(np.maximum(needed, 1))
    noise = 2 / max(tracker.taken - 1, 1)
    spread = logs.var(ddof=1) if len(logs) > 1 else 0
    kept = 1 - noise / spread if spread > noise else 0
    likely = math.exp(logs.mean() + kept * (logs.max() - logs.mean()))
    return min(max(likely, tracker.taken + 1, FEWEST_RUNS), tracker.budget)


def own_stream(scenario: Scenario, purpose: str) -> int:
    """Tests between scenarios need independent runs, also between stores with one seed and other settings."""
    return stream(scenario.spec.seed, purpose, scenario.index, json.dumps(as_json(scenario.params), sort_keys=True))


def row_runs(scenario: Scenario[PrecisionSettings]) -> int:
    """Return the runs in a row of a table: a block of them, in whole groups of lanes."""
    return math.ceil(scenario.spec.study.block / scenario.model.lanes) * scenario.model.lanes


def reasons_to_warn(rows: list[Row], is_spent: bool, budget: int) -> list[tuple[str, list[Row]]]:
    """Return the end of each warning about means, with the rows that it holds for."""
    return [
        (
            f"the budget of {count(budget, 'run')} ran out before the interval was narrow enough. Raise max_runs; the "
            "store is then extended. A mean of zero can never meet a relative width.",
            [row for row in rows if row.get("width") == Precision.MISSED and is_spent],
        ),
        (
            "all runs gave the same value. That may be certain, or an exception may be rare: the interval allows for "
            "one only if the value is 0 or 1. A larger `block` makes more runs.",
            [row for row in rows if row.get("width") == Precision.NO_VARIATION],
        ),
        (
            "some runs had no value, because they failed, had stopped, or left a measure undefined. The mean is over "
            "the others, and so is conditional on that.",
            [row for row in rows if row.get("undefined")],
        ),
    ]
