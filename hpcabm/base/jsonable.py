"""Settings as strict JSON, and back."""

import datetime
import math
import tomllib
from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcabm.base.fingerprint import brief
from hpcabm.base.usercode import OBJECT, name_of

TOML = "toml value "
"""Marks what TOML has and JSON lacks: dates, times, infinity and NaN."""


def as_json(value: Any, mark: str = TOML) -> Any:
    """Return `value` with whatever JSON cannot hold replaced by a description."""
    if isinstance(value, Mapping):
        return {str(name): as_json(item, mark) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item, mark) for item in value]
    if isinstance(value, np.generic):
        return as_json(value.item(), mark)
    if isinstance(value, datetime.date | datetime.time) or (isinstance(value, float) and not math.isfinite(value)):
        return f"{mark}{value}"
    if value is None or isinstance(value, str | int | float):
        return value
    return name_of(value) if callable(value) else OBJECT + brief(value)


def from_json(value: Any) -> Any:
    """Undo `as_json`, for all but Python objects."""
    if isinstance(value, dict):
        return {name: from_json(item) for name, item in value.items()}
    if isinstance(value, list):
        return [from_json(item) for item in value]
    if isinstance(value, str) and value.startswith(TOML):
        return tomllib.loads(f"value = {value.removeprefix(TOML)}")["value"]
    return value
