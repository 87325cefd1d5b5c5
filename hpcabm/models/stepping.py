"""Models that are taken step by step: what they share, and the forms that are plain Python classes."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, Protocol

import numpy as np

from hpcabm.base.errors import InputError, suggest
from hpcabm.data.panel import Block
from hpcabm.models.early_stops import to_length
from hpcabm.models.settings import ModelSettings

Params = Mapping[str, Any]
TIDY_STEPS = 4096
"""A long run forgets its past this often."""
RESETS = ("setSimulatorForNewSimulation", "set_simulator_for_new_simulation")


class State(Protocol):
    """One run. It has stopped once it has an attribute `running` that is false."""

    def step(self) -> Any: ...

    def observe(self, name: str) -> Any:
        """Return a number, one for each unit, or `Members`."""


class Members(dict):
    """A value for each agent that is there now, by its id."""

    founders: Sequence[Any] = ()
    """The agents that were there before the first step."""


def mean_of(value: Any) -> float:
    """Return what a run shows as one number: the mean over its units or agents."""
    if isinstance(value, Members) and not value:
        return np.nan
    return float(
        value
        if isinstance(value, np.generic)
        else np.mean(list(value.values()) if isinstance(value, Members) else value)
    )


def own_clock(state: Any) -> Callable[[], Any] | None:
    """Return the method that tells a run's simulated time, if it has one."""
    model = state.model if isinstance(state, _Renamed) else state
    return getattr(model, "getTime", None) or getattr(model, "get_time", None)


class StartOver(Exception):
    """A run has been observed wrongly so far. It is to be made again from its seed, and observed in another way."""


Paths = dict[str, Any]
"""A run's outputs, as masked arrays where the model has stopped or an agent is not there."""


class Stepped(ABC):
    """Starts runs of one model. `label` names it in messages."""

    small_seeds = True
    """Whether seeds must fit a signed 32-bit integer, as R, Java and `numpy.random.seed` want."""

    def __init__(self, target: Any, label: str, settings: ModelSettings) -> None:
        self.target, self.label, self.settings = target, label, settings

    @abstractmethod
    def start(self, params: Params, block: Block, seed: int) -> AbstractContextManager[State]: ...

    def start_over(self, params: Params, block: Block, seed: int) -> AbstractContextManager[State]:
        """Start a run whose first try raised `StartOver`."""
        return self.start(params, block, seed)

    def check(self, params: Params, block: Block) -> None:  # noqa: B027
        """Refuse settings that the model cannot take, without running it."""

    def expect(self, state: Any, sources: Sequence[str]) -> None:  # noqa: B027
        """Tell a run, before its first step, what will be observed."""

    def outputs(self, state: Any) -> list[str]:
        """Return what to observe if the job does not say."""
        return list(self.settings.observe)

    @property
    def names_outputs(self) -> bool:
        return bool(self.settings.observe)

    def simulate(self, params: Params, block: Block, seed: int, outputs: Sequence[str]) -> Paths:
        return self.follow(self.start(params, block, seed), block, outputs)

    def follow(self, run: AbstractContextManager[State], block: Block, outputs: Sequence[str]) -> Paths:
        with run as state:
            paths: dict[str, list[Any]] = {name: [] for name in outputs or self.outputs(state)}
            sources = [(self.settings.observe.get(name, name), path) for name, path in paths.items()]
            self.expect(state, [source for source, _ in sources])
            for _ in range(block.periods):
                state.step()
                for source, path in sources:
                    value = state.observe(source)
                    path.append(value if isinstance(value, float | int | Members) else np.array(value, subok=True))
                if getattr(state, "running", True) in (False, 0):
                    break
        return {
            name: to_length(_by_unit(path, self.settings.burn_in), block, self.settings) for name, path in paths.items()
        }


def _by_unit(path: list[Any], burn_in: int) -> Any:
    """Give each agent a column, in the order in which they first appear. One that leaves in the burn-in gets none."""
    if not any(isinstance(value, Members) for value in path):
        return path
    path = [members if isinstance(members, Members) else Members() for members in path]  # Masked: nobody is there.
    founders = () if burn_in else next((members.founders for members in path if members), ())
    scored = dict.fromkeys(
        [*founders, *(agent for members in path[min(burn_in, len(path) - 1) :] for agent in members)]
    )
    columns = {agent: index for index, agent in enumerate(scored)}
    values, absent = np.zeros((len(path), len(columns))), np.ones((len(path), len(columns)), bool)
    for t, members in enumerate(path):
        members = {agent: value for agent, value in members.items() if agent in columns}
        places = [columns[agent] for agent in members]
        try:
            values[t, places], absent[t, places] = list(members.values()), False
        except (TypeError, ValueError):
            return np.array(None)
    return np.ma.MaskedArray(values, absent)


