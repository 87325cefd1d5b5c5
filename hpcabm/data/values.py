"""The numbers of an output or input, among which statistical offices put flags, marks of gaps and censored values.

A cell that is no plain number is never read as one unless the job says how.
"""

import re
from dataclasses import replace
from itertools import count

import numpy as np
import pandas as pd

from hpcabm.base.errors import InputError
from hpcabm.data import cells
from hpcabm.data.advice import MOST_NAMED, offer
from hpcabm.data.settings import DataSettings
from hpcabm.data.table import Table

_NUMBER = r"[-+\N{MINUS SIGN}]?(?:\d(?:[\d.,'\N{RIGHT SINGLE QUOTATION MARK}]|\s(?=\d{3}))*|[.,]\d+)(?:[eE][-+]?\d+)?"
_FLAG = rf"[A-Za-z@|]{{1,5}}|{cells.FOOTNOTE}|\(\w{{1,5}}\)|(?<=\s)\w\)|[%$€£¥]"
FLAGGED = re.compile(rf"(?P<number>{_NUMBER})\s*(?P<flag>(?:{_FLAG})(?:[\s,]*(?:{_FLAG})){{0,2}})")
LED_BY_FLAG = re.compile(rf"(?P<flag>[$€£¥*]|[\[(]?[a-z][\])]|[a-z](?=\s))\s*(?P<number>{_NUMBER})")
FLAGGED_GAP = re.compile(rf"(?P<mark>:|\.{{2,3}}|…)\s*(?:{_FLAG})")
CENSORED = re.compile(rf"(?:[<>]=?|[≤≥])\s*(?P<limit>{_NUMBER})|(?P<least>{_NUMBER})\s*\+")
INTERVAL = re.compile(rf"{_NUMBER}\s*(?:-|\N{{EN DASH}}|to)\s*{_NUMBER}")
MULTIPLES = ("k", "m", "mn", "mio", "mill", "mln", "bn", "mrd", "tn", "tsd", "lakh", "crore")
DASHES = ("-", "\N{EN DASH}", "\N{EM DASH}")


def read_numbers(table: Table, column: str, data: DataSettings, *, is_recoded: bool = True) -> np.ndarray:
    """Read a column as floats of shape (rows,), with NaN for a gap."""
    recode = data.recode.get(column, {}) if is_recoded else {}
    table, is_gap = _without_marks(table, column, data, recode)
    # Marks such as ".." are gone by now, and looking for them among all cells would be slow.
    missing = [mark for mark in data.missing if table.value_labels.get(column) or not _is_mark(mark)]
    try:
        return np.where(is_gap, np.nan, table.numbers(column, recode, missing))
    except InputError as error:
        raise _explained(table, column, data, recode, can_recode=is_recoded) or error from None


def _is_mark(given: str | float) -> bool:
    """Whether an entry of `missing` is neither a number nor one of the usual gaps, such as NA."""
    key = cells.key(given)
    return isinstance(key, str) and key != "" and not any(map(str.isdigit, key))


def _split(text: str) -> re.Match[str] | None:
    """Take a cell apart into a number and its flag."""
    return FLAGGED.fullmatch(text) or LED_BY_FLAG.fullmatch(text)


def _gap_mark(text: str) -> str:
    """Return ":" for ": c", whose flag only says why there is no value."""
    found = FLAGGED_GAP.fullmatch(text)
    return found["mark"] if found else text


def _without_marks(table: Table, column: str, data: DataSettings, recode: dict[str, float]) -> tuple[Table, np.ndarray]:
    """Take the `flags` off their numbers, and empty the cells that are `missing`. Also return which those are."""
    series = table.frame[column]
    is_gap = np.zeros(len(series), bool)
    gaps = {cells.key(mark) for mark in data.missing if isinstance(cells.key(mark), str)} - {""}
    if pd.api.types.is_numeric_dtype(series) or not (gaps or data.flags):
        return table, is_gap
    texts = series.astype("string[pyarrow]")
    is_odd = ~texts.str.fullmatch(r"\s*(-?\d+([.,]\d+)?)?\s*").to_numpy(bool, na_value=True)
    recoded = {cells.key(label) for label in recode}

    def plain(text: str) -> str:
        if cells.key(text) in recoded:
            return text
        if {cells.key(text), cells.key(_gap_mark(text))} & gaps:
            return ""
        if (found := _split(text)) and found["flag"] in data.flags:
            return found["number"] if data.flags[found["flag"]] == "keep" else ""
        return text

    codes, odd = pd.factorize(texts[is_odd].str.strip())
    before = np.array(odd, object)
    after = np.array([plain(text) for text in before], object)
    is_changed = (after != before)[codes]
    series = series.copy() if isinstance(series.dtype, pd.StringDtype) else series.astype(object)
    series.iloc[np.flatnonzero(is_odd)[is_changed]] = after[codes[is_changed]]
    is_gap[is_odd] = is_changed & (after == "")[codes]
    return replace(table, frame=table.frame.assign(**{column: series})), is_gap


