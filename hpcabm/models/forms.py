"""The three forms of a model: which one an object has, and what it declares."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hpcabm.base.errors import InputError

CALL_VALUES = 2**21
FORMS = "a function (params, block, rng), a class with step() and observe(name), or one with simulate_batch()"


@dataclass(frozen=True)
class Model:
    """A model in any form. `label` names it in messages."""

    target: Any
    label: str

    def __post_init__(self) -> None:
        if self.is_batch:
            lanes = getattr(self.target, "lanes", None)
            if not isinstance(lanes, int) or lanes < 1:
                raise InputError(f"{self.label} must say how many runs one call takes. Add `lanes = 32`.")
            self._must_take(("blocks",))
        elif self.is_stepped:
            if not (hasattr(self.target, "step") and hasattr(self.target, "observe")):
                raise InputError(f"{self.label} lacks step() or observe(name). A model is {FORMS}.")
            self._must_take(("params", "rng"), *(["block"] if self.takes_block else []))
        else:
            self._must_take(("params", "block", "rng"))

    def _must_take(self, positional: tuple[str, ...], *named: str) -> None:
        try:
            signature = inspect.signature(self.target)
        except ValueError:  # Compiled callables may not say.
            return
        try:
            if named:  # `block` may stand anywhere among a stepped model's arguments.
                signature = signature.replace(
                    parameters=[p for p in signature.parameters.values() if p.name not in named]
                )
            signature.bind(*positional)
        except TypeError:
            raise InputError(f"{self.label} takes {signature}. Change it to take ({', '.join(positional)}).") from None

    @property
    def is_batch(self) -> bool:
        return hasattr(self.target, "simulate_batch")

    @property
    def is_stepped(self) -> bool:
        return inspect.isclass(self.target) and not self.is_batch

    @property
    def takes_block(self) -> bool:
        return "block" in inspect.signature(self.target).parameters

    @property
    def lanes(self) -> int:
        """How many runs the model makes side by side."""
        return self.target.lanes if self.is_batch else 1

    def width(self, runs: int, cells: int) -> int:
        """Return how many of `runs` to make in one call: as many as the model takes and a cache holds."""
        most = self.is_batch and min(self.declared("most_runs") or 0, CALL_VALUES // cells)
        sets, most_sets = -(-runs // self.lanes), max(most // self.lanes, 1)
        return self.lanes * -(-sets // -(-sets // most_sets))  # Calls of equal size leave fewest lanes unused.

    def declared(self, what: str) -> Any:
        """Return the model's optional attribute of this name, or `None`."""
        if inspect.isclass(self.target) and inspect.isfunction(inspect.getattr_static(self.target, what, None)):
            return None  # An ordinary method that happens to have the name.
        found = getattr(self.target, what, None)
        kinds: dict[str, Any] = dict.fromkeys(("outputs", "required", "not_estimated"), list | tuple) | {
            "defaults": Mapping,
            "most_runs": int,
        }
        return found if (isinstance(found, kinds[what]) if what in kinds else callable(found)) else None
