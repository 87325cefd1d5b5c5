"""Periods as statistical offices and R spell them, reduced to the period alone."""

import re
from collections.abc import Sequence

from hpcabm.data.cells import FOOTNOTE
from hpcabm.data.times.dates import MONTHS
from hpcabm.data.times.months import all_in_english, in_english, is_foreign

YEAR = r"(?:1[6-9]|2[01])\d\d"
COUNTER = re.compile(r"(?P<word>X|(?i:t|day|week|wk|month|year|period|round|wave|step))[ _.]?(?P<number>\d{1,3})")
"""A numbered period without a year."""
_MONTH = rf"(?:{MONTHS})[a-z]*"
_NOTE = rf"{FOOTNOTE}|\([\w .]+\)|(?<=\s)\d[)/]|(?<=\d)\s?(?:[pref]|est\.?|estimates?|prov\.?|provisional)"
_RULES = [
    (re.compile(pattern, re.IGNORECASE), plain)
    for pattern, plain in (
        (rf"^({YEAR}) ?[(\[]({_MONTH}|[QMWHST]\d\d?)[)\]]", r"\1 \2"),  # These brackets hold no note.
        (rf"(?<=\w)(?:\s*(?:{_NOTE})){{1,3}}$", ""),  # 2019 [YR2019], 2019 Q1 (p), 2019*
        (r"(?<=\w)\.\.\w+\.$|(?<=\d{4})\.$", ""),  # What R makes of those.
        (r"^X(\d+)\.(\w+)\.(\d+)$", r"\1/\2/\3"),  # R's dots stand for any separator.
        (rf"^(?:X(?=\d)|(?:Y|YR|F|FY|CY|_|year)[ _]?(?={YEAR}))", ""),
        (rf"^mid[-. _]?(?={YEAR}$)", ""),  # The ONS's estimates of population.
        (r"(?<=\d)\s?[\N{EN DASH}\N{NON-BREAKING HYPHEN}]\s?(?=\d)", "-"),
        (r"(?<![a-z])(?:quarter|qtr)\.?", "Q"),
        (r"(?<![a-z])(?:week|wk)\.?", "W"),
        (rf"^({YEAR})[-/:.,_ ]*([QMWHST])[ _]?(\d\d?)$", r"\1-\2\3"),
        (rf"^([QMWHST])[ _]?(\d\d?)[-/.,_ ]+({YEAR})$", r"\3-\1\2"),
        (rf"^(\d)(?:st|nd|rd|th)?[ .]*Q[-/.,_ ]*({YEAR})$", r"\2-Q\1"),
        (rf"^({_MONTH})[._]*({YEAR})$", r"\1 \2"),
        (rf"^({YEAR})[._]*({_MONTH})$", r"\2 \1"),
    )
]
_SPAN = re.compile(rf"({YEAR}) ?[-/_.] ?({YEAR})")
_PERIOD = re.compile(rf"-?\d.*|(?:{_MONTH}|Q[1-4](?!_\d\d$))[-/.,_' ]+\d\d.*|[MWHST]\d\d?\W{YEAR}.*", re.IGNORECASE)
_QUARTERS = {"I": 1, "II": 2, "III": 3, "IV": 4}
_CLOCK = re.compile(r"[ T]\d\d?:\d\d")
_STATA_WEEK = re.compile(r"\d{4}w\d\d?")


def plain_period(text: str) -> str:
    """Drop what stands around a period."""
    if text.isdecimal() or _STATA_WEEK.fullmatch(text) or _CLOCK.search(text):
        return text
    for pattern, plain in _RULES:
        text = pattern.sub(plain, text)
    return in_english(text) if is_foreign(text) else text


def plain_periods(texts: Sequence[str]) -> list[str]:
    """The same for a column's distinct cells. Spans of years count by their first, if they are all as long."""
    texts = all_in_english(texts)
    counters = [COUNTER.fullmatch(text) for text in texts]
    if len({found["word"].lower() for found in counters if found}) == 1:
        texts = [found["number"] if found else text for found, text in zip(counters, texts, strict=True)]
    seasons = [re.fullmatch(rf"X({YEAR})\.(\d\d)", text) for text in texts]
    if len(texts) > 1 and all(found and int(found[2]) == (int(found[1]) + 1) % 100 for found in seasons):
        texts = [text.replace(".", "/") for text in texts]  # R's name for 2019/20.
    plain = [plain_period(text) for text in texts]
    romans = [re.fullmatch(rf"({YEAR})[-/._ ]*([IVX]+)", text) for text in plain]
    if {found[2] for found in romans if found} == _QUARTERS.keys():
        plain = [f"{own[1]}-Q{_QUARTERS[own[2]]}" if own else text for own, text in zip(romans, plain, strict=True)]
    spans = [_SPAN.fullmatch(text) for text in plain]
    lengths = {int(span[2]) - int(span[1]) for span in spans if span}
    if len(lengths) == 1 and not any(text.isdecimal() for text in plain):
        return [span[1] if span else text for span, text in zip(spans, plain, strict=True)]
    return plain


def has_a_name(name: str) -> bool:
    """Whether a column's name is a year with the name of a variable, as "2019 Population" is."""
    plain = plain_period(name)
    return bool(re.fullmatch(rf"{YEAR}[-._ ]+(?!(?:{MONTHS}|[IVX]+$))[^\W\d_]\D{{2,}}", plain, re.IGNORECASE))


def is_period(name: str) -> bool:
    """Whether a column's name starts as a period does."""
    return bool(_PERIOD.fullmatch(plain_period(name))) and not COUNTER.fullmatch(name)
