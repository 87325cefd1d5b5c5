"""The block bootstrap: resamples, and intervals from their estimates (Zosh et al. 2025, section 7.3)."""

import math
from fractions import Fraction

import numpy as np


def resample(strata: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw as many blocks from each stratum as it has, and return how often each block was drawn."""
    members = np.argsort(strata, kind="stable")
    sizes = np.bincount(strata)
    starts = np.cumsum(sizes) - sizes
    drawn = members[starts[strata] + rng.integers(sizes[strata])]
    return np.bincount(drawn, minlength=len(strata))


def ranks(replicates: int, tail: Fraction) -> tuple[int, int]:
    """Return the order statistics, counted from 1, that leave `tail` out on either side."""
    return math.floor(replicates * tail) + 1, math.ceil(replicates * (1 - tail))


def tail_of(alpha: float, sides: str) -> Fraction:
    """Return the share beyond each end, exactly: in floating point, 100 x 0.29 falls short of 29."""
    return Fraction(str(alpha)) / (2 if sides == "both" else 1)


def interval(estimate: float, draws: np.ndarray, alpha: float, method: str, sides: str) -> tuple[float, float]:
    """Return a percentile or basic interval. The open end of a one-sided interval is infinite."""
    ordered = np.sort(draws if method == "percentile" else 2 * estimate - draws)
    m, n = ranks(len(ordered), tail_of(alpha, sides))
    return (
        -np.inf if sides == "upper" else float(ordered[m - 1]),
        np.inf if sides == "lower" else float(ordered[n - 1]),
    )
