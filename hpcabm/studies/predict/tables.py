"""The tables of a prediction, and what they say in words."""

import numpy as np

from hpcabm.base.errors import count, precisely
from hpcabm.results.findings import Findings, Grade, Row, Verdict
from hpcabm.results.times import period_in_words
from hpcabm.results.view import View
from hpcabm.stats.forecast import crps
from hpcabm.stats.series import mean_of, quantiles_of
from hpcabm.studies.predict.prediction import NEGLIGIBLE, Prediction
from hpcabm.studies.predict.settings import PredictSettings

POOR_COVERAGE = 0.25
"""A band that holds this much less than its level is said to miss the data."""


def predict_findings(view: View[PredictSettings]) -> Findings:
    study = view.spec.study
    found = Findings({"predictions": [], "effects": [], "scores": []})
    found.warnings += [f"Of the estimate in {study.source.store}: {text}" for text in study.source.warnings]
    prediction = Prediction(view)
    if prediction.repeats < 2:
        return found
    found.notes.append(
        f"{count(prediction.repeats, 'run')} at each of {count(study.draws, 'draw')} from {study.source.store}. A band "
        f"holds {100 * (1 - study.alpha):g}% of new runs, and includes the error of the estimate."
    )
    _add_predictions(prediction, found)
    if prediction.is_baseline:
        _add_scores(prediction, found)
    else:
        _add_effects(prediction, found)
    return found


def _ends(prediction: Prediction, values: np.ndarray) -> np.ndarray:
    tail = prediction.study.alpha / 2
    return quantiles_of(values, [tail, 1 - tail])


def _add_predictions(prediction: Prediction, found: Findings) -> None:
    runs = prediction.new_runs
    columns = zip(prediction.quantities, mean_of(runs, 0), *_ends(prediction, runs), prediction.observed, strict=True)
    for (output, time), mean, lower, upper, observed in columns:
        row = {"output": output, "time": time, "mean": mean, "lower": lower, "upper": upper, "observed": observed}
        found.tables["predictions"].append(row)
        if time is None and prediction.is_baseline and np.isfinite(mean):
            mean, lower, upper = (precisely(value, upper - lower) for value in (mean, lower, upper))
            text = f"{100 * (1 - prediction.study.alpha):g}% of new runs give between {lower} and {upper}."
            found.verdicts[output] = Verdict("unknown", f"Expected to be {mean}", text)
    _, unlike, kept = prediction.continued
    if prediction.is_seen.any() and prediction.study.measures and prediction.baseline.panel.shape[2] > 1:
        found.warnings.append(
            "A forecast is of the units' mean, and so has no measures. Let the model return what you measure as an "
            "output, or set seen = 0."
        )
    if kept:
        seen = f"{'up to ' * bool(np.ptp(prediction.seen))}{count(prediction.seen.max(), 'period')}"
        found.notes.append(
            f"The forecast goes on from the first {seen} of the data. Of each draw's runs it takes the "
            f"{min(kept)}{' or more' * (len(set(kept)) > 1)} whose past is most like theirs, "
            "and adjusts them."
        )
    if unlike:
        names = prediction.baseline.panel.names
        where = f" in block {', '.join(names[block] for block in unlike[:5])}" * (len(names) > 1)
        found.warnings.append(
            f"There is no forecast{where}, because no run comes near the periods that were seen. The model does not "
            "fit them: mend it. With seen = 0, runs start from the first period."
        )
    is_known = ~np.isnan(runs)
    partly = is_known.any(axis=0) & ~is_known.all(axis=0)
    if names_lacking := dict.fromkeys(prediction.quantities[k][0] for k in np.flatnonzero(partly)):
        found.warnings.append(
            f"For {' and '.join(names_lacking)}, some runs had no value, because they failed, had stopped, or left a "
            "measure undefined. The results are over the others, and so are conditional on that."
        )


