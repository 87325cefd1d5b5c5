"""What a kind of study provides, and what it is given."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import zip_longest
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, Protocol

from hpcabm.base.files import expand
from hpcabm.data.panel import Panel
from hpcabm.engine.work import RUN, Payload, Routine
from hpcabm.store.store import Store
from hpcabm.store.table import Layout, Table
from hpcabm.studies.scenario import Scenario
from hpcabm.studies.spec import Spec, StudySettings

KEEP_BYTES = 10**9
"""Up to this size, a study keeps every run by default."""
Row = dict[str, Any]
Grade = Literal["good", "fair", "poor", "unknown"]


class Session(Protocol):
    """A study's view of the driver."""

    store: Store

    @property
    def scenarios(self) -> list[Scenario]: ...

    def lay_out(self, scenario: int, stage: str, layout: Layout) -> tuple[Table, list[int]]:
        """Create or lengthen a table, and return it with the rows that are still to do."""

    def grow(self, scenario: int, stage: str, layout: Layout) -> Table:
        """Create or lengthen a table, and leave it to the study to see which rows it lacks."""

    def is_whole(self, scenario: int, stage: str) -> bool:
        """Whether the table exists, with every row done."""

    def write(self, scenario: int, stage: str, layout: Layout, record: Payload) -> None:
        """Store what the driver itself has worked out, as a table of one row."""

    def derive(self, scenario: int, stage: str, layout: Layout) -> list[int]:
        """Lay out a table that follows from others, in place of one with another `basis`. Return the rows to do."""

    def discard(self, scenario: int, stage: str) -> None: ...

    def say(self, scenario: int, message: str) -> None: ...

    def run(self, routines: Iterable[Routine], unit: str = RUN) -> None:
        """Finish the routines. Each one's record becomes its row."""

    def preview(self, routines: Iterable[Routine]) -> list[list[Payload]]:
        """Return the answers to each routine's first round. Its runs are not made again by `run`."""


class Wave(NamedTuple):
    """Routines that can run side by side, and the unit of their work."""

    routines: list[Any]
    unit: str = RUN


def in_step(session: Session, courses: Iterable[Iterator[Wave]]) -> None:
    """Run the next wave of every course together until all have ended, so that scenarios share the workers."""
    for waves in zip_longest(*courses, fillvalue=Wave([])):
        for unit in dict.fromkeys(wave.unit for wave in waves):
            session.run([routine for wave in waves if wave.unit == unit for routine in wave.routines], unit)


@dataclass(eq=False)
class View:
    """One scenario of a store, as a report sees it: without the user's code."""

    store: Store
    index: int
    spec: Spec
    data: str
    remembered: dict[Any, Any] = field(default_factory=dict, repr=False)
    """What has been read from its tables."""
    labels: dict[str, Any] = field(default_factory=dict)
    others: "list[View]" = field(default_factory=list, repr=False)
    """All scenarios of the store."""

    @cached_property
    def panel(self) -> Panel:
        return self.store.panel(self.data)

    @property
    def files(self) -> list[Path]:
        """Where the data were read from."""
        return [Path(self.store.describe()["folder"]) / expand(path) for path in self.spec.files]

    def table(self, stage: str) -> Table | None:
        return self.store.table(self.index, stage)

    def derived(self, stage: str) -> dict[str, Any] | None:
        """Read all of a table that follows from others, unless it was made under other settings or is not begun."""
        if (stage, basis := self.spec.study.basis(stage)) not in self.remembered:
            table = self.table(stage)
            stored = table.read(*table.columns) if table and table.attributes["basis"] == basis else None
            self.remembered[stage, basis] = stored if stored and stored["done"].any() else None
        return self.remembered[stage, basis]


class Verdict(NamedTuple):
    """What a study found about one parameter, for a reader who skips the tables."""

    grade: Grade
    headline: str
    text: str


@dataclass
class Findings:
    tables: dict[str, list[Row]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """How the tables were made, in a sentence or two."""
    verdicts: dict[str, Verdict] = field(default_factory=dict)


class Size(NamedTuple):
    """About how large a scenario is. Kept runs count as if they could not be compressed."""

    runs: float
    bytes: float
    files: float


class Study(ABC):
    title: ClassVar[str]
    settings: ClassVar[type[StudySettings]]
    tables: ClassVar[tuple[str, ...]] = ()
    """Which of `[targets]`, `[table]` and `[models]` its jobs may have."""
    model_is_optional: ClassVar[bool] = False
    fills_lanes: ClassVar[bool] = True
    """False if every run has its own parameters, so that a kernel's call yields only one."""
    keys: ClassVar[Mapping[str, tuple[str, ...]]]
    """For each result table, the columns that name a row."""
    about: ClassVar[Mapping[str, str]]
    """For each result table, what it tells."""
    figures: ClassVar[tuple[str, ...]]
    """Each is a function in `report.figures`, as `module.name`."""
    growing: ClassVar[tuple[str, ...]] = ()
    """Settings that may be raised in an existing store, which is then extended."""
    refitting: ClassVar[tuple[str, ...]] = ()
    """Those of them that may change in any way: the runs stand, and what follows from them is done again."""
    free: ClassVar[tuple[str, ...]] = ()
    """Settings that only affect the report, and so may change at any time."""
    cost_is: ClassVar[str] = "about"
    """How the runs of its `size` relate to those that it will make."""
    default_design: ClassVar[dict[str, Any]] = {}
    """For a study that needs no blocks of a given length."""

    def settled(self, stored: Mapping[str, Any]) -> dict[str, Any]:
        """Return the stored settings that replace a default, because the store has been built on them."""
        return {}

    def may_grow(self, name: str, was: Any, now: Any) -> bool:
        return name in self.refitting or bool(now > was)

    @abstractmethod
    def prepare(self, scenarios: list[Scenario]) -> list[Scenario]:
        """Refuse what cannot run, and resolve the defaults that depend on the model or the data."""

    @abstractmethod
    def plan(self, scenarios: list[Scenario]) -> str:
        """Say in one line how large the study is."""

    @abstractmethod
    def size(self, scenario: Scenario) -> Size: ...

    @abstractmethod
    def conduct(self, session: Session) -> None:
        """Do whatever the store does not hold yet."""

    @abstractmethod
    def findings(self, view: View) -> Findings:
        """Reduce one scenario to result tables. The store may be unfinished."""

    def panel_rows(self, view: View) -> Iterator[Any]:
        """Yield DataFrames of the simulated panel, if that is what the study makes."""
        return iter(())
