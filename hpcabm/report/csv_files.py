"""A report as CSV files."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hpcabm.base.errors import InputError
from hpcabm.report.contents import Contents
from hpcabm.report.labels import exact


def write_csv(contents: Contents, folder: Path) -> list[Path]:
    """Write one file for each table, the warnings, and the panel of a simulation."""
    sources = {file.resolve() for view in contents.views for file in view.files}
    for name in [*contents.tables, "warnings", *(["panel"] if contents.description["kind"] == "simulate" else [])]:
        if (folder / f"{name}.csv").resolve() in sources:
            raise InputError(
                f"{folder / name}.csv is the study's own data, and was left as it is. Name another folder."
            )
    folder.mkdir(parents=True, exist_ok=True)
    tables = {name: rows for name, rows in contents.tables.items() if rows}
    written = []
    for name, rows in (tables | {"warnings": [{"warning": text} for text in contents.warnings]}).items():
        written.append(folder / f"{name}.csv")
        with written[-1].open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(map(_inert, rows[0] if rows else ["warning"]))
            writer.writerows(map(_inert, row.values()) for row in rows)
    for index, frame in enumerate(_panel_frames(contents)):
        frame.to_csv(folder / "panel.csv", mode="a" if index else "w", header=not index, index=False)
        written += [] if index else [folder / "panel.csv"]
    return written


def _panel_frames(contents: Contents) -> Iterator[Any]:
    """Yield the panel in parts with the same columns, although scenarios may have different outputs."""
    firsts = [next(contents.study.panel_rows(view), None) for view in contents.views]
    columns = list(dict.fromkeys(name for frame in firsts if frame is not None for name in frame))
    for labels, view in zip(contents.labels, contents.views, strict=True):
        for frame in contents.study.panel_rows(view):
            frame = frame.reindex(columns=columns)
            for name in ("block", "unit"):
                frame[name] = frame[name].map({label: _inert(label) for label in frame[name].unique()})
            for position, (key, value) in enumerate(labels.items()):
                frame.insert(position, key, _inert(value))
            yield frame.rename(columns=_inert)


def _inert(value: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula."""
    if not isinstance(value, str | list | dict):
        return value
    text = exact(value)
    return f"'{text}" if re.match(r"[=+\-@\t\r]", text) and not re.fullmatch(r"-?[\d.]+", text) else text
