"""Tests of whether two scenarios differ, and corrections for making many."""

import numpy as np
from scipy import stats

Moments = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Means, sample variances and numbers of runs."""


def welch(one: Moments, other: Moments, alpha: float, difference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the two-sided p-values, and the power to find a true `difference` at the level `alpha`."""
    (a, f, n), (b, g, m) = ((mean, variance / np.maximum(runs, 1), runs) for mean, variance, runs in (one, other))
    with np.errstate(divide="ignore", invalid="ignore"):
        freedom, error = (f + g) ** 2 / (f**2 / (n - 1) + g**2 / (m - 1)), np.sqrt(f + g)
        critical, shift = stats.t.isf(alpha / 2, freedom), np.minimum(np.abs(difference) / error, 1e3)
        p_value = np.where(error == 0, a == b, 2 * stats.t.sf(np.abs(a - b) / error, freedom))
    power = stats.nct.sf(critical, freedom, shift) + np.nan_to_num(stats.nct.sf(critical, freedom, -shift))
    return p_value, np.minimum(power, 1)


def mann_whitney(one: np.ndarray, other: np.ndarray) -> float:
    one, other = one[~np.isnan(one)], other[~np.isnan(other)]
    if not len(one) or not len(other):
        return np.nan
    return 1.0 if np.ptp(np.concatenate([one, other])) == 0 else float(stats.mannwhitneyu(one, other).pvalue)


def corrected(p_values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the p-values after Holm, and after Benjamini and Yekutieli. Both hold under any dependence."""
    holm, yekutieli = np.full((2, len(p_values)), np.nan)
    order = np.argsort(p_values)[: np.isfinite(p_values).sum()]
    if len(order):
        holm[order] = np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1)
        yekutieli[order] = stats.false_discovery_control(p_values[order], method="by")
    return holm, yekutieli
