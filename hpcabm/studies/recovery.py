"""What a Monte Carlo study's figures say about one parameter, in plain words."""

import math

import numpy as np

from hpcabm.base.errors import count
from hpcabm.studies.base import Grade, Row, Verdict, View

WELL, ROUGHLY = 0.2, 0.5
"""Limits on the RMSE, as a share of the true value or, if that is less, of a blind guess's RMSE."""
CLEAR = 2.58
"""Standard errors that make a figure differ from its target, at the 1% level."""


def judge(view: View, row: Row, datasets: int) -> Verdict:
    truth, rmse = row["truth"], row["rmse"]
    if datasets < 2:
        found = "" if np.isnan(row["estimate"]) else f" On one data set, the estimate was {row['estimate']:.3g}."
        return Verdict("unknown", "Not judged", f"That takes fits of fresh data sets. The truth is {truth:.3g}.{found}")
    blind = math.sqrt(np.mean((view.spec.ranges[row["parameter"]].values(np.linspace(0, 1, 201)) - truth) ** 2))
    size = rmse / min(abs(truth) or blind, blind)
    grade: Grade = "good" if size <= WELL else "fair" if size <= ROUGHLY else "poor"
    headline = "Recovered " + {"good": "well", "fair": "roughly", "poor": "poorly"}[grade]
    sentences = [f"Estimates miss the true {truth:.3g} by about {rmse:.3g} (RMSE over {count(datasets, 'data set')})."]
    sentences.append(f"They are too {_bias_words(row)} on average." if _is_biased(row) else "No bias shows.")
    if rmse >= blind:
        sentences.append("A blind guess within the search range would do as well.")
    if not np.isnan(row["coverage"]):
        sentences.append(f"{_level(view):.0%} intervals hold the truth {row['coverage']:.0%} of the time.")
        if _undercovers(view, row):
            grade, headline = "poor", f"{headline}; intervals too narrow"
    return Verdict(grade, headline, " ".join(sentences))


def warn(view: View, row: Row, fresh: np.ndarray) -> list[str]:
    name, warnings = row["parameter"], []
    if _is_biased(row):
        warnings.append(f"The estimator of {name} is biased: too {_bias_words(row)}. Try more blocks, runs or moments.")
    if _undercovers(view, row):
        warnings.append(
            f"The {_level(view):.0%} intervals of {name} hold the truth only {row['coverage']:.0%} of the time. "
            "Do not publish them at that level: try other moments or weights, or more blocks."
        )
    if 10 * (stuck := int(view.spec.ranges[name].on_bound(fresh).sum())) > len(fresh):
        warnings.append(
            f"{name} lands on a bound in {stuck} of {count(len(fresh), 'fresh data set')}, so the range flatters its "
            "bias and RMSE. Widen the range, or add moments."
        )
    return warnings


def _level(view: View) -> float:
    return float(1 - view.spec.study.alpha)


def _is_biased(row: Row) -> bool:
    """Whether the bias is both clear and more than a tenth of the RMSE."""
    return bool(abs(row["bias"]) > max(CLEAR * row["bias_error"], row["rmse"] / 10))


def _bias_words(row: Row) -> str:
    return f"{'high' if row['bias'] > 0 else 'low'} by {abs(row['bias']):.2g}"


def _undercovers(view: View, row: Row) -> bool:
    return bool(row["coverage"] + CLEAR * row["coverage_error"] < _level(view))
