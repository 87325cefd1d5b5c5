"""The `[study]` table of a similarity study, and the names of its tables."""

from pydantic import Field

from hpcabm.job.settings import StudySettings, Tables
from hpcabm.summaries.states import StateSettings

RUNS = "simulate"
PAIRS = "pairs"
MODEL = "model"
REFITTING = ("units", "window", "partition", "random_pairs", "alpha")


class SimilaritySettings(StateSettings, StudySettings):
    random_pairs: int = Field(100_000, ge=100, le=10**8)
    """How many pairs of random series the test draws."""
    alpha: float = Field(0.05, gt=0, le=0.5, description="the level of the tests, such as 0.05")
    """The level of the tests, and of their `critical` values."""
    runs: int = Field(199, ge=2, le=10_000)
    """The runs of the model, if the job has one."""

    def completed(self, tables: Tables) -> Tables:
        """Without a model, blocks are compared with one another."""
        return tables

    def depends_on(self, stage: str) -> tuple[str, ...]:
        return (*REFITTING, "runs") if stage == MODEL else REFITTING
