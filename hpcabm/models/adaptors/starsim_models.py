"""Starsim simulations as they stand: `starsim.Sim` itself, a subclass, or a function that makes one."""

import inspect
import sys
from collections.abc import Collection, Sequence
from typing import Any

from hpcabm.base.errors import InputError, suggest
from hpcabm.data.panel import Block, Panel
from hpcabm.models.adaptors import starsim_settings
from hpcabm.models.adaptors.starsim_results import paths_of
from hpcabm.models.adaptors.starsim_time import give_an_end, refuse_other_times
from hpcabm.models.settings import ModelSettings
from hpcabm.models.stepping import Params, Paths, by_name, from_block, takes_any

SEEDS = ("rand_seed", "seed")
TABLES = ("pars", "params", "parameters")
"""An argument with such a name takes the settings in one dict."""


def is_starsim(target: Any, given: Collection[str]) -> bool:
    """Whether this is a class of simulation, or a function that makes one. The job sets the names `given`."""
    if inspect.isclass(target):
        return _is_sim(target)
    function = inspect.unwrap(getattr(target, "func", target))
    if not inspect.isfunction(function):
        return False
    arguments = by_name(target)
    names = list(arguments)
    if not names and function.__code__.co_flags & inspect.CO_VARARGS:
        return False
    if names[1:2] == ["block"] or names[:3:2] == ["params", "rng"] or not _knows_starsim(function):
        return False
    required = [name for name, own in arguments.items() if own.default is own.empty]
    could_take_block = len(names) >= 3 and len(required) in (2, 3)
    return not could_take_block or sum(name in (*given, *SEEDS) for name in required) >= 2


def _is_sim(value: Any) -> bool:
    starsim = sys.modules.get("starsim")
    return bool(starsim and inspect.isclass(value) and issubclass(value, starsim.Sim))


def _knows_starsim(function: Any) -> bool:
    """Whether a function's file, or one that it imports from, has a class of simulation at hand."""
    if "starsim" in function.__code__.co_names:
        return True
    spaces = [function.__globals__]
    for value in list(function.__globals__.values()):
        if inspect.ismodule(value):
            spaces.append(vars(value))
        elif inspect.isfunction(value):
            spaces.append(value.__globals__)
    starsim = sys.modules.get("starsim")
    distinct = {id(space): space for space in spaces}.values()
    return bool(starsim) and any(v is starsim or _is_sim(v) for space in distinct for v in list(space.values()))


class StarsimModel:
    """Makes whole runs, since Starsim scales and sums its results only as a run ends."""

    small_seeds = True

    def __init__(self, target: Any, label: str, settings: ModelSettings, data: Panel | None) -> None:
        self.target = target
        self.label = label
        self.settings = settings
        self.data = data
        self.named = by_name(target)
        self.takes_any = takes_any(target)
        self.table = None if self.takes_any else next((name for name in TABLES if name in self.named), None)
        """The argument that takes whatever no other does."""

    def check(self, params: Params, block: Block) -> None:
        given = [*params, *self.settings.arguments]
        for name in given:
            if name == "rand_seed" or (name in SEEDS and name in self.named):
                raise InputError(f"hpcabm gives each run its own {name!r}. Remove it from the job.")
        heads = {name.partition(".")[0] for name in given}
        for name, own in self.named.items():
            if own.default is own.empty and name not in (*heads, *SEEDS, *TABLES):
                raise InputError(f"{self.label} needs {name!r}. Set it under [parameters] or [model.options].")

    def simulate(self, params: Params, block: Block, seed: int, outputs: Sequence[str]) -> Paths:
        from_blocks = {name: from_block(source, block) for name, source in self.settings.arguments.items()}
        sim, left = self._make({**params, **from_blocks}, seed)
        if sim.initialized:
            self._refuse_late_changes(sim, left)
        else:
            self._initialise(sim, left, seed, block)
        if self.data is not None:
            refuse_other_times(sim, block, self.data, self.settings)
        return paths_of(sim, outputs, block, self.settings)

    def _make(self, given: Params, seed: int) -> tuple[Any, dict[str, Any]]:
        """Return the simulation, and the settings that it has yet to be given."""
        import sciris
        import starsim

        own = {} if self.target is starsim.Sim else self.named
        made, left = starsim_settings.build(given, own)
        arguments = {name: value for name, value in made.items() if name in self.named}
        others = {name: value for name, value in made.items() if name not in self.named}
        table = self.table or next((name for name in TABLES if self._requires(name)), None)
        if table and table not in arguments:
            arguments[table] = others
        elif self.takes_any:
            arguments |= others
        else:
            left = others | left
        arguments |= {name: seed for name in SEEDS if name in self.named}
        try:
            sim = self.target(**arguments)
        except sciris.KeyNotFoundError:
            starsim_settings.refuse_unknown(others, [*own, *starsim.SimPars()])
            raise
        if not isinstance(sim, starsim.Sim):
            raise InputError(
                f"it returned {type(sim).__name__}. Let it return a starsim.Sim, or change it to take "
                "(params, block, rng) and return its outputs."
            )
        return sim, left

    def _requires(self, name: str) -> bool:
        return name in self.named and self.named[name].default is inspect.Parameter.empty

    def _initialise(self, sim: Any, left: Params, seed: int, block: Block) -> None:
        import starsim

        of_sim = {name: value for name, value in left.items() if "." not in name}
        of_modules = {name: value for name, value in left.items() if "." in name}
        starsim_settings.refuse_unknown(of_sim, [*self.named, *sim.pars])
        starsim_settings.change_sim(sim, of_sim | {"rand_seed": seed, "verbose": 0})

        def init_time() -> None:
            """Only now do all modules exist, those that were named by a word and those that a subclass adds."""
            del sim.init_time
            starsim_settings.change_modules(sim, of_modules)
            give_an_end(sim, block.periods * self.settings.steps_per_period, may_shorten=self.target is starsim.Sim)
            sim.init_time()

        sim.init_time = init_time
        sim.init()
        if "init_time" in vars(sim):
            raise InputError("its init() does not call that of starsim.Sim. Add super().init().")
        if sim.pars.rand_seed != seed:
            raise InputError("its init() replaces the run's `rand_seed`. Remove that.")

    def _refuse_late_changes(self, sim: Any, left: Params) -> None:
        mend = "Let it return the simulation without calling init() or run()"
        for name in left:
            near = suggest(name, self.named) if "." not in name else ""
            raise InputError(f"it is too late to set {name!r} in the simulation that it returns. {mend}. {near}")
        if not any(name in self.named for name in SEEDS):
            raise InputError(f"it is too late to seed the simulation that it returns. {mend}, or take a `rand_seed`.")
        sim.verbose = 0
