"""From the stored runs of transient analyses to their means, and to tests between two of them."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcabm.base.errors import count
from hpcabm.stats.comparison import corrected, mann_whitney, welch
from hpcabm.stats.sequential import Sequential
from hpcabm.store.table import Table
from hpcabm.studies.base import Findings, Row, View
from hpcabm.studies.transient.settings import STAGE

HELD_VALUES = 2**25
"""Ranks need all of a quantity's runs at once. So many are held at a time."""


@dataclass(frozen=True)
class Analysis:
    quantities: list[tuple[str, int | None]]
    tracker: Sequential
    table: Table | None

    @classmethod
    def read(cls, view: View) -> "Analysis":
        """Take the runs in order, up to the first that is not done, or was cut too short for a tighter width."""
        if cls not in view.remembered:
            study, periods, table = view.spec.study, view.panel.shape[1], view.table(STAGE)
            tracker, horizons = study.tracker(periods), study.horizons(periods)
            parts = table.parts("value", "horizon") if table else ()
            for values, horizon in (row for part in parts for row in zip(part["value"], part["horizon"], strict=True)):
                if not horizon >= horizons[~tracker.closed].max(initial=0):
                    break
                tracker.take(values)
            view.remembered[cls] = cls(study.quantities(periods), tracker, table)
        return view.remembered[cls]

    def samples(self, columns: np.ndarray) -> list[np.ndarray]:
        """Return the very runs behind the means of some quantities."""
        assert self.table is not None
        values = np.concatenate([np.concatenate(part["value"])[:, columns] for part in self.table.parts("value")])
        return [own[:runs] for own, runs in zip(values.T, self.tracker.read[columns], strict=True)]


def transient_findings(view: View) -> Findings:
    study, analysis = view.spec.study, Analysis.read(view)
    tracker, rows = analysis.tracker, []
    for q, ((name, time), status) in enumerate(zip(analysis.quantities, tracker.status, strict=True)):
        mean, runs = tracker.mean[q] if tracker.runs[q] else np.nan, int(tracker.runs[q])
        ends = {"mean": mean, "lower": tracker.lower[q], "upper": tracker.upper[q], "runs": runs}
        rows.append({"output": name, "time": time, **ends, "undefined": int(tracker.read[q]) - runs, "width": status})
    baseline = next(other for other in view.others if all(other.labels.get(k) == x for k, x in study.baseline.items()))
    tests = [] if baseline is view else compare(baseline, view)
    found = Findings(split(rows, "means", "measures") | split(tests, "comparisons", "measure_comparisons"))
    found.notes.append(f"{100 * (1 - study.alpha):g}% intervals, each over the first runs that made it narrow enough.")
    for words, chosen in _doubts(rows, tracker.taken >= study.max_runs, study.max_runs):
        if chosen:
            where = [
                f"{name} at {count(n, 'time')}" if name in study.outputs else name
                for name, n in Counter(row["output"] for row in chosen).items()
            ]
            found.warnings.append(f"For {' and '.join(where)}, {words}")
    if weak := sum(row["power"] < 0.8 for row in tests):
        found.warnings.append(
            f"{count(weak, 'test')} had a power below 80%, so finding no difference there says little. "
            "Ask for a smaller delta."
        )
    return found


def _doubts(rows: list[Row], is_spent: bool, budget: int) -> list[tuple[str, list[Row]]]:
    return [
        (
            f"the budget of {count(budget, 'run')} ran out before the interval was narrow enough. Raise max_runs; the "
            "store is then extended. A mean of zero can never meet a relative width.",
            [row for row in rows if row["width"] == "missed" and is_spent],
        ),
        (
            "all runs gave the same value. That may be certain, or an exception may be rare: the interval allows for "
            "one only if the value is 0 or 1. A smaller delta or alpha makes more runs.",
            [row for row in rows if row["width"] == "no variation"],
        ),
        (
            "some runs had no value, because they failed, had stopped, or left a measure undefined. The mean is over "
            "the others, and so is conditional on that.",
            [row for row in rows if row["undefined"]],
        ),
    ]


def split(rows: list[Row], timed: str, untimed: str) -> dict[str, list[Row]]:
    others = [{key: value for key, value in row.items() if key != "time"} for row in rows if row["time"] is None]
    return {timed: [row for row in rows if row["time"] is not None], untimed: others}


def compare(baseline: View, view: View) -> list[Row]:
    """Test every quantity that both have, with the settings of `view`."""
    study, one, other = view.spec.study, Analysis.read(baseline), Analysis.read(view)
    places = {quantity: index for index, quantity in enumerate(one.quantities)}
    pairs = [(places[quantity], index) for index, quantity in enumerate(other.quantities) if quantity in places]
    if not pairs or min(one.tracker.taken, other.tracker.taken) < 2:
        return []
    i, j = np.array(pairs).T
    a, b = ((t.mean[k], t.variance[k], t.runs[k]) for t, k in ((one.tracker, i), (other.tracker, j)))
    names = np.array([other.quantities[index][0] for index in j])
    given = study.difference if isinstance(study.difference, dict) else dict.fromkeys(names.tolist(), study.difference)
    widths = study.widths(names.tolist()).allowed(a[0])
    p_values, power = welch(
        a, b, study.alpha, np.array([given.get(n) or w for n, w in zip(names, widths, strict=True)])
    )
    ranks: list[float] = []
    step = max(HELD_VALUES // max(one.tracker.taken, other.tracker.taken), 1)
    for first in range(0, len(i), step):
        ranks += map(mann_whitney, one.samples(i[first : first + step]), other.samples(j[first : first + step]))
    chosen, (holm, yekutieli) = p_values if study.test == "welch" else np.array(ranks), np.empty((2, len(i)))
    for name in set(names):
        holm[names == name], yekutieli[names == name] = corrected(chosen[names == name])
    columns: dict[str, Any] = {
        "difference": np.where(a[2] * b[2], b[0] - a[0], np.nan),
        "p_value": p_values,
        "power": power,
        "p_mann_whitney": ranks,
    }
    columns |= {"p_holm": holm, "p_by": yekutieli}
    return [
        {"output": other.quantities[index][0], "time": other.quantities[index][1]}
        | {name: values[k] for name, values in columns.items()}
        for k, index in enumerate(j)
    ]
