"""Reading outputs from a living Mesa model."""

import ast
import inspect
import re
import textwrap
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from functools import lru_cache, partial, reduce
from numbers import Real
from types import FunctionType
from typing import Any

import numpy as np

from hpcabm.base.errors import InputError, suggest
from hpcabm.models.stepping import Members

KEPT_RECORDS = 1000


class MesaRun:
    """Reads reporters from the living model, since a `DataCollector` counts collections and not time."""

    def __init__(self, model: Any, simulator: Any) -> None:
        self.model, self.readers = model, dict[str, Callable[[], Any]]()
        self.advance = partial(simulator.run_for, 1) if simulator else model.step
        self.collector: Any = getattr(model, "datacollector", None)
        if not hasattr(self.collector, "model_reporters"):  # After `vars`, Python reads attributes a tenth slower.
            self.collector = next((item for item in vars(model).values() if hasattr(item, "model_reporters")), None)
        last = None if simulator else _collector_called_last(type(model).step)
        is_its_own = getattr(getattr(model, "_user_step", None), "__func__", None) is type(model).step
        self.events = _Events(model) if last and is_its_own and getattr(model, last, None) is self.collector else None
        """Set if a step ends in collecting. Its records then show the living model, unless events followed."""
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

    def step(self) -> None:
        if self.events:
            self.events.taken = 0
        self.advance()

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
        records = self.collector.model_vars.get(name, ())
        before, collected = self.shown.get(name) or (self.at_start.get(name), self.collections)
        if self.events and self.events.were_none and len(records) > collected and isinstance(records[-1], float | int):
            self.shown[name] = records[-1], len(records)
            return records[-1]
        now = _report(reporter, self.model)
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


@lru_cache(32)
def _collector_called_last(step: Any) -> str | None:
    """Return the `name` if a method always ends in `self.name.collect(self)`."""
    try:
        (method,) = ast.parse(textwrap.dedent(inspect.getsource(step))).body
    except (OSError, TypeError, SyntaxError, ValueError):
        return None
    if not isinstance(method, ast.FunctionDef) or method.decorator_list or hasattr(step, "__wrapped__"):
        return None
    last = re.fullmatch(r"self\.(\w+)\.collect\(self\)", ast.unparse(method.body[-1]))
    return last[1] if last and not any(isinstance(node, ast.Return) for node in ast.walk(method)) else None


class _Events:
    """Counts the events that a model takes from its list, which Mesa has from 3.5."""

    def __init__(self, model: Any) -> None:
        self.taken, self.is_known = 0, not hasattr(model, "schedule_event")
        with suppress(AttributeError):
            self.take, model._event_list.pop_event = model._event_list.pop_event, self._count
            self.is_known = True

    def _count(self) -> Any:
        self.taken += 1
        return self.take()

    @property
    def were_none(self) -> bool:
        """Whether only the step was run: Mesa takes that event, and looks at the next."""
        return self.is_known and self.taken <= 2
