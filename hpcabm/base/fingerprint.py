"""Text that changes when a Python object given in a job changes, since a store cannot hold the object."""

import functools
import inspect
from collections.abc import Mapping
from hashlib import sha256
from typing import Any

import numpy as np

DEPTH = 6


def fingerprint(thing: Any) -> str:
    """Return a callable's source, followed by the values that it is bound to."""
    bound: dict[str, Any] = {}
    if isinstance(thing, functools.partial):
        text = fingerprint(thing.func)
        bound = {f"argument {i}": value for i, value in enumerate(thing.args)} | thing.keywords
    elif inspect.ismethod(thing):
        text = f"{fingerprint(thing.__func__)}\n{fingerprint(thing.__self__)}"
    elif inspect.isfunction(thing):
        text, outer = source_of(thing), inspect.getclosurevars(thing)
        bound = {f"default {i}": value for i, value in enumerate(thing.__defaults__ or ())}
        # Lists and dicts from outside are left out: they are as often a log or a cache as a setting.
        bound |= {name: value for name, value in {**outer.globals, **outer.nonlocals}.items() if _is_data(value)}
    elif inspect.isclass(thing):  # Python cannot find the source of a class from a notebook.
        members = {name: item for base in reversed(thing.__mro__) for name, item in vars(base).items()}
        text = "\n".join(fingerprint(item) for item in members.values() if inspect.isfunction(item))
        bound = {name: item for name, item in members.items() if not name.startswith("__") and _is_data(item)}
    elif hasattr(thing, "__wrapped__"):
        text = fingerprint(thing.__wrapped__)
    else:
        text, bound = fingerprint(type(thing)), getattr(thing, "__dict__", {})
    return text + "".join(f"\n# {name} = {brief(bound[name])}" for name in sorted(bound))


def brief(value: Any) -> str:
    """Spell a value, or if that is long, its type and a hash of its contents."""
    text = _spell(value, DEPTH)
    return text if len(text) <= 60 else f"{type(value).__name__} {sha256(text.encode()).hexdigest()[:12]}"


def source_of(thing: Any) -> str:
    try:
        return inspect.getsource(thing)
    except (OSError, TypeError):
        code = getattr(thing, "__code__", None)
        if code is None:
            return str(getattr(thing, "__name__", ""))
        constants = [item for item in code.co_consts if _is_data(item)]
        return f"bytecode {code.co_code.hex()}\nconstants {constants}\nnames {code.co_names}"


def _is_data(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_data, value))
    is_table = hasattr(value, "to_numpy") and not inspect.isclass(value)
    return is_table or isinstance(value, int | float | str | np.ndarray | np.generic)


def _spell(value: Any, depth: int) -> str:
    if value is None or isinstance(value, int | float | str | bytes | np.generic):
        return repr(value)
    if not depth or inspect.isclass(value) or inspect.ismodule(value):
        return str(getattr(value, "__name__", type(value).__name__))
    if inspect.isroutine(value):
        return source_of(value)
    if isinstance(value, np.ndarray):
        content = repr(value.tolist()).encode() if value.dtype.kind == "O" else value.tobytes()
        return f"{value.dtype} {value.shape} {sha256(content).hexdigest()}"
    if hasattr(value, "to_numpy"):
        value = [value.to_numpy(), *(axis.to_numpy() for axis in getattr(value, "axes", ()))]
    if isinstance(value, list | tuple | set | frozenset):
        items = [_spell(item, depth - 1) for item in value]
        return f"[{', '.join(items if isinstance(value, list | tuple) else sorted(items))}]"
    members = value if isinstance(value, Mapping) else getattr(value, "__dict__", None)
    if members is None:
        return type(value).__name__ if " at 0x" in repr(value) else repr(value)
    return "{" + ", ".join(f"{_spell(k, depth - 1)}: {_spell(v, depth - 1)}" for k, v in members.items()) + "}"
