"""The `[study]` table of Monte Carlo tests."""

from typing import Any

from pydantic import Field

from hpcabm.base.errors import SettingError
from hpcabm.inference.settings import InferenceSettings
from hpcabm.job.settings import UNSET, WorkedOut


class MonteCarloSettings(InferenceSettings):
    truth: dict[str, float] | str = Field(description="a value for each range, or the path of an estimate's store")
    """The values at which data are simulated: one for each range, or the path of an `estimate` store. Naming a fixed
    parameter or option too makes data from a model that the fitted one gets wrong."""
    truth_source: dict[str, Any] | None = None
    """Filled in when the truth comes from a store."""
    refits: int = Field(50, ge=0)
    """Fits of the first data set with other random numbers, which measure simulation noise."""
    crossed: WorkedOut[int] = Field(UNSET, ge=0)
    """How many seeds of the model to cross with as many of the search, to tell their noise apart. Default: 6, or
    `refits` if that is less."""
    datasets: int = Field(100, ge=0)
    """The number of fresh data sets, each of which is fitted once."""
    coverage: bool = False
    """Whether to bootstrap each fresh data set too, and count the intervals that hold the truth. This multiplies the
    cost of a direct search."""
    coverage_replicates: int | None = Field(None, ge=2)
    """The resamples of each fresh data set. Default: the same as `replicates`."""
    own_tables = ("estimator",)
    filled_in = ("truth_source",)

    def check_as_written(self) -> None:
        if self.truth_source is not None:
            raise SettingError(("study", "truth_source"), "hpcabm fills this in itself. Remove it.")

    def fits(self) -> dict[str, int]:
        coverage = self.datasets * self.replicates_of_fresh
        return super().fits() | {"crossed": self.crossed**2, "fresh": self.datasets, "coverage": coverage}

    @property
    def true_values(self) -> dict[str, float]:
        assert isinstance(self.truth, dict)
        return self.truth

    @property
    def fresh_datasets(self) -> int:
        return self.datasets

    @property
    def replicates_of_fresh(self) -> int:
        return self.coverage_replicates or 0
