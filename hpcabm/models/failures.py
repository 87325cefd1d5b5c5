"""How a failed run is recorded and told."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from enum import Enum, auto
from typing import Any

Failure = dict[str, Any]
"""What went wrong in one call: `reason`, `traceback`, `parameters`, `block`, `run` and `seed`."""
Watch = Callable[[Failure], AbstractContextManager[None]]
"""Guards one call of a model. It raises in the call's place if the call is known to hang or crash."""


class Cause(Enum):
    """Why a call was halted."""

    FAILED = auto()
    """A program failed, or a model gave what cannot be used."""
    OVERRAN = auto()
    """It ran past its time limit."""
    ENDED_WORKER = auto()
    """It crashed or killed its worker."""


class Halted(Exception):
    """A call was ended, or a watch knows that it would not return. `reason` is for people, and `cause` for code."""

    def __init__(self, reason: str, traceback: str, cause: Cause = Cause.FAILED) -> None:
        super().__init__(reason, traceback)
        self.reason = reason
        self.traceback = traceback
        self.cause = cause

    def failure(self, call: Failure) -> Failure:
        """Return the record of the call that was halted."""
        reason = self.reason if self.cause is Cause.FAILED else _CostlyReason(self.reason)
        return call | {"reason": reason, "traceback": self.traceback}


class _CostlyReason(str):
    """The keys of a failure belong to the store's format, so the type of its reason carries this fact."""


def is_costly(failure: Failure) -> bool:
    """Whether a call took its whole time limit, or its worker with it.

    The fact lasts through copies, `as_json` and the way from a worker. Stores and journals do not hold it.
    """
    return isinstance(failure["reason"], _CostlyReason)


def describe_failure(failure: Failure, *, with_traceback: bool = True) -> str:
    """Say what a failed run did, with all that it takes to repeat it."""
    values = ", ".join(f"{name} = {value!r}" for name, value in failure["parameters"].items())
    text = (
        f"run {failure['run']} of block {failure['block']} {failure['reason']} "
        f"(parameters: {values or 'none'}; seed: {failure['seed']})"
    )
    if "'NoneType'" in failure["reason"] and ".initial" in failure["traceback"]:
        text += ". `block.initial` is None in a job without data: give the job a [data] table in place of [design]"
    return f"{text}\n{failure['traceback']}".rstrip() if with_traceback else text
