"""The keys of every study that estimates with a `Method`, and which method they select."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field

from hpcabm.base.errors import SettingError, suggest
from hpcabm.inference import METHODS, method_named
from hpcabm.job.settings import ALPHA, UNSET, MethodSettings, OutputSettings, Tables, WorkedOut, is_own
from hpcabm.job.spec import Spec


class EstimatorSettings(MethodSettings):
    """The keys of `[estimator]` that say what is seen of a run. They leave `auto` free to choose."""

    by_type: bool = True
    """If units have a `type`, whether to take moments for each type apart. They are named like `bid (buyer)`."""
    summary: Any = None
    """Your own function from a run's outputs to numbers, as `"file.py:name"`, in place of `moments`. On its own it
    selects the posterior; add `method = "moments"` to fit it by a direct search."""

    def own_code(self) -> dict[str, Any]:
        return {"estimator.summary": self.summary} if is_own(self.summary) else {}


def estimator_settings(spec: Spec) -> EstimatorSettings:
    assert isinstance(spec.estimator, EstimatorSettings)
    return spec.estimator


def leaves_method_open(table: Mapping[str, Any]) -> bool:
    return table.get("method", "auto") == "auto" and table.keys() <= EstimatorSettings.model_fields.keys()


def _suits_only_posterior(tables: Tables) -> bool:
    """Simulated moments take no prior, and can fit a user's summary only by a costly search."""
    table = tables.get("estimator", {})
    parameters = tables.get("parameters")
    entries = parameters.values() if isinstance(parameters, Mapping) else ()
    has_prior = any(isinstance(entry, Mapping) and entry.get("prior") for entry in entries)
    has_summary = table.get("summary") is not None and "targets" not in tables
    return leaves_method_open(table) and (has_prior or has_summary)


class InferenceSettings(OutputSettings):
    max_runs: int | None = Field(None, ge=1, description="the most model runs of each scenario, a whole number")
    """The budget of model runs for each scenario. Default: 25,000 for the default estimator."""
    replicates: int = Field(200, ge=0)
    """The number of bootstrap resamples of the data. 0 gives the estimate alone."""
    refits: WorkedOut[int] = Field(UNSET, ge=0)
    """Further fits of the same data with other random numbers, which measure simulation noise. Default: 5, or 0 below
    20 replicates."""
    bootstrap: WorkedOut[Literal["blocks", "parametric"]] = UNSET
    """Whether to resample the data's `blocks`, or to simulate new data at the estimate. Default: `"parametric"` below 8
    blocks, else `"blocks"`."""
    alpha: float = Field(0.05, gt=0, le=0.5, description=ALPHA)
    """One minus the confidence level: 0.05 gives 95% intervals."""
    interval: WorkedOut[Literal["calibrated", "percentile", "basic"]] = UNSET
    """How replicates become an interval. Default: `"calibrated"` with automatic moments, else `"percentile"`."""
    sides: Literal["both", "lower", "upper"] = "both"
    """Whether an interval has `both` bounds, or only the `lower` or the `upper`."""
    diagnose: WorkedOut[bool] = UNSET
    """Whether to check that the parameters are identified, and to test the fit.
    Default: `true`, but a direct search on named moments or your own summary needs real data and 20 replicates for
    that. `false` under the similarity loss."""
    central_moments: WorkedOut[bool] = UNSET
    """Whether automatic moments are taken about the mean, as a block bootstrap needs. Default: `true` from 8 blocks, or
    with `bootstrap = "blocks"`."""
    keep: WorkedOut[Literal["all", "best", "none"]] = UNSET
    """Which runs to store; `best` means those at the estimate. Candidates and losses are always kept, and a direct
    search's runs for weights and diagnosis never are. Default: `"all"` up to 1 GB, else `"best"`."""

    def read_estimator(self, tables: Tables) -> MethodSettings:
        table = tables.get("estimator", {})
        name = table.get("method", "auto") if isinstance(table, Mapping) else "moments"
        if not isinstance(name, str) or name not in METHODS:
            raise SettingError(("estimator", "method"), f"there is no method {name!r}. {suggest(name, METHODS)}")
        if name == "auto":
            name = "posterior" if _suits_only_posterior(tables) else "moments"
        return method_named(name).read_settings(table, has_targets="targets" in tables)

    @property
    def simulated_datasets(self) -> int:
        return 0 if self.true_values is None else 1 + self.fresh_datasets

    @property
    def runs_for_method(self) -> int | None:
        """What `max_runs` leaves once the data sets have been simulated."""
        return self.max_runs and max(self.max_runs - self.simulated_datasets, 1)

    def fits(self) -> dict[str, int]:
        """Return the number of fits that each stage is to have."""
        return {"estimate": 1, "bootstrap": self.replicates, "refit": self.refits}

    @property
    def true_values(self) -> dict[str, float] | None:
        """The parameters at which the data are simulated, if they are not real."""
        return None

    @property
    def fresh_datasets(self) -> int:
        """How many further data sets are simulated and fitted."""
        return 0

    @property
    def replicates_of_fresh(self) -> int:
        """The replicates of each of those; 0 if they need no interval."""
        return 0

    @property
    def has_independent_targets(self) -> bool:
        return False
