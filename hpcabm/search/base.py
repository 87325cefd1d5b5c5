"""What every search is: settings, a bound on its candidates, and a generator of them."""

from abc import abstractmethod
from collections.abc import Generator
from enum import IntEnum
from typing import ClassVar

import numpy as np
from pydantic import Field

from hpcabm.base.settings import Settings


class CutShort(IntEnum):
    """Why a fit may have missed the best point. Stores hold these numbers."""

    NO = 0
    BUDGET = 1
    GRID_EDGE = 2
    EMULATOR_EDGE = 3


Steps = Generator[np.ndarray, np.ndarray, CutShort]


class Search(Settings):
    is_random: ClassVar[bool] = True

    @abstractmethod
    def most(self, dimensions: int) -> int:
        """Return the most candidates that `steps` yields."""

    @property
    def resolution(self) -> float:
        """The share of a range between the nearest points that it can tell apart."""
        return 0.0

    @abstractmethod
    def steps(self, dimensions: int, rng: np.random.Generator) -> Steps:
        """Yield (candidates, dimensions) in the unit cube, and be sent their losses, which may be infinite.

        Return why the search may have missed the best point, if it knows.
        """


class PopulationSearch(Search):
    """A search that tries `population` candidates in each of `generations`, the first included."""

    population: int = Field(20, ge=2)
    """The candidates in each generation."""
    generations: int = Field(25, ge=1)
    """The number of generations, the first included."""

    def most(self, dimensions: int) -> int:
        return self.population * self.generations

    def scatter(self, dimensions: int, rng: np.random.Generator) -> np.ndarray:
        """Return a first generation that covers every parameter's range evenly: a Latin hypercube."""
        slots = rng.permuted(np.tile(np.arange(self.population), (dimensions, 1)), axis=1).T
        return (slots + rng.random(slots.shape)) / self.population
