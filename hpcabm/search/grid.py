"""The shrinking grid."""

from itertools import product
from typing import ClassVar

import numpy as np
from pydantic import Field

from hpcabm.search.base import CutShort, Search, Steps


class Grid(Search):
    """Each level lays `points` along each parameter; the next spans one spacing around its best."""

    is_random: ClassVar[bool] = False
    points: int = Field(7, ge=2)
    """The points along each parameter. A level costs this to the power of the number of parameters, and the grid
    shrinks only with 4 or more."""
    depth: int = Field(4, ge=1)
    """The number of levels."""

    def most(self, dimensions: int) -> int:
        return self.points**dimensions * self.depth

    @property
    def resolution(self) -> float:
        return min(2 / (self.points - 1), 1) ** (self.depth - 1) / (self.points - 1)

    def steps(self, dimensions: int, rng: np.random.Generator) -> Steps:
        low, high = np.zeros(dimensions), np.ones(dimensions)
        window = low, high
        for level in range(self.depth):
            grid = np.array(list(product(*np.linspace(low, high, self.points).T)))
            losses = yield grid
            best, spacing = grid[np.argmin(losses)], (high - low) / (self.points - 1)
            low, high = np.maximum(best - spacing, 0), np.minimum(best + spacing, 1)
            window = window if level else (low, high)
        # To end on or past an inner edge of the second level means that the first had missed a valley's lowest part.
        low, high = window
        on_inner_edge = (best <= low + 1e-12) & (low > 0) | (best >= high - 1e-12) & (high < 1)
        return CutShort.GRID_EDGE if self.depth > 1 and on_inner_edge.any() else CutShort.NO
