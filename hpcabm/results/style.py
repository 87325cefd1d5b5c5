"""What the figures share: their look, their grid of panels, and how they name scenarios."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from hpcabm.data.panel import Panel
from hpcabm.results.findings import Results, Row
from hpcabm.results.times import shared_times

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PINK, SKY, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#777777"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED)
WIDTH = 9.0
MOST_PANELS = 12
_STYLE: Any = {
    "text.parse_math": False,  # Names from users' files may hold dollar signs.
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "svg.hashsalt": "hpcabm",
}


_in_print: ContextVar[float | None] = ContextVar("width in print", default=None)
_PRINT_STYLE: Any = {"font.size": 7, "axes.titlesize": 8, "lines.markersize": 4, "axes.linewidth": 0.6}
PANEL_IN_PRINT = 2.2
"""The least width of a panel, in inches."""


class ShownFigure(Figure):
    """A notebook displays it, also where pyplot has never been used."""

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        with styled():
            self.savefig(content, format="png")
        return content.getvalue()


@contextmanager
def styled(width: float | None = None) -> Iterator[None]:
    """With a `width` in inches, figures are laid out for print at just that width."""
    token = _in_print.set(width)
    try:
        with matplotlib.rc_context(_STYLE | (_PRINT_STYLE if width else {})), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            yield
    finally:
        _in_print.reset(token)


def panels(number: int, height: float = 2.8, across: int = 3, **options: Any) -> tuple[Figure, list[Axes]]:
    across = 2 if number == 4 else min(number, across)
    width = WIDTH if across > 1 else 0.75 * WIDTH
    if in_print := _in_print.get():
        width, height = in_print, 0.7 * height
        across = min(across, max(int(width / PANEL_IN_PRINT), 1))
    down = math.ceil(number / across)
    figure = ShownFigure(figsize=(width, down * height + 0.4), layout="constrained")
    axes = list(figure.subplots(down, across, squeeze=False, **options).flat)
    for spare in axes[number:]:
        spare.remove()
    return figure, axes[:number]


def grid(side: int) -> tuple[Figure, np.ndarray]:
    """Return a square of panels, of which those above the diagonal are gone. A column shares its x axis."""
    width = _in_print.get() or min(2.2 + 1.5 * side, WIDTH)
    figure = ShownFigure(figsize=(width, width * (0.9 if side > 1 else 0.6)), layout="constrained")
    axes = figure.subplots(side, side, squeeze=False, sharex="col")
    for spare in axes[np.triu_indices(side, 1)]:
        spare.remove()
    return figure, axes


def band(ax: Axes, x: np.ndarray, lower: np.ndarray, upper: np.ndarray, color: str = BLUE, **options: Any) -> None:
    """Shade between two lines. At one time alone, that is a bar."""
    ax.fill_between(x, lower, upper, color=color, linewidth=12 * (len(x) == 1), **options)


def time_axis(ax: Axes, panel: Panel, blocks: slice = slice(None)) -> np.ndarray:
    """Label the x axis, and return each period's place on it: the data's own time, if all these blocks share it."""
    shared = shared_times(panel, blocks)
    places = np.arange(1.0, panel.shape[1] + 1) if shared is None else shared
    ax.set_xlabel("period" if places[0] == 1 else "time")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    return places


def line_style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": ("-", "--", ":", "-.")[index // len(COLOURS) % 4]}


def legend(figure: Figure, axes: Sequence[Axes]) -> None:
    """Put one legend under all panels. Labels are passed by hand, or those starting with _ would vanish."""
    found = {str(line.get_gid()): line for ax in axes for line in ax.get_children() if line.get_gid()}
    for line in (line for ax in axes for line in ax.get_children()):
        line.set_gid(None)
    if found:
        across = max(min(len(found), int(15 * figure.get_figwidth()) // (max(map(len, found)) + 8)), 1)
        figure.set_figheight(figure.get_figheight() + 0.2 * (math.ceil(len(found) / across) - 1))
        figure.legend(list(found.values()), list(found), loc="outside lower center", ncols=across)


def plain_log(axis: Any) -> None:
    """Label a log axis with ordinary numbers, since the style allows no mathematical text."""
    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(
        LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5)) if high > 6 * low else MaxNLocator(5)
    )
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def titled(results: Results, scenario: int, title: str) -> str:
    return f"{title} ({results.names[scenario]})" if results.names[scenario] else title


def bars(ax: Axes, labels: Sequence[str], values: Sequence[float]) -> None:
    """Draw a labelled bar for each value, from the top down. A negative one shows only its number."""
    drawn = ax.barh(range(len(values)), np.maximum(values, 0), color=BLUE, tick_label=labels)
    ax.bar_label(drawn, [f"{value:.3g}" for value in values], padding=3, fontsize=8)
    ax.set(ylim=(len(values) - 0.4, -0.6), xlim=(0, 1.25 * max([*values, 1e-12])))


def matrix(ax: Axes, names: Sequence[str], percentages: np.ndarray) -> AxesImage:
    image = ax.imshow(percentages, cmap="Blues", vmin=0, vmax=100, interpolation="none")
    ticks = range(0, len(names), math.ceil(len(names) / 20))
    slanted = len(ticks) * max(map(len, names)) > 30
    ax.set_xticks(ticks, [names[k] for k in ticks], rotation=45 * slanted, ha="right" if slanted else "center")
    ax.set_yticks(ticks, [names[k] for k in ticks])
    for row, column in np.argwhere(np.isfinite(percentages) & (len(names) <= 12)):
        value = percentages[row, column]
        ax.text(
            column, row, f"{value:.{len(names) <= 6:d}f}", ha="center", va="center", color="w" if value > 60 else "k"
        )
    return image


def rows_by_panel(results: Results, table: str, key: str) -> dict[str, list[Row]]:
    """Group a table's rows by scenario and `key`, under the titles of their panels."""
    groups: dict[str, list[Row]] = {}
    for index in range(len(results.views)):
        for row in results.rows(table, index):
            groups.setdefault(titled(results, index, row[key]), []).append(row)
    return dict(list(groups.items())[:MOST_PANELS])
