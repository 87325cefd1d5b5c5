"""The `[study]` table of a simulation."""

from typing import Literal

from pydantic import Field

from hpcabm.job.settings import OutputSettings

STAGE = "simulate"


class SimulateSettings(OutputSettings):
    runs: int = Field(1, ge=1)
    """How often to simulate all blocks. Raising it extends the store."""
    keep: Literal["all", "none"] = "all"
    """Whether to store `all` runs, or only their means."""
    compares_with_data = False
