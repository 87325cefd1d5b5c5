"""Figures as files."""

import io
from typing import Any

from hpcabm.report.figures import Drawing
from hpcabm.report.figures.style import styled

_NO_DATE: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def as_bytes(drawing: Drawing, form: str) -> bytes:
    """Render a figure. It carries no date, so the same store gives the same file."""
    content = io.BytesIO()
    with styled():
        drawing.figure.savefig(content, format=form, metadata=_NO_DATE[form])
    return content.getvalue()
