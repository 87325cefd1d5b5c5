"""One run of an AgentPy model, and where each of its outputs is found."""

import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np

from hpcabm.base.errors import InputError, suggest
from hpcabm.models.adaptors.forks import in_a_copy
from hpcabm.models.early_stops import StoppedEarly
from hpcabm.models.stepping import Members

Reader = Callable[[], Any]
ABSENT = np.ma.masked
NUMBERS = (Real, np.bool_, np.ndarray)


@contextmanager
def naming_missing_parameters(model: Any) -> Iterator[None]:
    """AgentPy answers a parameter that is not there with a bare `AttributeError`."""
    try:
        yield
    except AttributeError as error:
        given = ", ".join(name for name in model.p if name != "seed") or "none"
        if error.obj is not model.p:
            raise
        mend = "Set it under [parameters] or [model.options]."
        if error.name == "steps":
            mend = 'Add arguments = { steps = "periods" } under [model].'
        raise InputError(f"it needs the parameter {error.name!r}, and the job gives it {given}. {mend}") from None


class AgentPyRun:
    """A model that has been set up. `unscored` is the number of steps whose outputs will be thrown away."""

    def __init__(self, model: Any, after_stop: str | None, unscored: int) -> None:
        self.model = model
        self.after_stop = after_stop
        self.unscored = unscored
        self._agentpy: Any = sys.modules["agentpy"]
        self._readers: dict[str, Reader] = {}
        self._unknown: dict[str, None] = {}
        self._has_stepped = False
        self._reports: tuple[int, dict[str, Any]] | None = None
        self._first_groups = self._groups()
        self._founders = {name: sorted(agent.id for agent in agents) for name, agents in self._first_groups.items()}
        self._founders_by_type = {kind: set(logs) for kind, logs in model._logs.items()}
        for agents in self._first_groups.values():
            for agent in agents:
                self._founders_by_type.setdefault(agent.type, set()).add(agent.id)

    @property
    def running(self) -> bool:
        """A model that has stopped in `setup` is asked for a step too, so that `step` can tell of it."""
        return bool(self.model.running) or not self._has_stepped

    def step(self) -> None:
        self._has_stepped = True
        if self.model.running:
            with naming_missing_parameters(self.model):
                self.model.sim_step()
        elif self.after_stop is None:
            raise StoppedEarly("before its first step")

    def observe(self, name: str) -> Any:
        if name not in self._readers:
            reader = self._find(name)
            if reader is None:  # A later step may record it.
                self._unknown[name] = None
                return ABSENT
            self._readers[name] = reader
            self._unknown.pop(name, None)
        if self.model.t == 0 and self.after_stop == "missing":
            return ABSENT
        return self._readers[name]()

    def insist(self) -> None:
        """Refuse the outputs that the whole run has not shown."""
        for name in self._unknown:
            owner, _, variable = name.rpartition(".")
            logs = [log for kind, own in self.model._logs.items() if owner in ("", kind) for log in own.values()]
            if not any(variable in log for log in logs):
                raise InputError(f"it has no output {name!r}. {suggest(name, self._names())}")

    def recorded_numbers(self) -> list[str]:
        log = self.model.log
        return [name for name, values in log.items() if name != "t" and isinstance(values[-1], Real | np.bool_)]

    def _names(self) -> list[str]:
        recorded = [name for logs in self.model._logs.values() for log in logs.values() for name in log]
        of_agents = [name for agents in self._groups().values() for agent in list(agents)[:1] for name in agent.vars]
        names = dict.fromkeys([*recorded, *self._reported(), *self.model.vars, *of_agents])
        return [name for name in names if name not in ("t", "seed")]

    def _find(self, name: str) -> Reader | None:
        owner, _, variable = name.partition(".")
        if self._recorded(self.model.log, name) is not ABSENT:
            return partial(self._recorded, self.model.log, name)
        if variable and owner in self.model._logs:
            return self._records_of(owner, variable)
        if variable:
            return self._attribute(name.removeprefix("model."))
        records = {kind: reader for kind in self.model._logs if (reader := self._records_of(kind, name))}
        if records:
            return records[_only(records, name)]
        if _is_named_in_end(type(self.model), name) and name in self._reporters:
            return partial(self._report, name)
        if reader := self._attribute(name) or self._attribute_of_agents(name):
            return partial(self._unless_recorded_otherwise, name, reader)
        return partial(self._report, name) if name in self._reporters or name in self.model.reporters else None

    def _recorded(self, log: Mapping[str, list[Any]], name: str) -> Any:
        """Return what an object has recorded in the present step."""
        if name not in log or log["t"][-1] != self.model.t or log[name][-1] is None:
            return ABSENT
        return log[name][-1]

    def _records_of(self, kind: str, name: str) -> Reader | None:
        logs = self.model._logs[kind]
        if all(self._recorded(log, name) is ABSENT for log in logs.values()):
            return None
        for own in vars(self.model).values():
            is_environment = isinstance(own, self._agentpy.Grid | self._agentpy.Space | self._agentpy.Network)
            if is_environment and list(logs) == [own.id]:
                return partial(self._recorded, own.log, name)
        founders = sorted(self._founders_by_type.get(kind, ()))
        return lambda: _members({id_: self._recorded(log, name) for id_, log in logs.items()}, founders)

    def _attribute(self, path: str) -> Reader | None:
        reader = partial(self._follow, path)
        value = reader()
        if isinstance(value, Members) and not value:  # Its agents may all have gone in the first step.
            group, _, name = path.rpartition(".")
            return reader if any(hasattr(agent, name) for agent in self._first_groups.get(group, ())) else None
        return None if value is ABSENT else reader

    def _follow(self, path: str) -> Any:
        """Read a dotted path from the model. Its last name may be that of an attribute of a group's agents."""
        *owners, name = path.split(".")
        found = self.model
        for owner in owners:
            found = _entry(found, owner)
        if self._is_group(found):
            founders = self._founders.get(".".join(owners), [])
            return _members({agent.id: _entry(agent, name) for agent in found}, founders)
        return _entry(found, name)

    def _attribute_of_agents(self, name: str) -> Reader | None:
        groups = {group: agents or self._first_groups.get(group, []) for group, agents in self._groups().items()}
        holders = {group: {agent.id for agent in agents if hasattr(agent, name)} for group, agents in groups.items()}
        holders = {group: ids for group, ids in holders.items() if ids}
        if not holders:
            return None
        is_all_in_agents = "agents" in holders and all(ids <= holders["agents"] for ids in holders.values())
        lists = [group for group in holders if "." not in group] or list(holders)
        return self._attribute(f"{'agents' if is_all_in_agents else _only(lists, name)}.{name}")

    def _unless_recorded_otherwise(self, name: str, reader: Reader) -> Any:
        """The first step did not record this attribute. A later one may, and then reset it."""
        value = reader()
        recorded = self._recorded(self.model.log, name)
        if recorded is not ABSENT and not np.array_equal(recorded, value):
            raise InputError(
                f"it records {name!r} only in some steps, and step {self.model.t} leaves the attribute with another "
                f'value. Record it in every step, or take the attribute with observe = {{ {name} = "model.{name}" }}.'
            )
        return value

    def _is_group(self, value: Any) -> bool:
        agentpy = self._agentpy
        return isinstance(value, agentpy.AgentList | agentpy.AgentDList | agentpy.AgentSet | agentpy.AgentIter)

    def _groups(self) -> dict[str, list[Any]]:
        """Return the agents that the model holds in each list or environment, by their path."""
        groups = {}
        for name, value in vars(self.model).items():
            if self._is_group(value) and not isinstance(value, self._agentpy.AgentIter):
                groups[name] = [agent for agent in value if isinstance(agent, self._agentpy.Agent)]
            elif isinstance(value, self._agentpy.Grid | self._agentpy.Space | self._agentpy.Network):
                groups[f"{name}.agents"] = list(value.positions)
        return groups

    @cached_property
    def _reporters(self) -> list[str]:
        return list(self._reported())

    def _report(self, name: str) -> Any:
        if self.model.t <= self.unscored and self.model.running:
            return ABSENT
        return self._reported().get(name, ABSENT)

    def _reported(self) -> dict[str, Any]:
        """Return the reporters of a run that ends now. `end` may change anything, so a copy of the process calls it."""
        if self._reports is None or self._reports[0] != self.model.t:
            self._reports = self.model.t, in_a_copy(self._end)
        return self._reports[1]

    def _end(self) -> dict[str, Any]:
        self.model.running = False
        with naming_missing_parameters(self.model):
            self.model.end()
        recorded = {name: self._recorded(self.model.log, name) for name in self.model.log}
        reporters = (recorded | self.model.reporters).items()
        return {name: value for name, value in reporters if value is not ABSENT and isinstance(value, NUMBERS)}


def _is_named_in_end(kind: type, name: str) -> bool:
    """Whether `end` may report this name, which an attribute of another meaning may have too."""
    ends = [vars(base)["end"] for base in kind.__mro__ if inspect.isfunction(vars(base).get("end"))]
    constants = [constant for end in ends for constant in end.__code__.co_consts]
    return any(name in constant if isinstance(constant, tuple) else name == constant for constant in constants)


def _entry(owner: Any, name: str) -> Any:
    if owner is ABSENT:
        return ABSENT
    return owner.get(name, ABSENT) if isinstance(owner, Mapping) else getattr(owner, name, ABSENT)


def _members(values: Mapping[int, Any], founders: list[int]) -> Members:
    """Order agents by their ids, since a model may shuffle its lists."""
    members = Members({id_: values[id_] for id_ in sorted(values) if values[id_] is not ABSENT})
    members.founders = founders
    return members


def _only(owners: Any, name: str) -> str:
    first, *others = owners
    if others:
        raise InputError(
            f"{name!r} is found in each of {', '.join(owners)}. "
            f'Say which, as in observe = {{ {name} = "{first}.{name}" }} under [model].'
        )
    return first
