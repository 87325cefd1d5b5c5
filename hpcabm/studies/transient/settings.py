"""The `[study]` table of a transient analysis, and the quantities that it names."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from hpcabm.base.errors import SettingError, suggest
from hpcabm.simulation.measures import PathSettings
from hpcabm.stats.sequential import Sequential
from hpcabm.studies.stopping import PrecisionSettings, Width

STAGE = "transient"


class TransientSettings(PrecisionSettings, PathSettings):
    times: list[Annotated[int, Field(ge=1)]] | None = Field(None, description="a list of periods, counted from 1")
    """The periods in which to estimate, counted from 1. Default: all."""
    max_runs: int = Field(100_000, ge=2)
    """The budget of model runs for each scenario."""
    shrink: bool = True
    """Once the late periods are precise enough, end runs sooner, if the model cannot notice that."""
    paired: bool = False
    """Whether scenarios share their random numbers, and are compared run by run. `delta` is then the width of each
    difference."""
    difference: Width | dict[str, Width] | None = Field(None, description="a number above 0, or one for each output")
    """The true difference between scenarios for which the `power` is given: one number, or one for each output.
    Default: the same as `delta`."""
    test: Literal["welch", "mann_whitney"] = "welch"
    """The test between scenarios whose p-values are corrected for their number."""

    def check(self, periods: int) -> None:
        names = [*self.measures] if self.times == [] else [*self.outputs, *self.measures]
        if not names or max(self.times or [1]) > periods:
            raise SettingError(("study", "times"), f"give periods from 1 to {periods}, or lengthen the design.")
        self.check_widths(names)
        for name in set(self.difference) - set(names) if isinstance(self.difference, dict) else ():
            raise SettingError(("study", "difference"), f"{name!r} is not among the outputs. {suggest(name, names)}")

    def quantities(self, periods: int) -> list[tuple[str, int | None]]:
        """List each output at each time, and then the measures of the whole path, which have no time."""
        times = range(1, periods + 1) if self.times is None else sorted(set(self.times))
        return [
            *((output, time) for output in self.outputs for time in times),
            *((name, None) for name in self.measures),
        ]

    def tracker(self, periods: int, rule: type[Sequential] = Sequential) -> Sequential:
        """Follow the means. If runs are `paired`, their differences decide when to stop, so no mean closes."""
        widths = self.widths([name for name, _ in self.quantities(periods)])
        if self.paired:
            widths = replace(widths, delta=np.full(len(widths.delta), np.nan))
        return rule(widths, self.alpha, self.block, self.max_runs, chances=True)

    def tracker_of_differences(self, periods: int) -> Sequential:
        widths = self.widths([name for name, _ in self.quantities(periods)])
        return Sequential(widths, self.alpha, self.block, self.max_runs, chances=False)

    def horizons(self, periods: int, *, shortened: bool) -> np.ndarray:
        """Return how far a run must go for each quantity."""
        return np.array([time if time and shortened else periods for _, time in self.quantities(periods)])