class OwnClass(Stepped):
    """A class that takes `params` and `rng`, and perhaps `block`."""

    small_seeds = False

    def __init__(self, target: Any, label: str, settings: ModelSettings) -> None:
        super().__init__(target, label, settings)
        names = list(inspect.signature(target).parameters)
        self.takes_block, self.block_place = "block" in names, names.index("block") if "block" in names[:2] else None

    def start(self, params: Params, block: Block, seed: int) -> AbstractContextManager[State]:
        return nullcontext(self.make(params, block, np.random.default_rng(seed)))

    def make(self, params: Params, block: Block, rng: np.random.Generator) -> State:
        if self.block_place is not None:
            return self.target(params, block, rng) if self.block_place else self.target(block, params, rng)
        return self.target(params, rng, block=block) if self.takes_block else self.target(params, rng)


class Constructed(Stepped):
    """A class that was written for another tool, and takes its parameters by name."""

    def __init__(self, target: Any, label: str, settings: ModelSettings) -> None:
        super().__init__(target, label, settings)
        self.named = by_name(target)
        self.takes_any = takes_any(target)
        self.required = [name for name, own in self.named.items() if own.default is own.empty]

    def arguments(self, params: Params, block: Block) -> dict[str, Any]:
        return {**params, **{name: from_block(source, block) for name, source in self.settings.arguments.items()}}

    def refuse(self, given: Sequence[str], known: Sequence[str] | None, supplied: Sequence[str] = ()) -> None:
        for name in given:
            if name in supplied:
                raise InputError(f"hpcabm gives each run its own {name!r}. Remove it from the job.")
            if known is not None and name not in known:
                raise InputError(
                    f"{self.label} takes no {name!r}. {suggest(name, [n for n in known if n not in supplied])}"
                )
        for name in self.required:
            if name not in (*given, *supplied):
                raise InputError(
                    f"{self.label} needs {name!r}. Set it under [parameters] or [model.options], or take it from the "
                    f'block, as in arguments = {{ {name} = "units" }}.'
                )


def by_name(target: Any) -> dict[str, inspect.Parameter]:
    """Return the arguments that a function or class takes by name."""
    taken = inspect.signature(target).parameters.values()
    return {own.name: own for own in taken if own.kind in (own.POSITIONAL_OR_KEYWORD, own.KEYWORD_ONLY)}


def takes_any(target: Any) -> bool:
    return any(own.kind == own.VAR_KEYWORD for own in inspect.signature(target).parameters.values())


def from_block(source: str, block: Block) -> Any:
    """Return what an entry of `arguments` names. What is constant throughout a block is a plain number."""
    kind, _, name = source.partition(".")
    if kind in ("inputs", "initial"):
        columns = getattr(block, kind) or {}
        if name not in columns:
            raise InputError(f"`arguments` asks for {source!r}, which [data] lacks. {suggest(name, columns)}")
        values = np.array(columns[name])
        if kind == "inputs" and np.ptp(values) == 0:
            return int(value) if (value := float(values.flat[0])).is_integer() else value
        return values
    if (found := getattr(block, kind)) is None:
        raise InputError(f"`arguments` asks for the block's {kind}. Add that to [data] or [design].")
    return found.to_networkx() if kind == "network" else found


class MultiVesta(Constructed):
    """A Python model or wrapper for MultiVeStA. Its constructor takes the parameters by name, or all in one dict."""

    def check(self, params: Params, block: Block) -> None:
        if not self._takes_dict(given := self.arguments(params, block)):
            self.refuse(list(given), None if self.takes_any else list(self.named))

    def _takes_dict(self, given: Params) -> bool:
        return (
            len(self.named) == 1
            and not self.takes_any
            and "param" in (name := next(iter(self.named))).lower()
            and name not in given
        )

    @contextmanager
    def start(self, params: Params, block: Block, seed: int) -> Iterator[State]:
        given = self.arguments(params, block)
        model = self.target(given) if self._takes_dict(given) else self.target(**given)
        next(getattr(model, name) for name in RESETS if hasattr(model, name))(seed)
        yield _Renamed(model)


class _Renamed:
    def __init__(self, model: Any) -> None:
        is_wrapper = hasattr(model, "performOneStepOfSimulation") and hasattr(model, "rval")
        if is_wrapper and not hasattr(model, "eval"):
            self.step, self.observe = model.performOneStepOfSimulation, model.rval
        else:
            self.step, self.observe = getattr(model, "one_step", None) or model.step, model.eval
        self.model = model

    @property
    def running(self) -> bool:
        """MultiVeStA has no such attribute, so one that is not a truth value means something else."""
        running = getattr(self.model, "running", True)
        return bool(running) or not isinstance(running, bool | np.bool_)
