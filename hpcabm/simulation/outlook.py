"""What a scenario expects beyond the work that it has laid out."""

from dataclasses import dataclass

from hpcabm.engine.work import RUN


@dataclass
class Outlook:
    """A study keeps this up to date as its rounds go on. It only informs the user, and decides nothing."""

    runs: float | None
    """How many its budget will likely have been charged in the end; `None` until there is a way to tell."""
    until: str = ""
    """What ends a study whose size is open, as in `the intervals are narrow enough`."""
    then: str = ""
    """Later work that cannot be timed before it begins, as in `fitting`."""
    unit: str = RUN
    work_of_run: float = 1.0
    """The size of each run to come, in that unit."""
    is_blind: bool = False
    """Whether even the work that is laid out has no known length, as a run has that goes on until it settles."""

    def close(self) -> None:
        """Say that nothing follows the work that is laid out."""
        self.runs = 0
        self.until = ""
        self.then = ""
        self.is_blind = False
