"""A time in several columns: a year with its week, month or quarter, or a year, a month and a day."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from hpcabm.data import cells
from hpcabm.data.settings import DataSettings
from hpcabm.data.table import Table

LETTERS = {r"week|wk|woche|semaine|semana": "W", r"quarter|qtr|quartal": "Q", r"month|monat|mois": "M"}
"""What a column's numbers count, by its name."""


def joined_times(table: Table, data: DataSettings) -> tuple[Table, DataSettings]:
    """Add the `time_column`, with cells such as 2020-W53. The settings get the calendar that a column's name tells."""
    columns = data.named("time")
    if len(columns) == 1:
        return table, data
    codes, parts = np.zeros(len(table.frame), np.int64), [list[str]()]
    for column in columns:
        own, texts = table.distinct(column)
        letter = next((own for name, own in LETTERS.items() if re.search(name, column, re.IGNORECASE)), "")
        texts = [_part(cells.label(text), letter if len(columns) == 2 else "") for text in texts]
        codes, pairs = pd.factorize(codes * len(texts) + own)
        parts = [[*parts[pair // len(texts)], texts[pair % len(texts)]] for pair in pairs.tolist()]
    times = pd.array(["" if "" in own else "-".join(own) for own in parts], dtype="string[pyarrow]")
    if not data.frequency and not data.date_format and re.search(r"(?i)(epi|mmwr).?w", " ".join(columns)):
        data = data.model_copy(update={"frequency": "epiweeks"})
    return replace(table, frame=table.frame.assign(**{data.time_column: times.take(codes)})), data


def _part(text: str, letter: str) -> str:
    if text.lower() in cells.MISSING:
        return ""
    return letter + text if text.isdecimal() and len(text) <= 2 else text
