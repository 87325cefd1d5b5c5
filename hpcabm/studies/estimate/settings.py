"""The `[study]` table of an estimate."""

from pydantic import Field

from hpcabm.inference.quantities import AGAINST
from hpcabm.inference.settings import InferenceSettings
from hpcabm.job.settings import UNSET, WorkedOut


class EstimateSettings(InferenceSettings):
    independent_targets: WorkedOut[bool] = UNSET
    """Whether the errors of `[targets]` are uncorrelated, as those of moments from different samples are.
    Default: `false`."""
    against: dict[str, float] = Field({}, description=AGAINST)
    """Values to [test](quantities.md) parameters or derived quantities against: `{ R0 = 1 }`."""
    own_tables = ("estimator", "targets", "derived")

    @property
    def has_independent_targets(self) -> bool:
        return bool(self.independent_targets)
