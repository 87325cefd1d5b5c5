"""Figures, drawn from a store alone and without touching Matplotlib's global state."""

from importlib import import_module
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
    from hpcabm.report.figures.style import RED, styled

    places = [place.split(".") for place in contents.study.figures]
    with styled():
        drawn = {name: getattr(import_module(f"{__name__}.{module}"), name)(contents) for module, name in places}
        if not contents.complete:
            for drawing in filter(None, drawn.values()):
                drawing.figure.suptitle("Provisional: the study is unfinished", fontsize=9, color=RED)
    return {name: drawing for name, drawing in drawn.items() if drawing}
