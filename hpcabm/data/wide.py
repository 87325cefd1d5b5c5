"""Wide tables, in which time, units or blocks run across the columns."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from hpcabm.base.errors import InputError, count, suggest
from hpcabm.base.limits import refuse_above
from hpcabm.data.advice import MOST_NAMED, offer
from hpcabm.data.cells import shape_of
from hpcabm.data.settings import DataSettings
from hpcabm.data.table import Table, folded
from hpcabm.data.times.spellings import COUNTER, YEAR, has_a_name, is_period


def find_spread(data: DataSettings, variables: list[str], header: list[str], place: str) -> dict[str, dict[str, str]]:
    """Return each variable's columns, by their label along the wide dimension; "" for one that serves all."""
    found: dict[str, dict[str, str]] = {}
    spellings: dict[str, str] = {}
    # FAOSTAT keeps the flags and notes of Y2019 in Y2019F and Y2019N.
    header = [name for name in header if not (re.fullmatch(r"Y\d{4}[FN]", name) and name[:-1] in header)]
    for name in sorted(variables, key=lambda name: -len(name)):  # So that "price_a" is not taken for "price".
        free = [column for column in header if all(column not in own.values() for own in found.values())]
        given = data.columns.get(name)
        if isinstance(given, list):
            for column in set(given) - set(header):
                raise InputError(f"{place}: there is no column {column!r}. {suggest(column, header)}")
            found[name] = {str(place): column for place, column in enumerate(given, 1)}
            if data.wide != "time" and sum(isinstance(own, list) for own in data.columns.values()) == 1:
                found[name] = dict(zip(given, given, strict=True))
            continue
        pattern = re.escape(given).replace(r"\*", "(.+)", 1) if given else re.escape(name) + r"(?:[ _.\-]|(?=\d))(.+)"
        matches = [(re.fullmatch(pattern, column, re.IGNORECASE), column) for column in free]
        labelled = [(m[1] if m.groups() else "", column) for m, column in matches if m]
        found[name] = {spellings.setdefault(label.casefold(), label): column for label, column in labelled}
        if data.wide == "time" and not given:
            found[name] = {label: column for label, column in found[name].items() if is_period(label)}
            ending = [re.fullmatch(rf"(.+)[ _.\-]{re.escape(name)}", column, re.IGNORECASE) for column in free]
            if not found[name] and folded(name) not in map(folded, free):
                found[name] = {m[1]: m[0] for m in ending if m and is_period(m[1])}
        found[name] = found[name] or dict(zip([""], [c for c in free if folded(c) == folded(name)], strict=False))
    lacking = [name for name in variables if not found[name]]
    if len(lacking) == 1 and lacking[0] not in data.columns:  # The columns bear only their labels, such as years.
        free = [column for column in header if all(column not in own.values() for own in found.values())]
        found[lacking[0]] = {c: c for c in (_periods_among(free, place) if data.wide == "time" else free)}
    for name in variables:
        others = {label for other in variables if other != name for label in found[other] if label}
        if not found[name] or (others and "" not in found[name] and not others & found[name].keys()):
            taken = {column for other in variables if other != name for column in found[other].values()}
            raise _no_columns(data, name, [column for column in header if column not in taken], place)
    return found


def _periods_among(names: list[str], place: str) -> list[str]:
    """Return the columns that are named by their period alone."""
    if not any(is_period(name) and not has_a_name(name) for name in names):
        counters = [found for name in names if (found := COUNTER.fullmatch(name))]
        return [found[0] for found in counters] if len({found["word"].lower() for found in counters}) == 1 else []
    for name in names:
        if re.fullmatch(rf"X?{YEAR}\.1", name) and name[:-2] in names and f"{name[:-2]}.9" not in names:
            raise InputError(
                f"{place}: the column {name!r} is how R and pandas name a second {name[:-2]!r}. Remove one of them, "
                f"or start each name with its variable's, as in sales_{name[-6:-2]}."
            )
    # A name that holds a year, or is built like a period's, is taken too. It is then asked about, and not lost.
    shapes = {shape_of(name) for name in names if is_period(name) and re.match(r"[^\W\d]{3,}\W+\d\d$", name)}
    return [
        name
        for name in names
        if is_period(name)
        or re.search(rf"\d{{4}}$|\b{YEAR}\b", name)
        or (shape_of(name) in shapes and re.search(r"\d\d$", name))
    ]


def _no_columns(data: DataSettings, name: str, free: list[str], place: str) -> InputError:
    """Offer the patterns that several columns share."""
    label = rf"{YEAR}(?:\W?[QqMmWw]?\d\d?)*|\d+"
    patterns = Counter(re.sub(label, "*", column, count=1) for column in free)
    lines = [
        offer("columns", data.columns | {name: pattern}, count(size, "column"))
        for pattern, size in patterns.most_common(5)
        if size > 1 and "*" in pattern
    ]
    given = data.columns.get(name)
    sought = given if isinstance(given, str) else f"{name}_1"
    fault = f'{place}: no columns are named like "{sought}".'
    start = f"{fault} Say which they are"
    if lines:
        return InputError(f"{start}, with * for the {data.wide}, under [data]:{''.join(lines)}")
    if len(free) < 2:
        return InputError(f"{fault} Add them, or correct the name in the job.")
    listing = offer("columns", data.columns | {name: free[:MOST_NAMED]}, "take out those that do not belong")
    return InputError(f"{start}, in order, under [data]:{listing}")


def melt(
    table: Table, spread: Mapping[str, Mapping[str, str]], across: str, data: DataSettings
) -> tuple[Table, np.ndarray]:
    """Return the long table, and which of its rows hold anything."""
    labels = list(dict.fromkeys(label for own in spread.values() for label in own if label))
    if not labels:
        raise InputError(f"{table.name} has one column for each variable, so it is not wide. Remove `wide`.")
    refuse_above("rows", len(table.frame) * len(labels), f"As a long table, {table.name}", "Keep fewer columns.")
    used = [column for own in spread.values() for column in own.values()]
    fixed, parts = table.frame.drop(columns=used), []
    for label in labels:
        own = {
            name: table.frame[c] if (c := columns.get(label, columns.get(""))) else None
            for name, columns in spread.items()
        }
        parts.append(fixed.assign(**own, **{across: label}))
    words = {name: table.value_labels.get(next(iter(own.values())), {}) for name, own in spread.items()}
    long = replace(table, frame=pd.concat(parts), value_labels={**table.value_labels, **words})
    # A wide table has a cell for every period of every block, also past a short block's end.
    filled = np.zeros(len(long.frame), bool)
    for name in (name for name, own in spread.items() if "" not in own):
        numbers = long.plain_numbers(name)
        filled |= ~(long.matches(name, "") if numbers is None else np.isnan(numbers))
        for label in data.recode.get(name, {}).keys() - {""}:
            filled |= long.spelt(name, label)
    if not filled.any():
        raise InputError(f"{table.name}: the columns {', '.join(used[:5])} are all empty. Fill them in.")
    return long, filled
