"""Lines for `[data]` that mend an error. Each holds what the job already has under its key, and so replaces that."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from hpcabm.data.settings import DataSettings

MOST_NAMED = 60
"""No line names more cells than this."""


def offer(key: str, value: Any, effect: str) -> str:
    """Return a line to end a message with. Several of them are alternatives."""
    return f"\n  {key} = {_toml(value)}  # {effect}"


def leaving_out(data: DataSettings, column: str, cells: Sequence[Any], effect: str = "leaves those rows out") -> str:
    """Offer the `where` that drops the rows with these cells."""
    given = data.where.get(column, {})
    if isinstance(given, dict):
        condition: Any = given | {"not": [*listed(given.get("not", [])), *cells]}
    else:
        condition = [value for value in listed(given) if value not in cells and str(value) not in cells]
    return offer("where", data.where | {column: condition}, effect)


def listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(name)} = {_toml(item)}" for name, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return json.dumps(value, ensure_ascii=False, default=str)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII) else _toml(name)
