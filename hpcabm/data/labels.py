"""The labels of blocks, units, types and strata, among which no total, note or slip may pass for one more."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from hpcabm.base.errors import InputError
from hpcabm.data import cells
from hpcabm.data.advice import MOST_NAMED, leaving_out, listed, offer
from hpcabm.data.settings import DataSettings
from hpcabm.data.table import KEEP_NA, Table

SPREADSHEET_ERROR = re.compile(r"#\D.*[!?]|#N/[AD]|#NV|#{2,}|Err:\d{3}", re.IGNORECASE)
_SUMS = "all|sum|overall|average|mean|world|gesamt|insgesamt|zusammen|summe|ensemble|totale|totaal|totalt|_t|合計|合计"
TOTAL = re.compile(rf"(?:{_SUMS})[:.*]?|(?:grand |sub-?)?totals?\b.*|.*\s\(?(?:sub-?)?total\)?", re.IGNORECASE)
NOTE = re.compile(
    r"(?:sources?|(?:foot)?notes?|quelle|fuente|last updated?)\s*:.*|(?:[*†‡©¹²³]+|\(?\w\)) ?\w+ .*", re.I
)
ID = re.compile(r"[A-Za-z_]*\d+")
"""Such a label is no error, total or note."""
MARKED = re.compile(rf"(.+?)\s*(?:{cells.FOOTNOTE}|\(\w\))")


def combined_labels(table: Table, role: str, data: DataSettings) -> tuple[np.ndarray, list[str]]:
    """Read the columns of "block" or "unit" as one: each row's position among the sorted names, and those names.

    Of several columns some may be empty, as the province is for a whole country.
    """
    columns = data.named(role)
    read = [_labels(table, column, data, may_be_empty=len(columns) > 1) for column in columns]
    codes, parts = np.zeros(len(table.frame), np.int64), [list[str]()]
    for column, (own, labels) in zip(columns, read, strict=True):
        _refuse_lookalikes(table, column, own, labels)
        _refuse_strays(table, column, data, own, labels, role)
        codes, pairs = ranks(codes * len(labels) + own) if len(parts) > 1 else (own, np.arange(len(labels)))
        parts = [[*parts[pair // len(labels)], labels[pair % len(labels)]] for pair in pairs.tolist()]
    if columns and all(labels[0] == "" for _, labels in read):  # One column must name every row.
        raise _empty(table, columns[0], data, int(np.argmax(read[0][0] == 0)))
    for column, (own, labels) in zip(columns, read, strict=True):
        if labels[0] == "" and "" not in data.accept_labels:
            _refuse_lost_label(table, column, data, own)
    names = ["/".join(own) or "1" for own in parts]
    short = [name.strip("/") if "" in own else name for name, own in zip(names, parts, strict=True)]
    return codes, short if len(set(short)) == len(short) else names


def worded_labels(table: Table, column: str, data: DataSettings) -> tuple[np.ndarray, list[str]]:
    """Read labels that a model or a report will show: Stata's words, and not its codes."""
    codes, labels = plain_labels(table, column, data)
    _refuse_lookalikes(table, column, codes, labels)
    words = {str(code): word for code, word in table.value_labels.get(column, {}).items()}
    return codes, [words.get(label, label) for label in labels]


def plain_labels(table: Table, column: str, data: DataSettings) -> tuple[np.ndarray, list[str]]:
    """Read the labels of a type or stratum."""
    codes, labels = _labels(table, column, data)
    _refuse_strays(table, column, data, codes, labels, "label")
    return codes, labels


