"""The two ways in which a batch system spreads one job over its nodes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from hpcabm.cluster.schedulers.terms import Request


class Allocation(ABC):
    launcher: str
    """The program that starts processes on a job's nodes."""
    example: str
    """The repository's script for submitting an allocation by hand."""
    own_cores: int
    """How many of the job's cores run no worker."""

    @abstractmethod
    def request(self, each_node: Request) -> Request:
        """Turn a request for several nodes into one that the batch system takes."""

    def command(self, driver: Sequence[str]) -> list[str]:
        """Return what the job's script runs."""
        return list(driver)


class RankedAllocation(Allocation):
    """The launcher starts the same command on every core, and tells each task its rank."""

    own_cores = 2

    @abstractmethod
    def tasks(self) -> int:
        """Return how many tasks were launched, or 0 if this process is not one of them."""

    @abstractmethod
    def rank(self) -> int:
        """Return this task's number, from 0."""

    @abstractmethod
    def launch_id(self) -> str:
        """Return a file name that this launch's tasks share, and no other launch has, even of the same job."""

    @abstractmethod
    def runner_class(self) -> Any:
        """Return dask-jobqueue's runner, which makes task 0 Dask's scheduler and task 1 its client."""


class NodeAllocation(Allocation):
    """The driver runs on the job's first node, and has the launcher start workers on the others."""

    own_cores = 1

    @abstractmethod
    def nodes(self) -> dict[str, list[str]]:
        """Return, for each node of this process's job, the words that run a program there. Its own comes first.

        Outside a job there are none.
        """
