"""A table of fits, read back for a report."""

from dataclasses import dataclass

import numpy as np

from hpcabm.studies.base import View

COLUMNS = ("estimate", "loss", "floored_weights", "late_move", "cut_short", "unscored_candidates")


@dataclass(frozen=True)
class Fits:
    """The finished fits of one stage that found an estimate."""

    rows: np.ndarray
    estimates: np.ndarray
    losses: np.ndarray
    floored: np.ndarray
    late_moves: np.ndarray
    cut_short: np.ndarray
    unscored: np.ndarray
    finished: np.ndarray
    """The rows of all finished fits, also of those whose every candidate had an infinite loss."""

    @property
    def hopeless(self) -> int:
        return len(self.finished) - len(self.rows)

    @classmethod
    def read(cls, view: View, stage: str) -> "Fits":
        if (cls, stage) not in view.remembered:
            view.remembered[cls, stage] = cls._read(view, stage)
        return view.remembered[cls, stage]

    @classmethod
    def _read(cls, view: View, stage: str) -> "Fits":
        table = view.table(stage)
        if table is None:
            none = np.zeros(0, np.int64)
            return cls(none, np.zeros((0, len(view.spec.ranges))), none, none, none, none, none, none)
        stored = dict.fromkeys(COLUMNS, np.zeros(table.rows))  # Fits on an emulator have no search to tell of.
        stored |= table.read(*(name for name in COLUMNS if name in table.columns))
        rows = np.flatnonzero(np.isfinite(stored["loss"]))
        estimates, losses, floored, late_moves, cut, unscored = (stored[name][rows] for name in COLUMNS)
        return cls(rows, estimates, losses, floored, late_moves, cut, unscored, np.flatnonzero(stored["done"]))

    @classmethod
    def joined(cls, stages: list["Fits"]) -> "Fits":
        return cls(*(np.concatenate([getattr(fits, name) for fits in stages]) for name in cls.__dataclass_fields__))
