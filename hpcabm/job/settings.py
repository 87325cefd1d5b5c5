"""What a job needs to know of any kind of study, and of any method of estimation: their settings."""

import json
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from pydantic import Field
from typing_extensions import TypeVar

from hpcabm.base.errors import SettingError
from hpcabm.base.settings import Settings
from hpcabm.base.usercode import OBJECT
from hpcabm.data.settings import Names

_T = TypeVar("_T")
if TYPE_CHECKING:
    WorkedOut = Annotated[_T, "never None in a prepared study"]
else:
    WorkedOut = _T | None
UNSET: Any = None
"""The default of a `WorkedOut` key, which `Study.prepare` replaces once it has seen the model and the data."""
Tables = Mapping[str, Any]
"""A job as its file gives it."""
ALPHA = "the share left outside an interval, such as 0.05"


class MethodSettings(Settings):
    """The `[estimator]` table. Each method of estimation adds its keys."""

    method: str
    """The method of estimation."""

    def own_code(self) -> dict[str, Any]:
        """Return the references to users' functions, by their dotted key."""
        return {}

    def continued_by(self, wanted: "MethodSettings", *, has_targets: bool) -> "MethodSettings":
        """Return these stored settings if a job's differ from them only where it leaves the choice to hpcabm."""
        return wanted

    @property
    def needs_every_cell(self) -> bool:
        """Whether a run must have a value wherever the data have one."""
        return False


class StudySettings(Settings):
    """The `[study]` table. Each kind adds its keys, and its rules for the job's other tables."""

    kind: str
    """The question to answer. [Choosing a study](choosing.md) compares the kinds."""
    on_failure: Literal["stop", "skip"] = "stop"
    """Whether a [run that fails](models.md) stops the study, or is left out and counted."""
    max_runs: int | None = Field(None, ge=1, description="the most model runs of each scenario, a whole number")
    """The most model runs of each scenario, besides [trial runs](commands.md#trial-runs) and a steady state's one long
    run. A study of known size is refused beyond it, and the others stop there. Default: depends on the kind."""
    own_tables: ClassVar[tuple[str, ...]] = ()
    """Which of `[estimator]`, `[derived]`, `[targets]`, `[table]` and `[models]` a job may have."""
    filled_in: ClassVar[tuple[str, ...]] = ()
    """The keys that hpcabm fills in itself, which a report does not show."""
    compares_with_data: ClassVar[bool] = True
    """If not, outputs stay on the model's own scale, whatever `transform` the data have."""
    usual_periods: ClassVar[int | None] = None
    """Those of a design that states none, for a kind that needs no blocks of a given length."""

    def check_tables(self, tables: Tables) -> None:
        """Refuse the tables that this kind has no use for."""
        for name in ("models", "table", "targets", "estimator", "derived"):
            if name in tables and name not in self.own_tables:
                lacks = {"estimator": "estimates nothing", "derived": "has no derived quantities"}
                lack = lacks.get(name, f"has no {name}")
                raise SettingError((name,), f"a {self.kind} study {lack}. Remove this table.")

    def completed(self, tables: Tables) -> Tables:
        """Add the tables that are read even if the job leaves them out."""
        design = tables.get("design", {})
        if self.usual_periods and "data" not in tables and isinstance(design, dict):
            tables = {**tables, "design": {"periods": self.usual_periods} | design}
        return {"model": {}, **tables}

    def read_estimator(self, tables: Tables) -> MethodSettings | None:
        return None

    def check_as_written(self) -> None:
        """Refuse the keys that only a stored job may have."""

    @property
    def wanted_outputs(self) -> list[str]:
        """The model's outputs that the study names. If there are none, it takes those of the data."""
        return []

    def own_code(self) -> dict[str, Any]:
        """Return the references to users' functions, by their dotted key."""
        return {}

    def depends_on(self, stage: str) -> tuple[str, ...]:
        """Name the settings that may change in a store, and that shape a table which follows from its runs."""
        return ()

    def basis(self, stage: str) -> str:
        return json.dumps({name: getattr(self, name) for name in self.depends_on(stage)}, sort_keys=True)


class OutputSettings(StudySettings):
    """For a study that can name the outputs to observe."""

    outputs: Names = Field([], description="a list of the model's outputs")
    """The model's outputs to use. A stepped model may need them named. Default: those of `[data]`, or all that the
    model returns."""

    @property
    def wanted_outputs(self) -> list[str]:
        return self.outputs


Kind = TypeVar("Kind", bound=StudySettings, covariant=True, default=StudySettings)
"""The settings of one kind of study. They type a `Spec`, and whatever holds one."""
ReadStudy = Callable[[Any], StudySettings]
"""Checks a `[study]` table as the settings of its kind."""


def is_own(value: Any) -> bool:
    """Whether a setting names the user's code, and not something built in."""
    return callable(value) or (isinstance(value, str) and (":" in value or value.startswith(OBJECT)))
