"""A parameter's interval from its replicates, and the words for how it was made."""

import numpy as np

from hpcabm.base.errors import count
from hpcabm.stats.bootstrap import interval, stretch_for
from hpcabm.studies.base import View
from hpcabm.studies.shared.verdict import Emulation


def interval_of(
    view: View, name: str, estimate: float, draws: np.ndarray, stretches: np.ndarray
) -> tuple[float, float]:
    """A calibrated interval is the percentile one, widened about its middle on the scale of the search."""
    study, range_ = view.spec.study, view.spec.ranges[name]
    if study.interval != "calibrated":
        return interval(estimate, draws, study.alpha, study.interval, study.sides)
    ends = np.array(interval(estimate, draws, study.alpha, "percentile", study.sides))
    middle, closed = range_.shares(np.median(draws)), np.isfinite(ends)
    reach = (range_.shares(ends[closed]) - middle) * stretch_for(len(draws), study.alpha, study.sides, stretches)
    if study.bootstrap == "parametric" and not view.spec.targets and not range_.on_bound(np.array(estimate)):
        # The replicates miss their truth, the estimate, as that misses its own: the bias is in them twice.
        middle += 2 * (range_.shares(np.array(estimate)) - middle)
    ends[closed] = range_.values(np.clip(middle + reach, 0, 1))
    return float(ends[0]), float(ends[1])


def interval_note(view: View, replicates: int) -> list[str]:
    if replicates < 2:
        return []
    study, blocks, strata = view.spec.study, len(view.panel.names), view.panel.strata.max() + 1
    kind = "intervals" if study.sides == "both" else f"{study.sides} bounds"
    head = f"{100 * (1 - study.alpha):g}% {study.interval} {kind} from"
    if view.spec.targets:
        return [
            f"{head} {count(replicates, 'draw')} of the targets, as independent and normal with their standard errors."
        ]
    if study.bootstrap == "parametric":
        return [
            f"{head} a parametric bootstrap: {count(replicates, 'data set')} simulated at the estimate, in place of "
            f"resamples of {count(blocks, 'block')}. They hold only as far as the model is true."
        ]
    emulation, drawn = Emulation.read(view), count(blocks, "block")
    if emulation and emulation.used and emulation.groups < blocks:
        drawn += f" in {emulation.groups} groups"
    return [f"{head} {count(replicates, 'resample')} of {drawn}{f' within {strata} strata' if strata > 1 else ''}."]
