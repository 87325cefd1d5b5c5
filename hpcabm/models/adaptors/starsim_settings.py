"""From a job's tables and dotted names to Starsim's modules, rates and distributions."""

import datetime
import dis
import inspect
from collections.abc import Collection, Mapping
from copy import copy, deepcopy
from functools import cache
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from hpcabm.base.errors import InputError, suggest

SLOTS = ("diseases", "networks", "demographics", "interventions", "connectors", "analyzers", "custom", "modules")
"""The settings of a simulation that hold modules."""


def build(given: Mapping[str, Any], own: Mapping[str, inspect.Parameter]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Make the objects that a job describes.

    Args:
        given: Options and parameters. A dotted name begins with the name of a module, or of another setting.
        own: The arguments of the user's function or class, whose words need not be Starsim's.

    Returns:
        The settings by their plain names, and the dotted ones that belong to modules which exist only later.
    """
    plain, left = _sorted_out(given, own)
    made = {}
    for name, value in plain.items():
        if name in SLOTS:
            items = value if _is_list(value) else [value]
            modules = [item if name in own and not _has_type(item) else _module(item, name, left) for item in items]
            made[name] = modules if _is_list(value) else modules[0]
        else:
            made[name] = _value(value, left, is_starsims=name in _names_of_sim() and name not in own)
    return made, left


def _sorted_out(given: Mapping[str, Any], own: Mapping[str, inspect.Parameter]) -> tuple[dict[str, Any], ...]:
    """Put the dotted names that lead into a table there. The others are those of modules."""
    plain = {name: value for name, value in given.items() if "." not in name}
    left = {}
    for name in sorted(given.keys() - plain.keys(), key=lambda name: (name.count("."), name)):
        head, _, path = name.partition(".")
        table = plain.get(head, _default_table(own.get(head)))
        inner, _, rest = path.partition(".")
        if head in SLOTS and rest and inner not in (table if isinstance(table, dict) else ()):
            left[path] = given[name]  # As in diseases.sir.beta.
        elif isinstance(table, dict):
            plain[head] = _changed_table(table, path, given[name])
        else:
            left[name] = given[name]
    return plain, left


def _default_table(argument: inspect.Parameter | None) -> Any:
    if argument is None:
        return None
    return {} if argument.default is None or argument.default is argument.empty else deepcopy(argument.default)


def _has_type(value: Any) -> bool:
    return isinstance(value, dict) and "type" in value


def refuse_unknown(given: Mapping[str, Any], known: Collection[str]) -> None:
    for name, value in given.items():
        if name not in known:
            example = f"{name}.{next(iter(value))}" if isinstance(value, dict) and value else f"sir.{name}"
            raise InputError(
                f"it takes no {name!r}. {suggest(name, dict.fromkeys(known))} A module's parameter is named with its "
                f'module and in quotes, as in "{example}".'
            ) from None


def change_sim(sim: Any, settings: Mapping[str, Any]) -> None:
    """Replace settings of a simulation that is not yet initialised. A number keeps the unit of the one before."""
    if len({"stop", "dur"} & settings.keys()) == 1:  # Each is a way to state the end.
        sim.pars["dur" if "stop" in settings else "stop"] = None
    for name, value in settings.items():
        sim.pars[name] = _changed(sim.pars[name], [], value, name) if name not in SLOTS else value


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple)


@cache
def _names_of_sim() -> list[str]:
    import starsim

    return list(starsim.SimPars())


@cache
def _value_types() -> dict[str, type]:
    """Starsim's rates, durations and distributions."""
    import starsim

    kinds = (starsim.TimePar, starsim.Dist)
    return {name: own for name, own in vars(starsim).items() if inspect.isclass(own) and issubclass(own, kinds)}


@cache
def _module_types() -> dict[str, type]:
    """Starsim's modules and those of its library, by their names in lower case."""
    import starsim
    import starsim.library

    library = {name.lower(): own for name, own in vars(starsim.library).items() if starsim.modules.is_module(own)}
    return library | dict(starsim.find_modules(flat=True))


def _value(value: Any, left: dict[str, Any], is_starsims: bool = True) -> Any:
    """Turn a table with a `type` into that object. If it `is_starsims`, no other `type` is allowed."""
    if isinstance(value, list):
        return [_value(item, left, is_starsims) for item in value]
    if is_starsims and isinstance(value, datetime.date):
        return value.isoformat()
    if not isinstance(value, dict):
        return value
    kind = value.get("type")
    if not isinstance(kind, str):
        return {name: _value(item, left, is_starsims) for name, item in value.items()}
    if kind in _value_types():
        arguments = {name: _value(item, left) for name, item in value.items() if name != "type"}
        return _called(_value_types()[kind], arguments)
    if kind.lower() in _module_types():
        return _module(value, "modules", left)
    if is_starsims:
        raise InputError(f"Starsim has no {kind!r}. {suggest(kind, [*_value_types(), *_module_types()])}")
    return value


def _module(description: Any, slot: str, left: dict[str, Any]) -> Any:
    """Make a module from its word or table. It takes out of `left` what its constructor can be given."""
    import starsim

    table = {"type": description} if isinstance(description, str) else description
    if not isinstance(table, dict) or inspect.isclass(table.get("type")):
        return description
    if not isinstance(table.get("type"), str):
        raise InputError(f'a table under {slot!r} does not say which module it is. Add a type, such as type = "sir".')
    types = _module_types() | dict(starsim.find_modules(flat=True))  # The user may have registered more.
    kind = types.get(table["type"].lower())
    if kind is None:
        base = starsim.module_map().get(slot, starsim.Module)
        choices = [name for name, own in types.items() if issubclass(own, base)]
        raise InputError(f"Starsim has no module {table['type']!r}. {suggest(table['type'], choices)}")
    arguments = {name: value for name, value in table.items() if name != "type"}
    prefix = f"{arguments.get('name', kind.__name__.lower())}."
    for name in sorted((name for name in left if name.startswith(prefix)), key=len):
        path = name.removeprefix(prefix)
        head, _, rest = path.partition(".")
        stated = arguments.get(head)
        if isinstance(stated, dict):
            arguments[head] = _changed_table(stated, rest, left.pop(name))
        elif not rest and (head in arguments or head in _arguments_of(kind)):
            arguments[head] = left.pop(name)
    return _called(kind, {name: _value(value, left) for name, value in arguments.items()})


def _changed_table(table: dict[str, Any], path: str, value: Any) -> Any:
    """Put a value into a table. A number for a whole rate or distribution keeps its unit, as it does in Starsim."""
    if path:
        head, _, rest = path.partition(".")
        stated = table.get(head, {} if rest else None)
        return table | {head: _changed_table(stated, rest, value) if isinstance(stated, dict) else value}
    kind = _value_types().get(table.get("type", ""))
    if kind is None or not isinstance(value, Real):
        return value
    first = next(name for name in _arguments_of(kind) if name != "self")
    return _changed_table(table, first, value)


@cache
def _arguments_of(kind: type) -> list[str]:
    constructors = [vars(base)["__init__"] for base in kind.__mro__[:-1] if "__init__" in vars(base)]
    taken = [own for constructor in constructors for own in inspect.signature(constructor).parameters.values()]
    return [own.name for own in taken if own.kind not in (own.VAR_POSITIONAL, own.VAR_KEYWORD)]


def _called(kind: type, arguments: dict[str, Any]) -> Any:
    import starsim

    if issubclass(kind, starsim.Dist):  # It would keep a misspelt argument, and use its default for the right one.
        known = [name for name in _arguments_of(kind) if name != "self"]
        for name in arguments.keys() - set(known):
            raise InputError(f"Starsim's {kind.__name__} takes no {name!r}. {suggest(name, known)}")
    try:
        return kind(**arguments)
    except (TypeError, ValueError, AssertionError) as error:
        shown = ", ".join(f"{name}={value!r:.60}" for name, value in arguments.items())
        raise InputError(f"Starsim refuses {kind.__name__}({shown}): {error}") from None


def change_modules(sim: Any, settings: Mapping[str, Any]) -> None:
    """Give dotted settings to the modules of a simulation that is about to initialise them."""
    modules = {module.name: module for slot in SLOTS[:-1] for module in sim.pars[slot].values()}
    modules |= {own.product.name: own.product for own in modules.values() if getattr(own, "has_product", False)}
    for name in sorted(settings, key=lambda name: name.count(".")):
        owner, key, *rest = name.split(".")
        if owner not in modules:
            raise InputError(f"{name!r} names no module of the simulation. {suggest(owner, modules)}")
        module = modules[owner]
        kind: type = type(module)
        attributes = [own for own, value in vars(module).items() if own[0] != "_" and _is_quantity(value)]
        if key not in (*module.pars, *attributes):
            raise InputError(f"{owner} has no parameter {key!r}. {suggest(key, [*module.pars, *attributes])}")
        holder = module.pars if key in module.pars else vars(module)
        old = holder[key]
        holder[key] = _changed(old, rest, _value(settings[name], {}), name)
        if holder[key] is not old and _is_used_by_constructor(kind, key):
            raise InputError(
                f"{name!r} would be set too late, since the constructor of {kind.__name__} uses it. Make it "
                "an argument of your function or class that hands it to that constructor, and give the job that name."
            )


def _is_quantity(value: Any) -> bool:
    import starsim

    return isinstance(value, Real | np.ndarray | starsim.TimePar | starsim.Dist) and not isinstance(value, bool)


def _changed(old: Any, path: list[str], new: Any, name: str) -> Any:
    """Return `old` with `new` at `path`. A distribution is changed in place, since others may hold it too."""
    import starsim

    is_number = isinstance(new, Real)
    if isinstance(old, starsim.Dist) and not isinstance(new, starsim.Dist):
        if isinstance(new, dict) and not path:
            for key, value in new.items():
                _changed(old, [key], value, name)
            return old
        key, *rest = path or list(old.pars)[:1]
        if key not in old.pars:
            raise InputError(f"{name!r}: that distribution has no parameter {key!r}. {suggest(key, old.pars)}")
        old.set(**{key: _changed(old.pars[key], rest, new, name)})
        return old
    if isinstance(old, starsim.TimePar) and is_number and path in ([], ["value"]):
        return old.replace(new)
    if path:
        return _changed_entry(old, path, new, name)
    if is_number and isinstance(old, np.ndarray) and old.size == 1:
        return np.full(old.shape, new)
    if is_number and isinstance(old, Mapping | list | tuple | np.ndarray):
        first = next(iter(old), 0) if isinstance(old, Mapping) else 0
        raise InputError(f'{name!r} holds several values. Name one of them, as in "{name}.{first}".')
    return np.array(new) if isinstance(old, np.ndarray) and isinstance(new, list) else new


def _changed_entry(old: Any, path: list[str], new: Any, name: str) -> Any:
    key, *rest = path
    if isinstance(old, Mapping):
        if key not in old:
            raise InputError(f"{name!r}: there is no entry {key!r}. {suggest(key, old)}")
        table: Any = copy(old)
        table[key] = _changed(old[key], rest, new, name)
        return table
    if isinstance(old, list | tuple | np.ndarray) and key.isdecimal() and int(key) < len(old):
        items = list(old)
        items[int(key)] = _changed(items[int(key)], rest, new, name)
        return np.array(items) if isinstance(old, np.ndarray) else items
    raise InputError(f"{name!r}: {old!r:.60} has no entry {key!r}. Shorten the name.")


@cache
def _is_used_by_constructor(kind: type, name: str) -> bool:
    """Whether a module's constructor does more with a setting than keep it, so that a later change may be missed."""
    for base in kind.__mro__:
        constructor = vars(base).get("__init__")
        if not inspect.isfunction(constructor):
            continue
        code = list(dis.get_instructions(inspect.unwrap(constructor)))
        loads = 0
        for before, own in pairwise(code):
            if own.opname.startswith(("LOAD_FAST", "LOAD_DEREF")):
                loads += _words(own).count(name)
            is_read = own.opname in ("LOAD_ATTR", "LOAD_CONST") and own.argval == name
            if loads > 1 or (is_read and _words(before)[-1] in ("pars", "self")):
                return True
    return False


def _words(instruction: dis.Instruction) -> tuple[Any, ...]:
    """From Python 3.13, one instruction may load two variables."""
    return (
        instruction.argval if "FAST_" in instruction.opname and _is_list(instruction.argval) else (instruction.argval,)
    )
