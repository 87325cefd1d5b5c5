"""Years, quarters and months below one another in one column, as the ONS lists a series."""

import re

FREQUENCY = "frequency"
"""The column that such a table gains, for `where` to name."""
SPELLINGS = {
    "yearly": r"\d{4}(\.0)?",
    "quarterly": r"\d{4}[ -]?Q[1-4]",
    "monthly": r"\d{4}([ -][A-Z]{3}|[ -]?M\d\d?|-\d\d)",
}


def frequency_of(time: str) -> str:
    """Return the frequency that the spelling of a time shows, or "" if it shows none."""
    return next((name for name, spelling in SPELLINGS.items() if re.fullmatch(spelling, time, re.IGNORECASE)), "")
