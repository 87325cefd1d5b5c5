"""The forms of a model: which one an object has, and what it declares."""

import inspect
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from types import ModuleType, NoneType
from typing import Any

import numpy as np

from hpcabm.base.errors import InputError
from hpcabm.data.panel import Block
from hpcabm.models.adaptors.agentpy_models import AgentPyModel, is_agentpy
from hpcabm.models.adaptors.mesa_models import MesaModel, is_mesa
from hpcabm.models.adaptors.programs import CsvProgram, LineProgram
from hpcabm.models.adaptors.starsim_models import StarsimModel, is_starsim
from hpcabm.models.failures import Cause, Halted
from hpcabm.models.global_random import seed_globals
from hpcabm.models.labelled import Labels
from hpcabm.models.settings import ModelSettings
from hpcabm.models.stepping import RESETS, Constructed, MultiVesta, OwnClass, Params, StartOver, Stepped

CALL_VALUES = 2**21
FORMS = (
    "a function (params, block, rng), a class with step() and observe(name), one with simulate_batch(), "
    "or a model for Mesa, AgentPy, Starsim or MultiVeStA"
)
MULTIVESTA_STEPS = ("step", "one_step", "performOneStepOfSimulation")
_UNCHANGING = (int, float, str, NoneType, ModuleType)


def own_copy(params: Params) -> dict[str, Any]:
    """A run gets its own copy of whatever it might change, so that it cannot reach the next."""
    return {name: value if isinstance(value, _UNCHANGING) else deepcopy(value) for name, value in params.items()}


