"""Mesa model classes, as they stand."""

import copyreg
import inspect
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import copy
from functools import cached_property, partial, reduce
from numbers import Real
from types import FunctionType
from typing import Any, get_args

import numpy as np

from hpcabm.base.errors import InputError, suggest
from hpcabm.data.panel import Block
from hpcabm.models.stepping import Constructed, Members, Params, State

SUPPLIED = ("rng", "seed", "scenario", "simulator")
KEPT_RECORDS = 1000


def is_mesa(target: Any) -> bool:
    mesa = sys.modules.get("mesa")
    return bool(mesa and inspect.isclass(target) and issubclass(target, mesa.Model))


class MesaModel(Constructed):
    names_outputs = True

    @cached_property
    def scenario(self) -> Any:
        """The class of the model's scenario: the one it is annotated with, or else the one beside it."""
        if "scenario" not in self.named:
            return None
        try:
            from mesa.experimental.scenarios import Scenario
        except ImportError:  # In this Mesa, `scenario` is an argument like any other.
            return None
        own, beside = self.named["scenario"], vars(sys.modules.get(self.target.__module__, self.target))
        beside = getattr(self.target.__init__, "__globals__", beside)
        named = [beside.get(word.strip()) for word in str(own.annotation).split("|")]
        stated = [type(own.default), own.annotation, *get_args(own.annotation), *named]
        for candidates in (stated, list(beside.values())):
            found = {c for c in candidates if inspect.isclass(c) and issubclass(c, Scenario)} - {Scenario}
            if len(found) > 1:
                raise InputError(f"{self.label} could take several scenarios. Annotate its `scenario` with one class.")
            if found:
                return found.pop()
        return Scenario

    @cached_property
    def supplied(self) -> list[str]:
        return [name for name in SUPPLIED if name in self.named and (name != "scenario" or self.scenario)]

    def check(self, params: Params, block: Block) -> None:
        fields = getattr(self.scenario, "_scenario_defaults", None)
        is_open = self.takes_any or (self.scenario and not fields)
        known = None if is_open else [*self.named, *(fields or ())]
        self.refuse(list(self.arguments(params, block)), known, self.supplied)

    def outputs(self, state: Any) -> list[str]:
        if not (names := super().outputs(state) or state.numeric_reporters()):
            raise InputError('it has no model reporter that is a number. Add outputs = ["name"] under [study].')
        return names

    @contextmanager
    def start(self, params: Params, block: Block, seed: int) -> Iterator[State]:
        given = self.arguments(params, block)
        if self.scenario:
            given = {name: value for name, value in given.items() if name in self.named} | {
                "scenario": self.scenario(
                    rng=seed, **{name: value for name, value in given.items() if name not in self.named}
                )
            }
        if name := next((name for name in ("rng", "seed") if name in self.named), None):
            given[name] = seed
        if "simulator" in self.named:
            from mesa.experimental.devs import ABMSimulator

            given["simulator"] = ABMSimulator()
        model, pickled = self._seeded.__new__(self._seeded), set(copyreg.dispatch_table)
        model._hpcabm_seed = seed
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*`seed` keyword", FutureWarning)
                model.__init__(**given)
            yield (run := _Run(model, given.get("simulator")))
            run.insist()
        finally:
            _forget(model, pickled)

    @cached_property
    def _seeded(self) -> Any:
        """The class, changed only in that Mesa gets the run's seed if the constructor passes none on."""
        base: Any = sys.modules["mesa"].Model

        class Seeded(base):
            def __init__(self, *args: Any, **given: Any) -> None:
                if all(given.get(name) is None for name in ("seed", "rng", "scenario")):
                    given["rng" if "rng" in inspect.signature(base.__init__).parameters else "seed"] = self._hpcabm_seed
                super().__init__(*args, **given)

        return type(self.target)(self.target.__name__, (self.target, Seeded), {"__module__": self.target.__module__})


def _forget(model: Any, pickled: set[type]) -> None:
    """Mesa keeps every model, cell and grid's class in tables of its own, for ever."""
    getattr(sys.modules["mesa"].Agent, "_ids", {}).pop(model, None)
    for kind in set(copyreg.dispatch_table) - pickled:
        if kind.__name__ == "GridCell":
            del copyreg.dispatch_table[kind]
    for name in ("mesa.discrete_space.cell", "mesa.experimental.cell_space.cell"):
        for method in vars(sys.modules[name].Cell).values() if name in sys.modules else ():
            if hasattr(method, "cache_clear"):
                method.cache_clear()


