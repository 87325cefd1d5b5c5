"""Dotted names, which reach into a model's nested settings."""

from collections.abc import Mapping, Sequence
from typing import Any

from hpcabm.base.errors import InputError


def nested(given: Mapping[str, Any]) -> dict[str, Any]:
    """Put each value with a dotted name, such as `virus.rate`, into its table."""
    tables: dict[str, Any] = {}
    for name in sorted(given, key=lambda name: name.count(".")):
        tables = _with(tables, name.split("."), given[name], name)
    return tables


def _with(table: Any, path: Sequence[str], value: Any, name: str) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(f"{name!r} names an entry of {table!r:.60}, which is not a table. Remove one of them.")
    first, *rest = path
    return {**table, first: _with(table.get(first, {}), rest, value, name) if rest else value}
