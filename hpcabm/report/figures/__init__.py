"""Figures, drawn from a store alone and without touching Matplotlib's global state."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from hpcabm.report.contents import Contents

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Drawing(NamedTuple):
    figure: "Figure"
    title: str
    caption: str


def draw_all(contents: Contents) -> dict[str, Drawing]:
    """Draw each figure that the study has something to show in."""
    from hpcabm.report.figures import gaps, intervals, search, series, steady, transient
    from hpcabm.report.figures.style import RED, styled

    painters: dict[str, Callable[[Contents], Drawing | None]] = {
        "means": series.means,
        "estimates": intervals.estimates,
        "bias": intervals.bias,
        "imprecision": intervals.imprecision,
        "fit": series.fit,
        "gaps": gaps.gaps,
        "bands": transient.bands,
        "tests": transient.tests,
        "runs": transient.runs,
        "steady_state": steady.steady_state,
        "warmup": steady.warmup,
        "replications": steady.replications,
        "surface": search.surface,
        "progress": search.progress,
    }
    with styled():
        drawn = {name: painters[name](contents) for name in contents.study.figures}
        if not contents.complete:
            for drawing in filter(None, drawn.values()):
                drawing.figure.suptitle("Provisional: the study is unfinished", fontsize=9, color=RED)
    return {name: drawing for name, drawing in drawn.items() if drawing}
