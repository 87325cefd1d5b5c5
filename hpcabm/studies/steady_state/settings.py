"""The `[study]` table of a steady-state analysis."""

from typing import Literal

from pydantic import Field

from hpcabm.base.errors import SettingError
from hpcabm.job.settings import UNSET, WorkedOut
from hpcabm.stats.batch_means import MIN_VARIANCE, BatchTest
from hpcabm.stats.sequential import Sequential
from hpcabm.studies.stopping import PrecisionSettings

LONG_RUN = "long_run"
REPLICATIONS = "replications"


class SteadySettings(PrecisionSettings):
    method: Literal["both", "autoWarmup", "autoBM", "autoRD", "manualBM", "manualRD"] = "both"
    """`autoBM` takes batch means of one long run, and `autoRD` replicates shorter runs. `both` also compares the two,
    as a test of ergodicity. `autoWarmup` only finds the warm-up, and the `manual` methods take yours."""
    warmup: int | None = Field(None, ge=0)
    """For the `manual` methods, the steps to drop at the start of a run."""
    horizon: int | None = Field(None, ge=1)
    """For the `manual` methods, the length of a run. `manualBM` ends with the last whole batches before it."""
    runs: int | None = Field(None, ge=2)
    """For `manualRD`, a fixed number of replications. Default: as many as `delta` needs."""
    multiplier: int = Field(2, ge=2)
    """The length of a replication, as a multiple of the longest warm-up. Larger values need fewer replications."""
    batches: int = Field(128, ge=16, multiple_of=2)
    """The number of batches that the long run is cut into."""
    ignored_batches: int = Field(4, ge=0)
    """How many batches at the start are left out."""
    batch_size: int = Field(8, ge=1)
    """The steps in a batch at first. It doubles until the batches pass their tests."""
    min_variance: float | None = Field(None, ge=0)
    """For fixed points and cycles: batch means need not look normal if their variance is below this share of the
    squared range that they have had in the run. If their steps are also dying away, they pass. Default: 1e-6."""
    normality: Literal["anderson_darling", "cramer_von_mises"] = "anderson_darling"
    """The test of whether batch means look normal, at the 1% level."""
    calibrated: bool = False
    """Whether that test allows for the estimated mean and variance. The paper's p-values do not, and so are very
    lenient."""
    max_steps: WorkedOut[int] = Field(UNSET, ge=1, le=2**60)
    """The budget of the long run, in steps. Default: 2³¹ for a long kernel, 2²⁴ for a stepped model, else 2²² and at
    most 2²⁷ cells."""
    max_runs: int = Field(10_000, ge=2)
    """The budget of replications for each scenario."""
    checkpoint: WorkedOut[int] = Field(UNSET, ge=1)
    """The steps between two saves of the long run. Default: 2²⁵ for a long kernel, else 2¹⁸."""
    usual_periods = 100

    def check(self) -> None:
        allowed = {"manualRD": ("warmup", "horizon", "runs"), "manualBM": ("warmup", "horizon")}.get(self.method, ())
        for name in ("warmup", "horizon", "runs"):
            if getattr(self, name) is not None and name not in allowed:
                raise SettingError(
                    ("study", name), f'the method {self.method} decides this itself. Remove it, or use "manualRD".'
                )
        for name in allowed[:-1]:
            if getattr(self, name) is None:
                raise SettingError(("study", name), f"{self.method} needs this. Give a number of steps.")
        least = self.batches if self.method == "manualBM" else 1
        if self.horizon and self.horizon - (self.warmup or 0) < least:
            raise SettingError(("study", "horizon"), f"it must lie at least {least} steps past the warm-up. Raise it.")
        if self.batches - self.ignored_batches < 12:
            raise SettingError(("study", "ignored_batches"), "at least 12 batches must remain. Ignore fewer.")
        least = (self.warmup or 0) + self.batches * self.batch_size
        if self.max_steps and self.max_steps < least:
            raise SettingError(("study", "max_steps"), f"the first batches alone take {least:,} steps. Raise it.")
        is_fixed = self.method == "autoWarmup" or self.runs or (self.method == "manualBM" and self.horizon)
        if self.delta or not is_fixed:
            self.check_widths(self.outputs)

    @property
    def by_batches(self) -> bool:
        return self.method in ("both", "autoBM", "manualBM")

    @property
    def by_replications(self) -> bool:
        return self.method in ("both", "autoRD", "manualRD")

    def check_as_written(self) -> None:
        if "max_runs" in self.model_fields_set and self.most_replications > self.max_runs:
            raise SettingError(("study", "max_runs"), f"`runs` asks for {self.runs:,}. Raise this, or remove it.")

    @property
    def batches_method(self) -> str:
        return "manualBM" if self.method == "manualBM" else "autoBM"

    @property
    def replications_method(self) -> str:
        return "manualRD" if self.method == "manualRD" else "autoRD"

    @property
    def most_replications(self) -> int:
        return self.runs or self.max_runs

    @property
    def test(self) -> BatchTest:
        slight = MIN_VARIANCE if self.min_variance is None else self.min_variance
        return BatchTest(self.alpha, self.batches, self.ignored_batches, slight, self.normality, self.calibrated)

    def tracker(self, rule: type[Sequential] = Sequential) -> Sequential:
        return rule(
            self.widths(self.outputs), self.alpha, self.runs or self.block, self.most_replications, chances=False
        )
