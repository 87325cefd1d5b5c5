"""Figures of a calibration by regression, and those that a selection shares with it."""

import textwrap
from typing import Any

import numpy as np

from hpcabm.report.contents import Contents
from hpcabm.report.figures import Drawing
from hpcabm.report.figures.style import BLUE, GREY, MOST_PANELS, RED, bars, legend, line_style, panels, titled
from hpcabm.studies.regression.fits import NET, is_log
from hpcabm.studies.regression.tables import column, intervals

MOST_DOTS = 1500
MOST_STATISTICS = 25


def recovery(contents: Contents) -> Drawing | None:
    shown = [(v, k, name) for v in contents.views if v.derived(NET) for k, name in enumerate(v.spec.study.estimate)]
    if not (shown := shown[:MOST_PANELS]):
        return None
    figure, axes = panels(len(shown), 3.0)
    for ax, (view, k, name) in zip(axes, shown, strict=True):
        truth, predicted, estimate = (column(view, NET, own, k) for own in ("truth", "prediction", "estimate"))
        dots: Any = {"color": BLUE, "markersize": 3, "markeredgewidth": 0, "alpha": 0.5, "rasterized": True}
        ax.plot(predicted[:MOST_DOTS], truth[:MOST_DOTS], "o", gid="held-out run", **dots)
        span = np.array([min([truth.min(), *estimate]), max([truth.max(), *estimate])])
        ax.plot(span, span, color=GREY, linewidth=0.8, gid="exact")
        if len(estimate):
            ends = intervals(view, k, estimate)[:, 0]
            ax.plot(estimate.repeat(2), ends, color=RED, linewidth=2.5, gid="the data's interval")
        limits, unit = span + np.ptp(span) * np.array([-0.12, 0.12]), "log of " * is_log(view.spec, name)
        ax.set(title=titled(contents, view.index, name), xlim=limits, ylim=limits)
        ax.set(xlabel=f"{unit}estimate", ylabel=f"{unit}truth")
        ax.locator_params(nbins=4)
    legend(figure, axes)
    return Drawing(
        figure,
        "Truth against estimate",
        "The nearer the runs lie to the line, the better the statistics tell a parameter.",
    )


def informative(contents: Contents) -> Drawing | None:
    groups = _groups(contents, "informative", contents.study.keys["informative"][0])
    if not groups:
        return None
    figure, axes = panels(len(groups), 1.9, across=2)
    for ax, (title, rows) in zip(axes, groups.items(), strict=True):
        bars(ax, [textwrap.fill(row["statistic"], 32, max_lines=2) for row in rows], [row["weight"] for row in rows])
        ax.set(title=title, xlabel="share of the coefficients")
    caption = (
        "Statistics that move together can stand in for one another, so a small weight does not prove one useless."
    )
    return Drawing(figure, "Informative statistics", caption)


def rivals(contents: Contents) -> Drawing | None:
    if not (groups := _groups(contents, "comparison", "parameter")):
        return None
    figure, axes = panels(len(groups), 1.6)
    for ax, (title, rows) in zip(axes, groups.items(), strict=True):
        bars(ax, [row["method"] for row in rows], [row["predictivity"] or 0 for row in rows])
        ax.set(title=title, xlabel="predictivity", xlim=(0, 1.25), xticks=[0, 0.5, 1])
    return Drawing(figure, "Other methods", "All were trained and tested on the same runs.")


def extent(contents: Contents) -> Drawing | None:
    rows = [row for row in contents.tables["statistics"] if row["lowest"] is not None]
    by_oddness = sorted(rows, key=lambda row: -abs(row["share_below"] - 0.5))
    if not (names := list(dict.fromkeys(row["statistic"] for row in by_oddness))[:MOST_STATISTICS]):
        return None
    figure, (ax,) = panels(1, 0.19 * len(names) + 0.7)
    for index in range(len(contents.views)):
        own = [
            row for row in contents.rows("statistics", index) if row["statistic"] in names and row["lowest"] is not None
        ]
        x, y = np.array([row["share_below"] for row in own]), np.array([names.index(row["statistic"]) for row in own])
        ax.plot(x, y, "o", color=line_style(index)["color"], markersize=4, gid=contents.names[index])
        if (outside := np.array([not row["lowest"] <= row["observed"] <= row["highest"] for row in own], bool)).any():
            ax.plot(x[outside], y[outside], "x", color=RED, markersize=9, gid="outside all runs")
    ax.set_yticks(range(len(names)), [textwrap.shorten(name, 50) for name in names])
    ax.set(xlim=(-0.03, 1.03), ylim=(len(names) - 0.5, -0.5), xlabel="share of runs below the data")
    ax.grid(axis="y", linewidth=0.3)
    legend(figure, [ax])
    return Drawing(
        figure,
        "The data among the runs",
        "The most unusual statistics come first. Near 0 or 1, runs seldom look like the data.",
    )


def _groups(contents: Contents, table: str, key: str) -> dict[str, list[dict]]:
    groups: dict[str, list[dict]] = {}
    for index in range(len(contents.views)):
        for row in contents.rows(table, index):
            groups.setdefault(titled(contents, index, row[key]), []).append(row)
    return dict(list(groups.items())[:MOST_PANELS])