class _Run:
    """Reads reporters from the living model, since a `DataCollector` counts collections and not time."""

    def __init__(self, model: Any, simulator: Any) -> None:
        self.model, self.readers = model, dict[str, Callable[[], Any]]()
        self.step = partial(simulator.run_for, 1) if simulator else model.step
        collectors: list[Any] = [item for item in vars(model).values() if hasattr(item, "model_reporters")]
        self.collector: Any = (collectors or [None])[0]
        self.founders, self.unknown = list(model.agents), dict[str, InputError]()
        self.agents_shown: dict[tuple[str, str], Members] = {}
        for name, reporter in self._reporters("agent").items():
            with suppress(Exception):
                self.agents_shown["", name] = self._of_agents("", reporter)
        self.shown: dict[str, tuple[Any, int]] = {}
        self.at_start: dict[str, Any] = {}
        self.collections = max(map(len, getattr(self.collector, "model_vars", {}).values()), default=0)
        for name, reporter in self._reporters("model").items():
            with suppress(Exception):  # It may need a first step.
                self.at_start[name] = (
                    self.collector.model_vars[name][-1] if self.collections else _report(reporter, model)
                )

    @property
    def running(self) -> bool:
        return bool(getattr(self.model, "running", True))

    def observe(self, name: str) -> Any:
        if name not in self.readers:
            try:
                self.readers[name] = self._reader(name)
                self.unknown.pop(name, None)
            except InputError as error:  # Agents that have it may yet be born.
                self.unknown[name] = error
                return Members()
        return self.readers[name]()

    def insist(self) -> None:
        for error in self.unknown.values():
            raise error

    def forget_the_past(self) -> None:
        """Keep only the collector's latest records, so that a long run takes constant memory."""
        self.insist()
        for name, records in getattr(self.collector, "model_vars", {}).items():
            del records[:-KEPT_RECORDS]
            if name in self.shown:
                self.shown[name] = self.shown[name][0], len(records)
        del getattr(self.collector, "_collection_steps", [])[:-KEPT_RECORDS]
        for table in (getattr(self.collector, name, {}) for name in ("_agent_records", "_agenttype_records")):
            for step in list(table)[:-KEPT_RECORDS]:
                del table[step]

    def numeric_reporters(self) -> list[str]:
        return [name for name in self._reporters("model") if isinstance(self.at_start.get(name, 0), Real | np.bool_)]

    def _reporters(self, kind: str) -> dict[Any, Any]:
        return getattr(self.collector, f"{kind}_reporters", {})

    def _reader(self, source: str) -> Callable[[], Any]:
        """`source` is a name, alone or after "model.", "agents." or a class of agent."""
        model, kinds = self.model, {type(agent).__name__ for agent in self.model.agents}
        kinds |= {kind.__name__ for kind in self._reporters("agenttype")}
        owner, _, name = source.partition(".")
        if not name or owner not in ("model", "agents", *kinds):
            owner, name = "", source
        choices: dict[str, Callable[[], Any]] = {}
        if owner != "model":
            agents = [agent for agent in model.agents if owner in ("", "agents", type(agent).__name__)]
            reporters = {n: n for n in {name, name.lower()} if any(hasattr(a, n.partition(".")[0]) for a in agents)}
            choices |= {n: partial(self._of_agents, owner, reporter) for n, reporter in reporters.items()}
        if owner in ("", "model"):
            choices |= {
                n: partial(_report, n, model) for n in {name, name.lower()} if hasattr(model, n.partition(".")[0])
            }
        if owner != "model":
            for kind, own in self._reporters("agenttype").items():
                if owner in ("", "agents", kind.__name__):
                    choices |= {n: partial(self._of_agents, kind.__name__, reporter) for n, reporter in own.items()}
            choices |= {n: partial(self._of_agent_reporter, owner, n) for n in self._reporters("agent")}
        if owner in ("", "model"):
            choices |= {n: partial(self._of_model, n, reporter) for n, reporter in self._reporters("model").items()}
        if name not in choices:
            name = next((other for other in reversed(choices) if other.lower() == name.lower()), name)
        if name not in choices:
            raise InputError(
                f"there is no reporter or attribute {source!r}. {suggest(name, choices)} "
                "To rename one, use `observe` under [model]."
            )
        return choices[name]

    def _of_model(self, name: str, reporter: Any) -> Any:
        """What was collected in mid-step, and shown neither before nor after, is a count that the step resets."""
        now, records = _report(reporter, self.model), self.collector.model_vars.get(name, ())
        before, collected = self.shown.get(name, (self.at_start.get(name), self.collections))
        self.shown[name] = now, len(records)
        is_new = len(records) > collected and all(isinstance(x, Real) for x in (records[-1], before, now))
        return records[-1] if is_new and records[-1] not in (before, now) else now

    def _of_agent_reporter(self, kind: str, name: str) -> Members:
        """Like `_of_model`, for all agents together."""
        now, column = self._of_agents(kind, self._reporters("agent")[name]), 2 + [*self._reporters("agent")].index(name)
        before = self.agents_shown.get((kind, name)) or self.agents_shown.get(("", name), Members())
        self.agents_shown[kind, name] = now
        records = getattr(self.collector, "_agent_records", {}).get(self.model.steps, ())
        collected = {row[1]: row[column] for row in records if row[1] in now and isinstance(row[column], Real)}
        if all(any(agent in other and x != other[agent] for agent, x in collected.items()) for other in (before, now)):
            now = copy(now)
            now.update(collected)
        return now

    def _of_agents(self, kind: str, reporter: Any) -> Members:
        """Agents of another class, or for which the reporter has nothing, are left out."""

        def value_of(agent: Any) -> Any:
            is_meant = kind in ("", "agents") or any(base.__name__ == kind for base in type(agent).__mro__)
            has = is_meant and (not isinstance(reporter, str) or hasattr(agent, reporter.partition(".")[0]))
            return _report(reporter, agent) if has else None

        values = ((agent.unique_id, value_of(agent)) for agent in self.model.agents)
        found = Members((id_, getattr(value, "value", value)) for id_, value in values if value is not None)
        if self.model.steps <= 1:  # One that leaves in the first step still has its unit.
            found.founders = founders = []
            for agent in self.founders:
                with suppress(Exception):
                    founders += [agent.unique_id] * (agent.unique_id in found or value_of(agent) is not None)
        return found


def _report(reporter: Any, subject: Any) -> Any:
    if isinstance(reporter, str):
        value = reduce(getattr, reporter.split("."), subject)
        return value() if callable(value) else value
    if isinstance(reporter, list):
        return reporter[0](subject, *reporter[1]) if _takes_subject(*reporter) else reporter[0](*reporter[1])
    return (
        reporter(subject)
        if isinstance(reporter, FunctionType | partial) or _takes_subject(reporter, ())
        else reporter()
    )


def _takes_subject(function: Any, others: Any) -> bool:
    try:
        inspect.signature(function).bind(*others)
    except TypeError:
        return True
    return False
