"""Means over independent runs, each taken over as many runs as its interval needs (Vandin et al., autoIR)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, stdtrit

FEW_EVENTS = 20
"""An outcome of 0 or 1 whose rarer side has come up less often gets Clopper and Pearson's exact interval."""
UNSEEN = 0.05
"""Any other value that has not varied is run on until an outcome with this chance would have shown."""


@dataclass(frozen=True)
class Widths:
    """The full width that each interval may have: `delta` itself or, where `relative`, times the mean's size."""

    delta: np.ndarray
    relative: np.ndarray

    def allowed(self, mean: np.ndarray) -> np.ndarray:
        return np.where(self.relative, self.delta * np.abs(mean), self.delta)


class Sequential:
    """Takes runs in their order. After every `block` of them and at the `budget`, what is precise enough closes.

    So the result does not depend on how many runs were made ahead. With `wary`, runs that all agree close nothing
    too early.
    """

    def __init__(self, widths: Widths, alpha: float, block: int, budget: int, *, wary: bool) -> None:
        self.widths, self.alpha, self.block, self.budget, self.wary = widths, alpha, block, budget, wary
        size, self.taken = len(widths.delta), 0
        self.closed, self.binary = np.zeros(size, bool), np.ones(size, bool)
        self.runs, self.mean, self.squares = np.zeros((3, size))
        self.lower, self.upper = np.full((2, size), np.nan)
        self.read = np.zeros(size, np.int64)
        """How many runs each has gone through, those without a value included."""

    def take(self, values: np.ndarray) -> None:
        """`values` is (runs, quantities), with NaN where a run has none."""
        values, first = values[: self.budget - self.taken], self.block - self.taken % self.block
        for part in np.split(values, range(first, len(values), self.block)):
            if len(part) and not self.closed.all():
                self._add(np.where(self.closed, np.nan, part))
            self.taken += len(part)
            self.read[~self.closed] = self.taken
            if not self.taken % self.block or self.taken == self.budget:
                self.closed |= (self.upper - self.lower <= self.widths.allowed(self.mean)) & self._is_credible()

    def _add(self, values: np.ndarray) -> None:
        """Merge by Chan's rule, about a value of the runs' own, so that equal values leave no spread."""
        there = ~np.isnan(values)
        runs, own = there.sum(axis=0), np.nan_to_num(values[there.argmax(axis=0), np.arange(values.shape[1])])
        gaps = np.where(there, values - own, 0)
        shift = gaps.sum(axis=0) / np.maximum(runs, 1)
        step, share = own + shift - self.mean, runs / np.maximum(self.runs + runs, 1)
        self.squares += np.sum(((gaps - shift) * there) ** 2, axis=0) + step**2 * self.runs * share
        self.mean, self.runs = self.mean + step * share, self.runs + runs
        self.binary &= ((values == 0) | (values == 1) | ~there).all(axis=0)
        n = np.where(self.runs > 1, self.runs, np.nan)
        half = stdtrit(n - 1, 1 - self.alpha / 2) * np.sqrt(self.variance / n)
        self.lower, self.upper = self.mean - half, self.mean + half
        ones = np.rint(self.mean * n)
        if (exact := self.wary & self.binary & (np.minimum(ones, n - ones) < FEW_EVENTS)).any():
            k, m = ones[exact], n[exact]
            self.lower[exact] = np.where(k > 0, betaincinv(k, m - k + 1, self.alpha / 2), 0)
            self.upper[exact] = np.where(k < m, betaincinv(k + 1, m - k, 1 - self.alpha / 2), 1)

    def _is_credible(self) -> np.ndarray | bool:
        return not self.wary or (self.squares > 0) | (self.runs >= math.log(self.alpha / 2) / math.log(1 - UNSEEN))

    @property
    def variance(self) -> np.ndarray:
        return self.squares / np.where(self.runs > 1, self.runs - 1, np.nan)

    @property
    def status(self) -> list[str]:
        """`met`, `no variation` if it was met by runs that all agree, or `missed`."""
        return np.where(self.closed, np.where(self.squares > 0, "met", "no variation"), "missed").tolist()

    def needed(self) -> np.ndarray:
        """Guess how many runs each open quantity will have to go through; 0 for a closed one."""
        with np.errstate(divide="ignore", invalid="ignore"):
            excess = (self.upper - self.lower) / self.widths.allowed(self.mean)
        return np.where(
            self.closed, 0, self.taken * np.nan_to_num(excess ** np.where(self.squares > 0, 2, 1), nan=2, posinf=1e9)
        )


def next_total(taken: int, needed: float, budget: int) -> int:
    """Return up to which run to go next: most of the way in one wide round, but never far past the need."""
    return int(min(max(min(0.9 * needed, 16 * taken), 1.05 * taken + 1), budget))
