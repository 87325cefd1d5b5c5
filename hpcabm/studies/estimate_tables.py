"""From the stored fits of an `estimate` study to its tables."""

import numpy as np

from hpcabm.base.errors import precisely
from hpcabm.search.space import Range
from hpcabm.studies import doubts
from hpcabm.studies.base import Findings, Row, Verdict, View
from hpcabm.studies.diagnoses import Diagnoses
from hpcabm.studies.fits import Fits
from hpcabm.studies.intervals import interval_note, interval_of
from hpcabm.studies.shared.verdict import emulator_error, emulator_notes, is_emulated


def estimate_findings(view: View) -> Findings:
    ranges, estimator = view.spec.ranges, view.spec.estimator
    assert estimator is not None
    main, bootstrap, refits = (Fits.read(view, stage) for stage in ("estimate", "bootstrap", "refit"))
    estimate = main.estimates[0] if len(main.estimates) else np.full(len(ranges), np.nan)
    draws, same_data = bootstrap.estimates, np.concatenate([main.estimates, refits.estimates])
    covariance = np.full((len(ranges), len(ranges)), np.nan)
    if len(draws) > 1:
        covariance = np.atleast_2d(np.cov(draws - draws[0], rowvar=False))
    general = doubts.about_fits(view, main, bootstrap) + doubts.about_resampling(view)
    diagnoses = Diagnoses(view, estimate)
    general += diagnoses.about_fit()
    rows, warnings, verdicts = [], general + diagnoses.about_identification(), {}
    for i, (name, range_) in enumerate(ranges.items()):
        ends = (np.nan, np.nan)
        if len(draws) > 1:
            ends = interval_of(view, name, estimate[i], draws[:, i], diagnoses.stretch(0, i))
        stuck = is_emulated(view) and range_.on_bound(estimate[i])
        noise = emulator_error(view, name, estimate[i]) ** 2
        if np.isnan(noise) and len(same_data) > 1:
            noise = float(np.var(same_data[:, i], ddof=1))
        row: Row = {
            "parameter": name,
            "estimate": estimate[i],
            "std_error": np.sqrt(covariance[i, i]),
            "lower": ends[0],
            "upper": ends[1],
            "range_low": range_.range[0],
            "range_high": range_.range[1],
            "noise_share": noise / covariance[i, i] if covariance[i, i] > 0 and not stuck else np.nan,
            **_significance(estimate[i], ends, range_, estimator.has_lasso, name in diagnoses.open),
        }
        rows.append(row)
        own = doubts.about_parameter(view, row, draws[:, i]) + diagnoses.about_stretch(name)
        warnings += own
        verdicts[name] = _in_words(view, row, bool(own or general))
    tables = {
        "estimates": rows,
        "covariance": [
            {"parameter": a, "other": b, "covariance": covariance[i, j]}
            for i, a in enumerate(ranges)
            for j, b in enumerate(ranges)
        ],
        "identification": diagnoses.identification(),
        "validity": [diagnoses.validity() | {"loss": main.losses[0] if len(main.losses) else np.nan}],
    }
    notes = [*interval_note(view, len(draws)), *emulator_notes(view), *diagnoses.notes()]
    return Findings(tables, warnings, notes, verdicts)


def _in_words(view: View, row: Row, doubted: bool) -> Verdict:
    if np.isnan(row["estimate"]):
        return Verdict("unknown", "No estimate", "The fit of the data has not given one.")
    value, lower, upper = (precisely(row[name], row["std_error"]) for name in ("estimate", "lower", "upper"))
    span = f"from {row['range_low']:g} to {row['range_high']:g}"
    if np.isnan(row["std_error"]):
        return Verdict("unknown", f"Estimated at {value}", f"It was searched {span}, and has no interval.")
    where = {"both": f"between {lower} and {upper}", "lower": f"above {lower}", "upper": f"below {upper}"}
    meaning = {
        "significant": "It differs significantly from zero.",
        "not significant": "It cannot be told from zero.",
        "no verdict: lasso penalty": "Under a lasso, nothing follows about its significance.",
        "no verdict: not identified": "But the moments do not pin it down, so do not rely on that.",
        "no verdict: on a bound": "The estimate lies on a bound, so the data have not pinned it down.",
    }.get(row["verdict"], "The range excludes zero, so its significance says nothing.")
    study = view.spec.study
    text = (
        f"With {100 * (1 - study.alpha):g}% confidence it lies {where[study.sides]}; it was searched {span}. {meaning}"
    )
    if row["verdict"].endswith("identified"):
        return Verdict("poor", "Not identified", text)
    if row["verdict"].endswith("bound"):
        return Verdict("poor", f"On a bound, at {value}", text)
    return Verdict("fair" if doubted else "good", f"Estimated at {value}", text + " See the warnings." * doubted)


def _significance(estimate: float, ends: tuple[float, float], range_: Range, lasso: bool, is_open: bool) -> Row:
    low, high = range_.range
    significant = None
    if np.isnan([estimate, *ends]).any():
        verdict = "no verdict: no interval"
    elif lasso:
        verdict = "no verdict: lasso penalty"
    elif is_open:
        verdict = "no verdict: not identified"
    elif range_.on_bound(np.array(estimate)):
        verdict = "no verdict: on a bound"
    elif ends[0] <= 0 <= ends[1]:
        significant, verdict = False, "not significant"
    elif low > 0 or high < 0:
        significant, verdict = True, "significant only because the range excludes 0"
    else:
        significant, verdict = True, "significant"
    return {"significant": significant, "verdict": verdict}
