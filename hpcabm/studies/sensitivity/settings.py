"""The `[study]` table of a sensitivity analysis."""

from typing import Annotated, Literal

from pydantic import Field

from hpcabm.job.settings import ALPHA, UNSET, WorkedOut
from hpcabm.simulation.measures import MeasureSettings


class SensitivitySettings(MeasureSettings):
    method: Literal["sobol", "morris"] = "sobol"
    """`sobol` splits the variance of an output among the parameters. `morris` screens many parameters with few runs."""
    groups: dict[str, Annotated[list[str], Field(min_length=1)]] = Field(
        {}, description='a table such as { births = ["sheep_reproduce", "wolf_reproduce"] }'
    )
    """Parameters that are moved together and get one index: `{ births = ["sheep_reproduce", "wolf_reproduce"] }`."""
    delta: float | None = Field(None, gt=0, lt=1, description="the full width of an index's interval, such as 0.1")
    """Stop once no Sobol index has an interval wider than this. It can be changed later."""
    alpha: float = Field(0.05, gt=0, le=0.5, description=ALPHA)
    """One minus the confidence level: 0.05 gives 95% intervals."""
    max_runs: WorkedOut[int] = Field(UNSET, ge=1, description="the most model runs of each scenario, a whole number")
    """The budget of model runs for each scenario. It must allow 20 points, or 10 for `morris`, and can be raised later.
    Default: enough for 1,280 points, or 40 for `morris`."""
    seeds: WorkedOut[Literal[1, 2]] = UNSET
    set_size: WorkedOut[int] = Field(UNSET, ge=1)
    """The points of one Sobol sequence. hpcabm fills in this and `seeds`, and a store keeps them."""
    compares_with_data = False
    filled_in = ("seeds", "set_size")