def ranks(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each whole number's position among the distinct ones, and those in order. None is negative."""
    if keys.max() > 4 * len(keys):
        return pd.factorize(keys, sort=True)
    occurs = np.zeros(keys.max() + 1, bool)
    occurs[keys] = True
    return (np.cumsum(occurs) - 1)[keys], np.flatnonzero(occurs)


def _labels(
    table: Table, column: str, data: DataSettings, *, may_be_empty: bool = False
) -> tuple[np.ndarray, list[str]]:
    """Among words NA is a label, and an empty one comes first. Among numbers both are gaps, and refused."""
    try:
        codes, labels = table.labels(column)
    except InputError:
        is_empty = table.spelt(column, "")
        if not may_be_empty:
            raise _empty(table, column, data, int(is_empty.argmax())) from None
        codes, labels = np.zeros(len(is_empty), np.int64), [""]
        if not is_empty.all():
            own, filled = table.only(~is_empty).labels(column)
            codes[~is_empty] = own + 1
            labels += filled
    accepted = _accepted(column, data)
    gaps = [index for index, label in enumerate(labels) if label.lower() in cells.MISSING]
    if not 0 < len(gaps) < len(labels) or any(np.isinf(cells.number(label, table.decimal)) for label in labels):
        return codes, labels
    if may_be_empty and all(cells.caseless(labels[gap]) in accepted for gap in gaps):
        return codes, labels
    place = table.place(int(np.argmax(np.isin(codes, gaps))))
    lines = leaving_out(data, column, [""])
    if may_be_empty:
        lines += _accepting(data, [labels[gap] for gap in gaps], "the other columns name those blocks")
    raise InputError(f"{place}: column {column!r} is missing. Fill it in or, under [data]:{lines}")


def _empty(table: Table, column: str, data: DataSettings, row: int) -> InputError:
    hint = KEEP_NA if table.is_dataframe else ""
    return InputError(
        f"{table.place(row)}: column {column!r} is empty.{hint} Fill it in, also where cells were merged, or, under "
        f"[data]:{leaving_out(data, column, [''])}"
    )


def _accepted(column: str, data: DataSettings) -> set[str]:
    """A label that `where` asks for is meant, too."""
    asked = data.where.get(column, {})
    return {cells.caseless(str(label)) for label in (*data.accept_labels, *listed(asked))}


def _accepting(data: DataSettings, labels: list[str], effect: str) -> str:
    return offer("accept_labels", [*data.accept_labels, *labels], effect)


def _refuse_lookalikes(table: Table, column: str, codes: np.ndarray, labels: list[str]) -> None:
    """Generated ids may differ only in case. A few names that do, among many that do not, were mistyped."""
    first: dict[str, int] = {}
    originals = [first.setdefault(cells.caseless(text).removesuffix("."), i) for i, text in enumerate(labels)]
    twins = [(known, i) for i, known in enumerate(originals) if known != i]
    for pair in twins[:1] if all(len(labels[i]) > 2 and not any(map(str.isdigit, labels[i])) for _, i in twins) else ():
        rows = sorted(int(np.argmax(codes == index)) for index in pair)
        raise InputError(
            f"{table.place(*rows)}: {labels[pair[0]]!r} and {labels[pair[1]]!r} in column {column!r} differ only in "
            "their letter case, their width or a final dot. Spell them alike if they are one, and give them other "
            "names if not."
        )


def _refuse_strays(
    table: Table, column: str, data: DataSettings, codes: np.ndarray, labels: list[str], role: str
) -> None:
    accepted = _accepted(column, data)
    rows = dict(zip(labels, np.bincount(codes).tolist(), strict=True))
    rows.pop("", None)
    for doubt, suspects in _suspects(rows, role, is_wide=bool(data.wide)):
        strays = [label for label in suspects if cells.caseless(label) not in accepted][:MOST_NAMED]
        if not strays:
            continue
        place = table.headers.get(column) or table.place(int(np.argmax(codes == labels.index(strays[0]))))
        raise InputError(
            f"{place}: column {column!r} holds {strays[0]!r}, which {doubt}, and would become one more {role}. "
            f"Correct it, or say what is meant, under [data]:{leaving_out(data, column, strays)}"
            + _accepting(data, strays, f"it is a {role} like the others")
        )


def _suspects(rows: dict[str, int], role: str, *, is_wide: bool) -> Iterator[tuple[str, list[str]]]:
    """Given the rows of each label, yield each reason for doubt with the labels that it applies to."""
    words = [label for label in rows if not ID.fullmatch(label)]
    yield "is a spreadsheet's error", list(filter(SPREADSHEET_ERROR.fullmatch, words))
    if role == "label":
        return
    for doubt, form in (("looks like a total", TOTAL), ("looks like a note", NOTE)):
        found = list(filter(form.fullmatch, words))
        yield doubt, found if len(found) < len(rows) else []
    marked = [word for word in words if (parts := MARKED.fullmatch(word)) and parts[1] in rows]
    yield "is another label with a footnote's mark", marked
    if role != "block":
        return
    names = [label for label in rows if not label.isdecimal() and all(np.isinf(cells.number(label, x)) for x in ".,")]
    if 2 * sum(rows[name] for name in names) < sum(rows.values()) and 2 * len(names) <= len(rows):
        usual = max(float(np.median(list(rows.values()))), 2)
        yield "is a word among numbers", [name for name in names if not _is_id(name, rows[name] >= usual)]
    yield "is a remark among codes", _among_codes(list(rows))
    if not is_wide:
        yield "is in one row only, unlike the others", _lone(rows, names)


def _is_id(name: str, is_full_series: bool) -> bool:
    """5a is an id among numbers. So is A4, if it has the rows of a block: a slip of the hand has only a few."""
    is_code = name.isalnum() and any(map(str.isdigit, name))
    return bool(re.fullmatch(r"\d+\W?[A-Za-z]", name)) or (is_code and is_full_series)


def _among_codes(labels: list[str]) -> list[str]:
    """Return the few remarks, which are in lower case or several words long, among many labels such as S01 or DEU."""
    words = [label for label in labels if label.count(" ") > 2 or (label.isalpha() and label.islower())]
    forms = Counter(re.sub("[A-Z]", "A", re.sub(r"\d+", "0", label)) for label in labels if words)
    form, size = max(forms.items(), key=lambda pair: pair[1], default=("", 0))
    is_code = "0" in form or set(form) == {"A"}
    return words if is_code and size >= max(5, 0.8 * len(labels)) else []


def _lone(rows: dict[str, int], names: list[str]) -> list[str]:
    """Return the few names that have one row where all others have several, unless they are numbered like those."""
    others = [size for size in rows.values() if size > 1]
    if len(rows) - len(others) > max(2, len(rows) // 20) or sum(others) < 5 or min(others) < 3:
        return []
    forms = Counter(re.sub(r"\d+", "0", name) for name in names)
    return [name for name in names if rows[name] == 1 and forms[re.sub(r"\d+", "0", name)] == 1]


def _refuse_lost_label(table: Table, column: str, data: DataSettings, codes: np.ndarray) -> None:
    """Rows without a label may be a block of their own. They are not, if they only fill the holes of a named one."""
    series = [name for name in (*data.named("block"), *data.named("unit")) if name != column]
    rows = pd.DataFrame(
        {
            "series": table.frame.groupby(series, dropna=False, sort=False, observed=True).ngroup().to_numpy(),
            "time": table.distinct(data.time_column)[0],
            "label": codes,
        }
    )
    unnamed = rows[codes == 0]
    named = rows[(codes > 0) & rows["series"].isin(unnamed["series"])]
    pairs = named.merge(unnamed[["series", "time"]].drop_duplicates(), how="left", indicator="found")
    overlaps = pairs["found"].eq("both").groupby([pairs["series"], pairs["label"]]).any()
    if overlaps.all():
        return
    own, label = overlaps.index[int(overlaps.to_numpy().argmin())]
    row = int(np.argmax((rows["series"] == own) & (codes == 0)))
    name = table.frame[column].iloc[int(np.argmax(codes == label))]
    raise InputError(
        f"{table.place(row)}: column {column!r} is empty, at a time for which {name!r} has no row. If it belongs "
        "there, as under a merged cell, fill it in. If not, under [data]:"
        + _accepting(data, [""], "the other columns name those blocks")
    )
