"""The errors that users see, each with its cause and mend, and ways to word them."""

import math
from collections.abc import Iterable
from difflib import get_close_matches

Key = tuple[str | int, ...]


class InputError(ValueError):
    """A job, data file, model or store cannot be used as given. Commands exit with status 2."""


class SettingError(InputError):
    """One setting is wrong. Whoever knows the file that holds `key` adds its name and line."""

    def __init__(self, key: Key, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key
        self.problem = problem

    def __str__(self) -> str:
        return f"{dotted(self.key)}: {self.problem}"


class StudyError(RuntimeError):
    """A study stopped before its end, in a state that resumes. Commands exit with status 1."""


def dotted(key: Key) -> str:
    """Spell a key as `table.name`, leaving out positions in lists."""
    return ".".join(part for part in key if isinstance(part, str))


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest choice, or lists them if none is near."""
    names = [str(choice) for choice in choices]
    folded = {name.lower(): name for name in names}
    if near := get_close_matches(str(word).lower(), folded, n=1):
        return f"Did you mean {folded[near[0]]!r}?"
    if not names:
        return "Remove it."
    return f"Choose from: {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}."


def count(number: float, noun: str) -> str:
    """Spell a number of things: `1 run`, `1,200 runs`."""
    return f"{number:,.0f} {noun}{'' if round(number) == 1 else 's'}"


def precisely(value: float, spread: float | None = None) -> str:
    """Spell a number to four significant digits, or to as many as it takes to show its `spread`."""
    if spread and math.isfinite(value) and abs(value) > 100 * spread:
        return f"{value:.{min(math.ceil(math.log10(abs(value) / spread)) + 2, 15)}g}"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
