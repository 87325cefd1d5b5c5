"""The calendars that number the weeks of a year."""

import re
from datetime import date, timedelta
from typing import NamedTuple

MONDAY, SUNDAY = 0, 6


class Calendar(NamedTuple):
    name: str
    first_day: int
    """The day of the week on which a week starts."""
    anchor: int
    """The day of January that week 1 always holds."""

    @property
    def has_week_zero(self) -> bool:
        """strftime gives that number to the days before a year's first whole week."""
        return self.anchor == 7

    def start(self, year: int, week: int) -> date | None:
        """Return the first day of a week, if the year has such a week."""
        if not 1 < year < 9999 or not 0 <= week <= 53:
            return None
        day = self._first(year) + timedelta(weeks=week - 1)
        if week == 0:
            return day if self.has_week_zero and self._first(year).day > 1 else None
        return day if day < self._first(year + 1) else None

    def _first(self, year: int) -> date:
        day = date(year, 1, self.anchor)
        return day - timedelta((day.weekday() - self.first_day) % 7)


ISO = Calendar("ISO weeks", MONDAY, anchor=4)
MMWR = Calendar("MMWR weeks", SUNDAY, anchor=4)
OF_FREQUENCY: dict[object, Calendar] = {"weekly": ISO, "epiweeks": MMWR}
OF_DIRECTIVE = {
    "%V": ISO,
    "%W": Calendar("weeks from the first Monday", MONDAY, anchor=7),
    "%U": Calendar("weeks from the first Sunday", SUNDAY, anchor=7),
}
_FIELDS = {
    **dict.fromkeys(("%G", "%Y"), r"(?P<year>\d{4})"),
    **dict.fromkeys(("%g", "%y"), r"(?P<year>\d\d)"),
    **dict.fromkeys(OF_DIRECTIVE, r"(?P<week>\d\d?)"),
}


def calendar_of(form: str) -> Calendar | None:
    """Return the calendar of a `date_format` that has a year and a week, and nothing else. strptime needs a day too."""
    directives = re.findall("%.", form)
    weeks = [OF_DIRECTIVE[own] for own in directives if own in OF_DIRECTIVE]
    return weeks[0] if len(weeks) == 1 and len(directives) == 2 and set(directives) <= _FIELDS.keys() else None


def year_and_week(text: str, form: str) -> tuple[int, int] | None:
    pattern = "".join(_FIELDS.get(part, re.escape(part)) for part in re.split("(%.)", form))
    found = re.fullmatch(pattern, text, re.IGNORECASE)
    return (int(found["year"]), int(found["week"])) if found else None
