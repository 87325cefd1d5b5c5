"""The result of a study, as Python sees it."""

import base64
import html
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import deepcopy
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

from hpcabm.base.errors import InputError
from hpcabm.base.files import expand
from hpcabm.inference.quantities import Quantities
from hpcabm.report.contents import Contents
from hpcabm.report.csv_files import write_csv
from hpcabm.report.figures import as_bytes, draw_all
from hpcabm.report.journal_table import BENEATH, journal_table
from hpcabm.report.latex import as_latex
from hpcabm.report.methods import methods_as_latex, methods_as_text, methods_of
from hpcabm.report.page import as_html
from hpcabm.report.redaction import without_source
from hpcabm.report.text import as_text
from hpcabm.results.findings import Drawing
from hpcabm.results.view import View
from hpcabm.studies import KINDS, study_of

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]
Format = Literal["svg", "pdf", "png"]
WIDTHS = (50, 300)
"""Of a figure in print, in millimetres."""


class Result:
    """What a store held when `run`, `resume` or `open` returned this.

    Print it for the text report; a notebook shows the figures too. A method that takes a `scenario` counts the
    combinations of `[vary]` from 0, with the last key changing fastest::

        result = hpcabm.open("job.zarr")
        result.tables["estimates"].to_dataframe()
        result.to_figures("figures", "pdf", width=85)
    """

    def __init__(self, contents: Contents, /) -> None:
        self._contents = contents

    @property
    def path(self) -> Path:
        """The folder of the store."""
        return self._contents.store.path

    @property
    def kind(self) -> str:
        """The kind of study, such as `estimate`."""
        return str(self._contents.description["kind"])

    @property
    def complete(self) -> bool:
        """Whether the study has finished. If not, its tables are provisional."""
        return self._contents.complete

    @property
    def model_runs(self) -> float:
        """The runs behind the finished work. Part of a design counts as its share of block-periods."""
        return self._contents.model_runs

    @property
    def warnings(self) -> list[str]:
        """The report's reasons for doubt, in words. Read them before you use its numbers."""
        return list(self._contents.warnings)

    @property
    def failures(self) -> list[dict[str, Any]]:
        """Examples of runs that were left out, each with its reason, parameters, seed and traceback."""
        return deepcopy(self._contents.failures)

    @cached_property
    def tables(self) -> dict[str, "xr.Dataset"]:
        """The result tables by name, as each method's page lists them, with a dimension for each `[vary]` key."""
        from hpcabm.report.datasets import table_as_dataset

        contents = self._contents
        vary = list(contents.labels[0])
        keys = {name: [*vary, *table.keys] for name, table in contents.study.tables.items()}
        return {name: table_as_dataset(rows, keys[name]) for name, rows in contents.tables.items()}

    @property
    def methods(self) -> str:
        """A paragraph that says how the results were made, and its references."""
        return methods_as_text(methods_of(self._contents))

    def draws(self, scenario: int = 0) -> "xr.Dataset":
        """Return 10,000 draws of each parameter and derived quantity, by `chain` and `draw`."""
        from hpcabm.report.datasets import draws_as_dataset

        view = self._estimated(scenario)
        estimate = self._contents.study.estimate(view)
        if not (estimate and estimate.has_intervals):
            raise InputError(f"{self._contents.store} has no intervals, and so no draws. Its warnings say why.")
        return draws_as_dataset(Quantities(view.spec, estimate))

    def fitted_runs(self, scenario: int = 0) -> "xr.Dataset":
        """Return real runs at or near the estimate, by `chain`, `draw`, `block`, `time` and `unit`."""
        from hpcabm.report.datasets import runs_as_dataset

        view = self._estimated(scenario)
        fitted = self._contents.study.fitted_runs(view)
        if fitted is None:
            raise InputError(f"{self._contents.store} keeps no runs near its estimate. A `predict` study makes some.")
        return runs_as_dataset(fitted, view.panel)

    def to_arviz(self, scenario: int = 0) -> "xr.DataTree":
        """Return the groups `posterior`, `posterior_predictive` and `observed_data`, as far as the store has them."""
        import xarray as xr

        from hpcabm.report.datasets import data_as_dataset

        view = self._estimated(scenario)
        groups = {"posterior": self.draws(scenario)}
        with suppress(InputError):
            groups["posterior_predictive"] = self.fitted_runs(scenario)
        if view.panel.outputs and not view.spec.table:
            groups["observed_data"] = data_as_dataset(view.panel)
        return xr.DataTree.from_dict(groups)

    def _estimated(self, scenario: int) -> View[Any]:
        contents = self._contents
        if not contents.study.makes_estimate:
            raise InputError(f"{contents.store} holds a {self.kind} study, and so no estimate. Name one that does.")
        if scenario not in range(len(contents.views)):
            raise InputError(f"{contents.store} has no scenario {scenario!r}. Give 0 to {len(contents.views) - 1}.")
        return contents.views[scenario]

    @property
    def figures(self) -> dict[str, "Figure"]:
        """The report's Matplotlib figures, by name. Changes that you make to them show in `to_figures`."""
        return {name: drawing.figure for name, drawing in self._drawings.items()}

    @cached_property
    def _drawings(self) -> dict[str, Drawing]:
        return draw_all(self._contents)

    @cached_property
    def tree(self) -> "xr.DataTree":
        """The whole store: data, fits, candidates and runs. Arrays are read as they are needed."""
        return self._contents.store.tree()

    def to_dict(self) -> dict[str, Any]:
        """Return what `hpcabm report --json` prints."""
        head = {"kind": self.kind, "complete": self.complete, "model_runs": self.model_runs}
        return head | {"warnings": self.warnings, "tables": deepcopy(self._contents.tables)}

    def compare(self, baseline: "Result") -> dict[str, Any]:
        """Test this transient analysis against another store's. Return `warnings` and `tables`, as `to_dict` does."""
        for result in (baseline, self):
            if not result._contents.study.can_compare or result.kind != baseline.kind:
                kinds = " or ".join(kind for kind in KINDS if study_of(kind).can_compare)
                raise InputError(f"{result._contents.store} holds a {result.kind} study. Compare two {kinds} ones.")
        found = self._contents.study.compare(baseline._contents, self._contents)
        return {"warnings": found.warnings, "tables": found.tables}

    def to_csv(self, folder: PathLike) -> list[Path]:
        """Write each table to a CSV file in `folder`, and return the files."""
        with writing(folder):
            return write_csv(self._contents, expand(folder))

    def to_latex(self, folder: PathLike, *, beside: Sequence["Result"] = (), beneath: str = "interval") -> list[Path]:
        """Write each table as a booktabs `tabular` in `folder`, and the methods. Return the files.

        Estimates are also set as in a journal: with those of other stores `beside` them, and with each one's
        `interval` or `std_error` `beneath` it.
        """
        if beneath not in BENEATH:
            raise InputError(f"{beneath!r} cannot stand beneath an estimate. Choose interval or std_error.")
        for result in (self, *beside) if beside else ():
            result._estimated(0)
        tables = {name: rows for name, rows in self._contents.tables.items() if rows}
        notes = without_source(self._contents).warnings
        texts = {f"{name}.tex": as_latex(rows, notes, complete=self.complete) for name, rows in tables.items()}
        if self._contents.study.makes_estimate and tables.get("estimates"):
            texts["journal.tex"] = journal_table([result._contents for result in (self, *beside)], beneath)
        texts["methods.tex"] = methods_as_latex(methods_of(self._contents))
        return _write(folder, {file: text.encode() for file, text in texts.items()})

    def to_html(self, file: PathLike, *, with_source: bool = False) -> Path:
        """Write the whole report as one page that works offline. It holds your code only `with_source`."""
        path = expand(file)
        if path.is_file() and path.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"{path} exists and is not a web page, so it was left as it is. Name a .html file.")
        page = as_html(self._contents, draw_all(self._contents), with_source=with_source)
        return _write(path.parent, {path.name: page.encode()})[0]

    def to_figures(self, folder: PathLike, format: Format = "svg", *, width: float | None = None) -> list[Path]:
        """Write each figure to a file in `folder`, and return the files.

        With a `width` in millimetres, such as 85 for one column, the figures are drawn anew for print at that width.
        """
        if format not in get_args(Format):
            raise InputError(f"Figures cannot be written as {format!r}. Choose svg, pdf or png.")
        if width is not None and not WIDTHS[0] <= width <= WIDTHS[1]:
            raise InputError(f"A width of {width:g} is not allowed. Give {WIDTHS[0]} to {WIDTHS[1]} millimetres.")
        drawings = draw_all(self._contents, width) if width else self._drawings
        return _write(folder, {f"{name}.{format}": as_bytes(own, format, width) for name, own in drawings.items()})

    def __repr__(self) -> str:
        return as_text(self._contents)

    def _repr_html_(self) -> str:
        """A notebook shows the report's text, and its figures as images."""
        parts = [f'<pre style="font-family: monospace">{html.escape(repr(self))}</pre>']
        for drawing in self._drawings.values():
            image = base64.b64encode(as_bytes(drawing, "svg")).decode()
            title, caption = html.escape(drawing.title), html.escape(drawing.caption)
            parts.append(f'<h4>{title}</h4><img src="data:image/svg+xml;base64,{image}" alt="{title}"><p>{caption}</p>')
        return "\n".join(parts)


@contextmanager
def writing(place: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{error.filename or place}: cannot write there ({error.strerror}). Name another path."
        ) from None


def _write(folder: PathLike, contents: dict[str, bytes]) -> list[Path]:
    with writing(place := expand(folder)):
        place.mkdir(parents=True, exist_ok=True)
        for name, content in contents.items():
            (place / name).write_bytes(content)
    return [place / name for name in contents]
