"""Pieces of Markdown."""

from collections.abc import Iterable, Sequence


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.removesuffix(".") for cell in line) + " |" for line in lines)


def listed(words: Sequence[str], last: str) -> str:
    """Join words as in "a, b or c"."""
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else words[0]


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
