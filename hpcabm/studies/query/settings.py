"""The `[study]` table of a query."""

from pydantic import Field

from hpcabm.base.errors import SettingError
from hpcabm.job.settings import UNSET, WorkedOut
from hpcabm.multiquatex.query import Query, read_query
from hpcabm.stats.sequential import Sequential
from hpcabm.studies.stopping import PrecisionSettings, Width

STAGE = "query"
MAX_STEPS = 1_000_000


class QuerySettings(PrecisionSettings):
    """Its `outputs` are the texts of the query's properties."""

    file: str | None = Field(None, description="the path of a MultiQuaTEx file")
    """The path of the MultiQuaTEx query. Default: required, unless there is a `text`."""
    text: str | None = Field(None, description="a MultiQuaTEx query")
    """The query itself, in place of a `file`."""
    delta: Width | dict[str, Width] | list[Width] | None = Field(  # type: ignore[assignment]
        None, description="the full width of an interval, above 0, or a list with one for each property"
    )
    """The full width that an interval may have: one number, a list with one for each property, or a table by the
    properties' texts. MultiVeStA's `-d1` and `-ds`. Default: required, except for `warmup`."""
    pass_numbers: bool = False
    """Hand the observations 0, 1 and 2 to the model, like any other number."""
    max_runs: int = Field(100_000, ge=2)
    """The budget of model runs for each scenario. MultiVeStA's `-ms`."""
    max_steps: WorkedOut[int] = Field(UNSET, ge=1, le=2**60)
    """The most steps of a run. A transient property that needs more stops the study, even under `on_failure = "skip"`.
    Default: 1,000,000; for a steady state 2²⁴."""
    batch_size: int = Field(8, ge=1)
    """For a [steady state](steady-state.md), the steps in a batch at first."""
    checkpoint: WorkedOut[int] = Field(UNSET, ge=1)
    """For a steady state, the steps between two saves of the long run. Default: 2¹⁸."""
    filled_in = ("outputs",)
    usual_periods = 1
    """The query decides how long a run is. One period stands for no stated length."""

    def check_as_written(self) -> None:
        if self.file is None and self.text is None:
            raise SettingError(("study", "file"), "this key is missing. Add it: the path of a MultiQuaTEx file.")
        if self.file is not None and self.text is not None:
            raise SettingError(("study", "text"), "give either `file` or `text`.")
        if self.outputs:
            raise SettingError(("study", "outputs"), "the query says what to observe. Remove this.")

    @property
    def name(self) -> str:
        """What messages call the query."""
        return self.file or "the query"

    @property
    def query(self) -> Query:
        return read_query(self.text or "", self.name)

    @property
    def horizon(self) -> int | None:
        """That of `manualRD`. The workers of a steady state read it here, with `max_steps` and `checkpoint`."""
        steady = self.query.steady
        return steady.steps.get("horizon") if steady else None

    def tracker(self) -> Sequential:
        widths = self.widths([question.property.text for question in self.query.questions])
        return Sequential(widths, self.alpha, self.block, self.max_runs, chances=True)
