"""Finds the parameters that an AgentPy model has no use for. AgentPy takes any name, so a misspelt one does nothing."""

import difflib
import dis
import inspect
import sys
from collections.abc import Collection, Iterator
from functools import cache
from itertools import pairwise
from types import CodeType, FunctionType
from typing import Any, NamedTuple

from hpcabm.base.errors import InputError, suggest

OF_AGENTPY = ("seed", "steps", "report_seed")
TABLES = ("p", "pars", "params", "parameters")


class Words(NamedTuple):
    """What a model's code spells out."""

    keys: frozenset[str]
    """Its strings, and the attributes that it takes from `p`."""
    attributes: frozenset[str]

    def has_key(self, name: str) -> bool:
        """A key may also be put together, as in f"shock_{t}"."""
        stems = tuple(key for key in self.keys if len(key) > 1 and key.endswith("_"))
        endings = tuple(key for key in self.keys if len(key) > 1 and key.startswith("_"))
        return name in self.keys or name.startswith(stems) or name.endswith(endings)


class Reading:
    """Follows the names that one run looks up. A name in the code is in use, even if only a rare event needs it."""

    def __init__(self, kind: type, given: Collection[str]) -> None:
        self.words = _words_of(kind)
        self.given = set(given)
        self.unread = {name for name in given if name not in OF_AGENTPY and not self.words.has_key(name)}
        self.asked: set[str] = set()

    def for_constructor(self, table: dict[str, Any]) -> dict[str, Any]:
        return self._noting(dict, lists_all=False)(table) if self.unread else table

    def follow(self, table: dict[str, Any]) -> None:
        """Agents hold the model's `p` too, so it is changed in place."""
        if self.unread and type(table) is not dict:
            object.__setattr__(table, "__class__", self._noting(type(table), lists_all=True))
        else:
            self.unread.clear()

    def insist(self) -> None:
        defaulted = sorted(self.asked - self.given - set(OF_AGENTPY))
        for name in sorted(self.unread):
            if name not in self.words.attributes or difflib.get_close_matches(name, defaulted):
                near = f" {suggest(name, defaulted)}" if defaulted else ""
                raise InputError(f"it never reads the parameter {name!r}. Correct the name, or remove it.{near}")

    def _noting(self, base: type, lists_all: bool) -> type:
        """Return a subclass of a dict that notes what is looked up. If `lists_all`, a loop over it reads every key."""

        def by_key(method: str) -> Any:
            def noted(table: Any, key: Any, *rest: Any) -> Any:
                self.unread.discard(key)
                if isinstance(key, str) and not key.startswith("_"):
                    self.asked.add(key)
                return getattr(base, method)(table, key, *rest)

            return noted

        def whole(method: str) -> Any:
            def noted(table: Any) -> Any:
                self.unread.clear()
                return getattr(base, method)(table)

            return noted

        methods = {name: by_key(name) for name in ("__getitem__", "__contains__", "get", "pop", "setdefault")}
        if lists_all:
            methods |= {name: whole(name) for name in ("__iter__", "keys", "values", "items", "copy")}
        return type(base.__name__, (base,), methods)


@cache
def _words_of(kind: type) -> Words:
    keys, attributes = set[str](), set[str]()
    for function in _functions(kind, kind.__module__.partition(".")[0], set()):
        for code in _codes(function.__code__):
            attributes.update(code.co_names)
            for constant in code.co_consts:
                items = constant if isinstance(constant, tuple | frozenset) else [constant]
                keys.update(item for item in items if isinstance(item, str))
            for before, own in pairwise(dis.get_instructions(code)):
                # From Python 3.13, one instruction may load two variables.
                owner = before.argval[-1] if isinstance(before.argval, tuple) and before.argval else before.argval
                if own.opname == "LOAD_ATTR" and owner in TABLES:
                    keys.add(own.argval)
    return Words(frozenset(keys), frozenset(attributes))


def _functions(value: Any, package: str, seen: set[int]) -> Iterator[FunctionType]:
    """Yield the functions of a class and all that they name, but for those of other installed packages."""
    value = value.fget if isinstance(value, property) else value
    value = value.__func__ if isinstance(value, staticmethod | classmethod) else value
    if not (inspect.isclass(value) or inspect.isfunction(value)) or id(value) in seen:
        return
    seen.add(id(value))
    module = value.__module__ or ""
    top, file = module.partition(".")[0], getattr(sys.modules.get(module), "__file__", None) or ""
    if top != package and (top in sys.stdlib_module_names or "-packages" in file):
        return
    if inspect.isclass(value):
        reached = [*value.__bases__, *vars(value).values()]
    else:
        yield value
        names = {name for code in _codes(value.__code__) for name in code.co_names}
        reached = [value.__globals__.get(name) for name in names]
        reached += [vars(own).get(name) for own in reached if inspect.ismodule(own) for name in names]
        reached.append(getattr(value, "__wrapped__", None))
    for own in reached:
        yield from _functions(own, package, seen)


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)
