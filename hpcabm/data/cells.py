"""What the text in a cell means: a number in either convention, a label, or nothing."""

import re
import unicodedata
from decimal import Decimal

import numpy as np
import pandas as pd

MISSING = ("", "na", "n/a", "nan", ".", "#n/a", "null")
TRUTH = {"true": "1", "false": "0"}
_SPACES = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_SIGNS = str.maketrans("\N{MINUS SIGN}\N{FULLWIDTH HYPHEN-MINUS}\N{FULLWIDTH FULL STOP}\N{FULLWIDTH COMMA}", "--.,")
EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
"""1,234 and 1.234 are numbers under both conventions."""
FOOTNOTE = r"[*†‡§]{1,3}|[⁽]?[⁰¹²³⁴⁵⁶⁷⁸⁹ᵃᵇᶜᵈᵉᵖʳ]{1,2}[⁾)]?|\[[\w ,.]+\]"
"""The mark of a footnote."""


def _pattern(decimal: str) -> str:
    groups = "," if decimal == "." else "."
    return rf"[-+]?(\d*|[1-9]\d{{0,2}}([{groups}{_SPACES}]\d{{3}})+)([{decimal}]\d*)?([eE][-+]?\d+)?"


def shows(decimal: str, column: pd.Series) -> bool:
    """Whether any cell is a number with this decimal mark, and none with the other."""
    groups = "," if decimal == "." else "."
    for part in (column.iloc[:1000], column.iloc[1000:]):  # The first rows mostly tell.
        cells = part[part.str.contains(f"[{decimal}]|[{groups}].*[{groups}]")] if len(part) else part
        if len(cells):
            cells = cells.str.strip()
            if (
                cells.str.fullmatch(_pattern(decimal)) & cells.str.contains(r"\d") & ~cells.str.fullmatch(EITHER)
            ).any():
                return True
    return False


def number(text: str, decimal: str | None = ".") -> float:
    """Read one cell: NaN if it is missing, infinite if it is no number. With no `decimal`, a comma is in doubt."""
    if text.lower() in MISSING:
        return np.nan
    text = TRUTH.get(text.lower(), text)
    if text[0].isalpha():
        return np.inf
    if not text.isascii():
        text = text.translate(_SIGNS)
    if re.fullmatch(_pattern(decimal or "."), text) and (decimal or "," not in text):
        text = re.sub(f"[{'.' if decimal == ',' else ','}{_SPACES}]", "", text).replace(",", ".")
    elif decimal == ",":
        return np.inf
    try:
        return np.inf if "_" in text else float(text)
    except ValueError:
        return np.inf


def label(text: str) -> str:
    """Spell a whole number one way, although programs also write it as 100000.0, 100000,0 or 1e+05."""
    if text[:1].isalpha():
        return text
    if re.fullmatch(r"-?\d+(\.0+|,00?|([.,]\d+)?[eE][+-]\d\d)", text) or (text.isdecimal() and not text.isascii()):
        value = Decimal(text.replace(",", "."))
        return str(int(value)) if value == int(value) else text
    return text


def caseless(text: str) -> str:
    """Return what a word shares with itself in another letter case, width or encoding of its accents."""
    return unicodedata.normalize("NFKC", text).casefold()


def key(value: object, decimal: str | None = ".") -> str | float:
    """Return what a cell and a value in the job must share to match: the number, or the text in any letter case."""
    text = str(value).strip()
    read = number(text, decimal)
    return "" if np.isnan(read) else caseless(text) if np.isinf(read) else read


def shape_of(text: str) -> str:
    """Return "a 0" for "Jan 2020", and for any other word with a number."""
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d_]+", "a", text))
