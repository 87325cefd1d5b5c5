"""The names of months in German, French and Spanish, put into English."""

import re
from collections.abc import Sequence

from hpcabm.data.times.dates import MONTHS

_OTHER_NAMES = (
    "januar jänner jän janvier janv enero ene",
    "februar février fevrier févr fevr fév fev febrero",
    "märz maerz mär mrz mars marzo",
    "avril avr abril abr",
    "mai mayo",
    "juni juin junio",
    "juli juillet juil julio",
    "août aout aoû agosto ago",
    "septembre septiembre setiembre",
    "oktober okt octobre octubre",
    "novembre noviembre",
    "dezember dez décembre decembre déc diciembre dic",
)
_ENGLISH = {
    name: month.title() for month, names in zip(MONTHS.split("|"), _OTHER_NAMES, strict=True) for name in names.split()
}
_SHARED = rf"{MONTHS}|april|august|sept|september|november"
"""The names that one of these languages shares with English."""
_DATE = re.compile(
    r"(?P<before>1er |[\d\W_]*)(?:de )?(?P<month>[^\W\d_]{3,})(?:\.(?=[ -]|$))?(?: del?\b)?(?P<after>[\d\W_]*)"
)
"""Numbers around one word, as in 1er mars 2020, 1 de marzo de 2020 and janv.-20."""


def in_english(text: str) -> str:
    """Return a date with its month in three English letters. Any other text stays as it is."""
    found = _DATE.fullmatch(text)
    if not found or not re.search(r"\d", text):
        return text
    name = found["month"].lower()
    month = _ENGLISH.get(name) or (name[:3].title() if re.fullmatch(_SHARED, name) else "")
    return f"{found['before'].replace('er', '')}{month}{found['after']}" if month else text


def is_foreign(text: str) -> bool:
    """Whether a date names its month as English does not."""
    found = _DATE.fullmatch(text)
    return found is not None and found["month"].lower() in _ENGLISH


def all_in_english(texts: Sequence[str]) -> Sequence[str]:
    """April is German too, so one foreign name has all of a column's months spelt alike."""
    return [in_english(text) for text in texts] if any(map(is_foreign, texts)) else texts