def _explained(
    table: Table, column: str, data: DataSettings, recode: dict[str, float], *, can_recode: bool
) -> InputError | None:
    """Say what kind of cell the first unreadable one is, and how to read all of its kind."""
    codes, keys = table.keys(column)
    texts = table.distinct(column)[1]
    is_settled = np.zeros(len(codes), bool)
    for given in (*data.missing, *recode):
        is_settled |= table.matches(column, given)
    is_word = np.array([isinstance(key, str) and key != "" for key in keys])
    rows = np.flatnonzero(is_word[codes] & ~is_settled)
    if not len(rows):
        return None
    odd = [texts[code] for code in pd.unique(codes[rows])]
    start = f"{table.place(rows[0])}: column {column!r} holds {odd[0]!r}"
    if _in_either_convention(odd[0]):
        return InputError(start + _about_decimals(table, {column, *data.variables}))
    if _is_censored(odd[0]):
        censored = list(filter(_is_censored, odd))[:MOST_NAMED]
        return InputError(start + _about_censoring(table, column, data, censored, can_recode=can_recode))
    if found := _split(odd[0]):
        if found["flag"].lower() in MULTIPLES:
            return InputError(f"{start}, in which {found['flag']!r} may multiply the number. Write the numbers out.")
        return InputError(start + _about_flags(data, odd))
    others = [text for text in odd if not (_in_either_convention(text) or _is_censored(text) or _split(text))]
    has_numbers = bool(recode) or len(others) < len(odd) or any(isinstance(key, float) for key in keys)
    return InputError(start + _about_words(column, data, others, has_numbers=has_numbers, can_recode=can_recode))


def _in_either_convention(text: str) -> bool:
    return any(np.isfinite(cells.number(text, mark)) for mark in ".,")


def _is_censored(text: str) -> bool:
    return bool(CENSORED.fullmatch(text) or INTERVAL.fullmatch(text))


def _about_decimals(table: Table, columns: set[str]) -> str:
    """Offer the marks with which all the numbers can be read that the file holds as text."""
    texts = {cell.strip() for column in columns for cell in table.frame[column].unique() if isinstance(cell, str)}
    numbers = list(filter(_in_either_convention, texts))
    marks = [mark for mark in ",." if all(np.isfinite(cells.number(text, mark)) for text in numbers)]
    if table.decimal:
        doubt = f", not a number. The table's decimal mark was taken to be {table.decimal!r}."
    else:
        doubt = ". Its point or comma could mark decimals or thousands."
    if not marks:
        return f"{doubt} Other cells have the other mark: use one throughout."
    lines = [offer("decimal", mark, f"1{mark}234 is a little more than 1") for mark in marks]
    return f"{doubt} Say which mark is meant, under [data]:{''.join(lines)}"


def _about_flags(data: DataSettings, odd: list[str]) -> str:
    flags = sorted({found["flag"] for text in odd if (found := _split(text))})
    kept = {flag: "keep" for flag in flags if flag.lower() not in MULTIPLES}
    return (
        ", a number with a flag, a footnote's mark or a unit. Look up what each means. Then drop the flags, under "
        "[data]:" + offer("flags", data.flags | kept, 'keeps the numbers; "gap" leaves out those with that flag')
    )


def _about_censoring(table: Table, column: str, data: DataSettings, censored: list[str], *, can_recode: bool) -> str:
    message = ", a censored value: the number itself is not known. Say what to do with such cells, under [data]:"
    limits = {
        text: cells.number(found["limit"] or found["least"], table.decimal)
        for text in censored
        if (found := CENSORED.fullmatch(text))
    }
    if can_recode and censored[0] in limits and np.isfinite(list(limits.values())).all():
        effect = "the limit stands in; right if the model cuts its output off there too"
        message += _recoding(column, data, limits, effect)
    return message + offer("missing", [*data.missing, *censored], "gaps; the values left are then no random sample")


def _about_words(column: str, data: DataSettings, words: list[str], *, has_numbers: bool, can_recode: bool) -> str:
    marks = list({cells.key(mark): mark for mark in map(_gap_mark, words)}.values())
    if len(marks) > MOST_NAMED:
        return f", not a number, and so do {len(marks) - 1:,} other kinds of cell. Is this the right column?"
    if can_recode and not has_numbers and all(mark[0].isalnum() for mark in marks):
        numbered = dict(zip(sorted(marks), count(), strict=False))
        lines = _recoding(column, data, numbered, "put the numbers that the model uses")
        return f", not a number. Give each label its number, under [data]:{lines}"
    lines = offer("missing", [*data.missing, *marks], "if these mark gaps")
    if can_recode and marks[0] in DASHES:
        lines += _recoding(column, data, {marks[0]: 0}, "if the dash means none")
    label = " give a label its number with `recode`," if can_recode else ""
    return f", not a number. Write a number,{label} or say what it means, under [data]:{lines}"


def _recoding(column: str, data: DataSettings, numbers: dict[str, float] | dict[str, int], effect: str) -> str:
    return offer("recode", data.recode | {column: {**data.recode.get(column, {}), **numbers}}, effect)