@dataclass(frozen=True)
class Model:
    """A model in any form. `label` names it in messages. The `target` of a program is the job's folder."""

    target: Any
    label: str
    settings: ModelSettings = field(default_factory=lambda: ModelSettings.parse({}))
    given: tuple[str, ...] = ()
    """The names of the job's parameters, options and `arguments`."""
    labels: Labels = field(default_factory=Labels)

    def __post_init__(self) -> None:
        if self.is_batch:
            lanes = getattr(self.target, "lanes", None)
            if not isinstance(lanes, int) or lanes < 1:
                raise InputError(f"{self.label} must say how many runs one call takes. Add `lanes = 32`.")
            self._must_take(("blocks",))
        elif isinstance(self.adaptor, OwnClass):
            self._must_take(("params", "rng"), *(["block"] if self.adaptor.takes_block else []))
        elif self.adaptor is None:
            self._must_take(("params", "block", "rng"))
        if self.settings.arguments and not isinstance(self.adaptor, Constructed | StarsimModel):
            raise InputError(
                f"{self.label} is given the block itself. `arguments` is for Mesa, AgentPy, Starsim and MultiVeStA."
            )
        is_gathered = self.settings.steps_per_period > 1 or self.settings.summarize_by
        if is_gathered and not isinstance(self.adaptor, StarsimModel):
            raise InputError(f"`steps_per_period` and `summarize_by` are for Starsim. Remove them for {self.label}.")
        if self.settings.observe and self.adaptor is None:
            raise InputError(f"{self.label} names its outputs itself. Remove `observe`.")

    @cached_property
    def adaptor(self) -> Stepped | CsvProgram | StarsimModel | None:
        """What runs the model, unless it is a function or a kernel."""
        given = self.target, self.label, self.settings
        if isinstance(self.target, Path):
            if self.settings.protocol == "lines":
                return LineProgram(*given)
            return CsvProgram(self.target, self.settings, self.labels.data)
        if self.is_batch:
            return None
        if is_starsim(self.target, self.given):
            return StarsimModel(*given, self.labels.data)
        if not inspect.isclass(self.target):
            return None
        has_reset = any(hasattr(self.target, name) for name in RESETS)
        if has_reset and (hasattr(self.target, "eval") or hasattr(self.target, "rval")):  # Even if built on Mesa.
            if not any(hasattr(self.target, name) for name in MULTIVESTA_STEPS):
                raise self._lacking()
            return MultiVesta(*given)
        if is_mesa(self.target) and list(inspect.signature(self.target).parameters)[:1] != ["params"]:
            return MesaModel(*given)
        if is_agentpy(self.target) and "rng" not in inspect.signature(self.target).parameters:
            return AgentPyModel(*given)
        if has_reset and _may_gain_methods(self.target):
            return MultiVesta(*given)
        if has_reset or not (hasattr(self.target, "step") and hasattr(self.target, "observe")):
            raise self._lacking()
        return OwnClass(*given)

    def _lacking(self) -> InputError:
        """Name the methods that a class lacks, for the form that it comes nearest to."""
        stepped = {"step()": ["step"], "observe(name)": ["observe"]}
        multivesta = {f"{RESETS[1]}(seed)": RESETS, "one_step()": MULTIVESTA_STEPS, "eval(name)": ["eval", "rval"]}
        form, methods = "a stepped class", dict[str, Sequence[str]](stepped)
        if any(hasattr(self.target, name) for name in (*RESETS, "eval", "rval", *MULTIVESTA_STEPS[1:])):
            form, methods = "a MultiVeStA model", dict(multivesta)
        elif hasattr(self.target, "lanes"):
            form, methods = "a batch kernel", {"simulate_batch(params, seeds)": ["simulate_batch"]}
        lacking = [shown for shown, names in methods.items() if not any(hasattr(self.target, name) for name in names)]
        return InputError(f"{self.label} lacks {' and '.join(lacking)}, which {form} needs. A model is {FORMS}.")

    def own_seed(self, seed: int) -> int:
        """Return a run's seed as the model gets it."""
        return seed >> 33 or 1 if self.adaptor and self.adaptor.small_seeds else seed

    def seed_globals(self, seed: int) -> None:
        if not self.settings.command:
            seed_globals(seed)

    def simulate(self, params: Params, block: Block, seed: int, outputs: Sequence[str]) -> Any:
        """Make one run of one block. With no `outputs`, the model says which there are."""
        adaptor = self.adaptor
        if adaptor is None:
            return self.target(*self._afresh(params, block, seed), np.random.default_rng(seed))
        was_used = self.has_used_program
        try:
            return adaptor.simulate(*self._afresh(params, block, seed), seed, outputs)
        except (StartOver, Halted) as error:
            if not (isinstance(adaptor, Stepped) and deserves_second_try(error, was_used)):
                raise
        return adaptor.follow(adaptor.start_over(*self._afresh(params, block, seed), seed), block, outputs)

    def _afresh(self, params: Params, block: Block, seed: int) -> tuple[Params, Block]:
        self.seed_globals(seed)
        if block.initial is not None:
            block = replace(block, initial={name: row.copy() for name, row in block.initial.items()})
        return own_copy(params), block

    @property
    def has_used_program(self) -> bool:
        """Whether the next run goes to a program that is still alive from earlier ones."""
        return isinstance(self.adaptor, LineProgram) and bool(
            (process := self.adaptor.process) and process.poll() is None
        )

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
    def names_outputs(self) -> bool:
        """Whether a run can tell which outputs there are."""
        return not isinstance(self.adaptor, Stepped) or self.adaptor.names_outputs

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
        if self.adaptor and not isinstance(self.adaptor, OwnClass):  # Written for another tool, or in another language.
            return self.adaptor.check if what == "check" else None
        if inspect.isclass(self.target) and inspect.isfunction(inspect.getattr_static(self.target, what, None)):
            return None  # An ordinary method that happens to have the name.
        found = getattr(self.target, what, None)
        kinds: dict[str, Any] = dict.fromkeys(("outputs", "required", "not_estimated"), list | tuple) | {
            "defaults": Mapping,
            "most_runs": int,
        }
        return found if (isinstance(found, kinds[what]) if what in kinds else callable(found)) else None


def _may_gain_methods(kind: type) -> bool:
    """Whether an instance may have an `eval` that its class does not show."""
    methods = [own for base in kind.__mro__ for own in vars(base).values() if inspect.isfunction(own)]
    return hasattr(kind, "__getattr__") or any({"eval", "rval"} & {*own.__code__.co_names} for own in methods)


def deserves_second_try(error: BaseException, was_used: bool) -> bool:
    """A program that fails is started afresh. Earlier runs may have used up its memory, so this one is not yet lost."""
    if isinstance(error, StartOver):
        return True
    return was_used and isinstance(error, Halted) and error.cause is not Cause.OVERRAN
