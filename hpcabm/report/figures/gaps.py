"""The figure of how far each automatic moment or target lies from the model's."""

import textwrap
from collections import defaultdict

import numpy as np

from hpcabm.report.contents import Contents
from hpcabm.report.figures import Drawing
from hpcabm.report.figures.style import GREY, legend, line_style, panels
from hpcabm.studies.estimator import kind_of

MOST_KINDS = 40


def gaps(contents: Contents) -> Drawing | None:
    found: dict[str, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for view in contents.views:
        is_automatic = view.spec.estimator and view.spec.estimator.moments == "auto"
        if (is_automatic or view.spec.targets) and (table := view.table("diagnosis")):
            for term, gap in zip(table.labels("term"), table.read("gap")["gap"][0], strict=True):
                if np.isfinite(gap):
                    found[kind_of(term)][view.index].append(gap)
    if not found:
        return None
    largest = {kind: max(np.abs(values).max() for values in own.values()) for kind, own in found.items()}
    shown = sorted(largest, key=lambda kind: -largest[kind])[:MOST_KINDS]
    kinds = [kind for kind in found if kind in shown]
    figure, (ax,) = panels(1, height=0.8 + 0.34 * len(kinds))
    ax.axvspan(-2, 2, color="#ececec", linewidth=0)
    ax.axvline(0, color=GREY, linewidth=0.8)
    for y, kind in enumerate(kinds):
        for index, values in found[kind].items():
            down = y + np.linspace(-0.35, 0.35, len(values) + 2)[1:-1]
            ax.plot(
                values, down, marker="o", markersize=4, linewidth=0.7, gid=contents.names[index], **line_style(index)
            )
    ax.set_yticks(range(len(kinds)), [textwrap.fill(kind, 38) for kind in kinds])
    ax.set(xlabel="data less model, in standard deviations", ylim=(len(kinds) - 0.4, -0.6))
    legend(figure, [ax])
    caption = (
        "Each dot is a moment, with early periods above late ones. Under a true model about one in twenty lies "
        "outside the grey band."
    )
    return Drawing(figure, "Model against data", caption)
