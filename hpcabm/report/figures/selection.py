"""Figures of a model selection."""

import numpy as np

from hpcabm.report.contents import Contents
from hpcabm.report.figures import Drawing
from hpcabm.report.figures.style import MOST_PANELS, bars, matrix, panels, titled

_VERDICTS = (("probabilities", "probability", "probability for the data"), ("race", "loss", "loss on held-out blocks"))


def verdict(contents: Contents) -> Drawing | None:
    shown = [
        (titled(contents, index, title), rows, name)
        for index in range(len(contents.views))
        for table, name, title in _VERDICTS
        if (rows := [row for row in contents.rows(table, index) if row[name] is not None])
    ][:MOST_PANELS]
    if not shown:
        return None
    figure, axes = panels(len(shown), 0.8 + 0.3 * len(shown[0][1]), across=2)
    for ax, (title, rows, name) in zip(axes, shown, strict=True):
        bars(ax, [row["model"] for row in rows], [row[name] for row in rows])
        ax.set_title(title)
        if name == "probability":
            ax.set(xlim=(0, 1.2), xticks=[0, 0.5, 1])
    caption = "A probability compares the models with one another, and does not say that any of them fits."
    return Drawing(
        figure, "Which model", caption + " In the race, the least loss wins." * bool(contents.tables["race"])
    )


def confusion(contents: Contents) -> Drawing | None:
    shown = [
        (titled(contents, view.index, title), list(view.spec.models), [row[name] for row in rows])
        for view in contents.views
        for name, title in (("share", "classifier"), ("by_distance", "least distance"))
        if (rows := contents.rows("confusion", view.index))
    ][:MOST_PANELS]
    if not shown:
        return None
    figure, axes = panels(len(shown), min(2.2 + 0.2 * len(shown[0][1]), 4.5), across=2)
    for ax, (title, models, shares) in zip(axes, shown, strict=True):
        matrix(ax, models, 100 * np.reshape(shares, (len(models), -1)))
        ax.set(title=title, xlabel="chosen", ylabel="true model")
    return Drawing(figure, "Confusion", "The percentage of each model's held-out runs that were taken for each model.")