def _add_scores(prediction: Prediction, found: Findings) -> None:
    study = prediction.study
    data = prediction.data
    paths = np.concatenate(prediction.continued.paths)
    time = np.arange(data.shape[2])
    is_copied = (time == 0) & (mean_of(np.abs(paths[..., :1] - data[..., :1]), 0) == 0)  # From `block.initial`.
    scored = ~np.isnan(data) & ~prediction.is_seen & ~is_copied & ~np.isnan(paths).all(axis=0)
    if not scored.any():
        return
    held_out = scored & (time >= np.array(study.source.fitted)[:, None])
    what = "held-out value" if held_out.any() else "value"
    if not held_out.any():
        found.warnings.append(
            "The estimate was fitted to these very data, so the scores flatter the model. Hold some out of it with "
            "`where` under [data]. That does not concern predictions or effects."
        )
    for o, output in enumerate(study.outputs):
        cells = (held_out if held_out.any() else scored)[o]
        if not cells.any():
            continue
        runs, observed = paths[:, o][:, cells], data[o][cells]
        lower, upper = _ends(prediction, runs)
        held = (lower <= observed) & (observed <= upper)
        score = np.mean([crps(own[~np.isnan(own)], value) for own, value in zip(runs.T, observed, strict=True)])
        found.tables["scores"].append({"output": output, "coverage": held.mean(), "crps": score, "values": len(held)})
        misses = held.mean() < 1 - study.alpha - POOR_COVERAGE
        grade: Grade = "poor" if misses else "good" if held_out.any() else "fair"
        headline = f"The {100 * (1 - study.alpha):g}% band holds {held.sum():,} of {count(len(held), what)}"
        text = f"The score, which is like a mean absolute error, is {precisely(float(score))}."
        found.verdicts[output] = Verdict(grade, headline, text)


def _add_effects(prediction: Prediction, found: Findings) -> None:
    study = prediction.study
    effect = prediction.effect
    baseline = prediction.expected_baseline
    keeps_sign = (np.fmin.reduce(baseline.draws) > 0) | (np.fmax.reduce(baseline.draws) < 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        is_rounding = effect.noise <= (1e-12 * (np.abs(effect.mean) + np.abs(baseline.mean))) ** 2
        in_per_cent = np.where(keeps_sign, 100, np.nan)
        columns = {"effect": effect.mean, **dict(zip(("lower", "upper"), _ends(prediction, effect.draws), strict=True))}
        columns["percent"] = in_per_cent * effect.mean / np.abs(baseline.mean)
        ratios = in_per_cent * effect.draws / np.abs(baseline.draws)
        is_never_negative = np.fmin.reduce(prediction.new_runs) >= 0
        ratios = np.maximum(ratios, np.where(is_never_negative, -100, -np.inf))  # Smoothing can overshoot.
        columns["percent_lower"], columns["percent_upper"] = _ends(prediction, ratios)
        columns["noise_share"] = np.where(is_rounding, 0, effect.noise / effect.variance)
    rows: list[Row] = [
        {"output": output, "time": time} | {name: values[k] for name, values in columns.items()}
        for k, (output, time) in enumerate(prediction.quantities)
    ]
    found.tables["effects"] = rows
    found.notes.append(
        "An effect is the expected difference from the baseline, on the same draws and random numbers. Its interval "
        "is the error of the estimate, and not the scatter of single runs."
    )
    shares = prediction.noise_shares()
    for name in [*study.measures, *study.outputs]:
        if own := [row for row in rows if row["output"] == name and np.isfinite(row["effect"])]:
            is_doubted = shares[name] > study.noise or bool(study.source.warnings)
            found.verdicts[name] = _in_words(prediction, max(own, key=lambda row: abs(row["effect"])), is_doubted)
    if noisy := [f"{name} ({share:.0%})" for name, share in shares.items() if share > study.noise]:
        found.warnings.append(
            f"Simulation noise is over {study.noise:.0%} of the variance of the effects on {' and '.join(noisy)}. The "
            "intervals include it. Raise max_runs to narrow them; the store is then extended."
        )


def _in_words(prediction: Prediction, row: Row, is_doubted: bool) -> Verdict:
    if row["lower"] == row["upper"] == 0:
        return Verdict("good", "No effect", "Every run is the same as the baseline's.")
    spread = row["upper"] - row["lower"]
    size, lower, upper = (precisely(value, spread) for value in (abs(row["effect"]), row["lower"], row["upper"]))
    headline = f"{'Higher' if row['effect'] > 0 else 'Lower'} than the baseline by {size}"
    if np.isfinite(row["percent"]):
        headline += f", or {abs(row['percent']):.3g}%"
    if row["time"] is not None:
        headline += f", in {period_in_words(prediction.baseline.panel, row['time'])}, where the effect is largest"
    study = prediction.study
    text = f"With {100 * (1 - study.alpha):g}% {study.source.certainty} the effect lies between {lower} and {upper}"
    text += ", so its sign is not known." if row["lower"] <= 0 <= row["upper"] else "."
    text += f" Simulation noise is {row['noise_share']:.0%} of that variance"
    noise = np.sqrt(prediction.effect.noise[prediction.quantities.index((row["output"], row["time"]))])
    is_negligible = row["noise_share"] > study.noise and noise <= NEGLIGIBLE * abs(row["effect"])
    text += f", but under {NEGLIGIBLE:.0%} of the effect." if is_negligible else "."
    return Verdict("fair" if is_doubted else "good", headline, text)
