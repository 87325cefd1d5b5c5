"""The `[study]` table of a prediction."""

from typing import Any

from pydantic import Field, field_validator

from hpcabm.base.settings import Settings
from hpcabm.data.settings import Names
from hpcabm.job.settings import ALPHA, UNSET, WorkedOut
from hpcabm.simulation.measures import PathSettings

FEWEST_DRAWS = 20
USUAL_DRAWS = 500
FIRST_REPEATS = 4
"""The runs at each draw in the first round."""


class Source(Settings):
    """All that a prediction needs of the estimate's store, so that it can go on without that."""

    store: str
    fingerprint: str
    """Of the estimate."""
    draws: dict[str, list[float]]
    parameters: dict[str, Any]
    """Its `[parameters]`, `[derived]` and `[model]` tables."""
    derived: dict[str, str]
    model: dict[str, Any]
    certainty: str
    """What the level of its intervals is."""
    warnings: list[str]
    fitted: list[int] | None = None
    """For each block of the prediction, how many of its first periods were among the data of the estimate."""


class PredictSettings(PathSettings):
    parameters_from: str = Field(description="the path of a finished `estimate` or `regression` store")
    """The path of a finished store of an `estimate` or a `regression`."""
    from_scenario: int | None = Field(None, ge=0)
    """Which of that store's scenarios to use, counted from 0, if it has several."""
    same_model: bool = False
    """Accept a model whose name or source differs from that store's."""
    draws: WorkedOut[int] = Field(UNSET, ge=FEWEST_DRAWS, le=10_000)
    """How many draws of the estimated parameters to run. Default: 500, or a quarter of `max_runs`."""
    outputs: Names = Field([], description="a list of the model's outputs")
    """Outputs to predict, besides those of `[data]`. Default: without data, all that the model returns."""
    policy: dict[str, str | float] = Field({}, description='a table such as { beta = "beta / 2" }')
    """Parameters or options to change, as numbers or as [arithmetic](quantities.md) on each draw: `{ beta = "beta / 2"
    }`."""
    seen: int | None = Field(None, ge=0)
    """How many of the data's first periods a forecast goes on from. Default: those that were fitted, if the data are
    longer."""
    noise: float = Field(0.1, gt=0, le=1, description="the share of an effect's variance, such as 0.1")
    """The share of an effect's variance that may be simulation noise."""
    alpha: float = Field(0.05, gt=0, le=0.5, description=ALPHA)
    """One minus the level of bands and intervals: 0.05 gives 95%."""
    max_runs: int = Field(10_000, ge=2 * FEWEST_DRAWS, description=f"a whole number of {2 * FEWEST_DRAWS} or more")
    """The budget of model runs for each scenario. Raising it extends the store."""
    source: WorkedOut[Source] = UNSET
    before_policy: dict[str, int | float] = Field({})
    """The job's numbers for the names under `policy`. hpcabm fills in this and `source`."""
    own_tables = ("derived",)
    compares_with_data = False
    filled_in = ("source", "before_policy")

    @field_validator("source", mode="before")
    @classmethod
    def _as_source(cls, value: Any) -> Any:
        return Source.parse(value, "study", "source") if isinstance(value, dict) else value
