"""Figures of estimates, their bias and their spread: one panel for each parameter."""

import math
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcabm.report.contents import Contents
from hpcabm.report.figures import Drawing
from hpcabm.report.figures.style import BLUE, GREEN, GREY, ORANGE, legend, line_style, panels, plain_log
from hpcabm.report.labels import scenario_names
from hpcabm.stats.bootstrap import interval
from hpcabm.studies.base import Row, View
from hpcabm.studies.fits import Fits

RUNS = "estimator.runs"
BIASES = (("bias", "over fresh data sets"), ("same_data_bias", "on one data set"))


def estimates(contents: Contents) -> Drawing | None:
    table = "accuracy" if "accuracy" in contents.tables else "estimates"
    if all(row["estimate"] is None for row in contents.tables[table]):
        return None
    figure, axes = _ladder(contents)
    for name, ax in axes.items():
        for view, row in _rows(contents, table, name):
            low, high, y = row["range_low"], row["range_high"], view.index
            ax.plot([low, high], [y, y], color="#e4e4e4", linewidth=11, solid_capstyle="butt", gid="search range")
            if row["std_error"] is not None:
                ends = [low if row["lower"] is None else row["lower"], high if row["upper"] is None else row["upper"]]
                ax.plot(ends, [y, y], color=BLUE, linewidth=2.5, solid_capstyle="butt", gid="interval")
            if row["estimate"] is not None:
                ax.plot(row["estimate"], y, "o", color=BLUE, markeredgecolor="white", markersize=8, gid="estimate")
            _mark_truth(ax, row.get("truth"), y)
        _scale(ax, contents, name)
    legend(figure, list(axes.values()))
    caption = "An interval that fills its search range, or runs into an end of it, says little about the parameter."
    return Drawing(figure, "Estimates and intervals", caption)


def imprecision(contents: Contents) -> Drawing | None:
    draws = {
        (v.index, stage): Fits.read(v, stage).estimates for v in contents.views for stage in ("bootstrap", "refit")
    }
    if not any(len(values) > 1 for (_, stage), values in draws.items() if stage == "refit"):
        return None
    figure, axes = _ladder(contents)
    kinds = (("bootstrap", -0.15, BLUE, "bootstrap: resampled data"), ("refit", 0.15, ORANGE, "refits: the same data"))
    for name, ax in axes.items():
        for view, row in _rows(contents, "accuracy", name):
            for stage, shift, colour, label in kinds:
                if len(values := draws[view.index, stage][:, list(view.spec.ranges).index(name)]) > 1:
                    ends = interval(0.0, values, view.spec.study.alpha, "percentile", "both")
                    ax.plot(ends, [view.index + shift] * 2, "|-", color=colour, linewidth=2.5, gid=label)
            _mark_truth(ax, row["truth"], view.index)
        _scale(ax, contents, name)
    legend(figure, list(axes.values()))
    caption = (
        "Refits differ only in their random numbers. Where their interval nears the bootstrap's in length, more "
        "runs or a longer search would narrow both."
    )
    return Drawing(figure, "Sampling error beside noise", caption)


def bias(contents: Contents) -> Drawing | None:
    if all(row["bias"] is None and row["same_data_bias"] is None for row in contents.tables["bias"]):
        return None
    caption = (
        "Bars are 95% Monte Carlo intervals. The bias on one data set includes that data set's luck; only that over "
        "fresh data sets is the estimator's own."
    )
    if len({labels.get(RUNS) for labels in contents.labels}) > 1:
        return Drawing(_bias_against_runs(contents), "Bias against runs", caption)
    figure, axes = _ladder(contents)
    for name, ax in axes.items():
        ax.axvline(0, color=GREY, linewidth=0.8)
        for view, row in _rows(contents, "bias", name):
            for (column, words), shift, colour in zip(BIASES, (-0.15, 0.15), (BLUE, ORANGE), strict=True):
                if row[column] is not None:
                    error = 1.96 * (row[f"{column}_error"] or 0)
                    ax.errorbar(row[column], view.index + shift, xerr=error, fmt="o", color=colour, markersize=4)[
                        0
                    ].set_gid(words)
    legend(figure, list(axes.values()))
    return Drawing(figure, "Bias", caption)


def _bias_against_runs(contents: Contents) -> Figure:
    names = _parameters(contents)
    figure, axes = panels(2 * len(names), across=2, height=2.5, sharey="row")
    runs = {view.index: view.spec.estimator.runs for view in contents.views if view.spec.estimator}
    others = scenario_names([{key: value for key, value in own.items() if key != RUNS} for own in contents.labels])
    groups = list(dict.fromkeys(others))
    for ax, (name, (column, words)) in zip(axes, [(name, kind) for name in names for kind in BIASES], strict=True):
        ax.axhline(0, color=GREY, linewidth=0.8)
        for number, group in enumerate(groups):
            rows = [(runs[v.index], row) for v, row in _rows(contents, "bias", name) if others[v.index] == group]
            points = sorted(
                (x, row[column], 1.96 * (row[f"{column}_error"] or 0)) for x, row in rows if row[column] is not None
            )
            if points:
                x, y, error = np.transpose(points)
                apart = math.exp(0.25 * (number + 0.5 - len(groups) / 2) / len(groups))  # So that bars do not overlap.
                ax.errorbar(x * apart, y, error, marker="o", markersize=4, **line_style(number))[0].set_gid(group)
        ticks = sorted(set(runs.values()))
        ax.set(xscale="log", xlim=(ticks[0] / 1.4, ticks[-1] * 1.4), title=f"Bias of {name} {words}")
        ax.set_xticks(ticks, [str(tick) for tick in ticks])
        ax.minorticks_off()
    for ax in axes[-2:]:
        ax.set_xlabel("runs for each candidate")
    legend(figure, axes)
    return figure


def _parameters(contents: Contents) -> list[str]:
    return list(dict.fromkeys(name for view in contents.views for name in view.spec.ranges))


def _rows(contents: Contents, table: str, name: str) -> Iterator[tuple[View, Row]]:
    views = [view for view in contents.views if name in view.spec.ranges]
    return zip(views, [row for row in contents.tables[table] if row["parameter"] == name], strict=True)


def _ladder(contents: Contents) -> tuple[Figure, dict[str, Axes]]:
    """Return panels with one rung for each scenario."""
    names, rungs = _parameters(contents), [textwrap.fill(name, 40) for name in contents.names]
    height = 0.8 + len(rungs) * (0.2 + 0.13 * max(rung.count("\n") + 1 for rung in rungs))
    figure, axes = panels(len(names), height, across=2, sharey=True)
    for name, ax in zip(names, axes, strict=True):
        ax.set_yticks(range(len(rungs)), rungs)
        ax.set(title=name, ylim=(len(rungs) - 0.5, -0.5))
        ax.tick_params(axis="y", length=0)
        ax.spines["left"].set_visible(False)
    return figure, dict(zip(names, axes, strict=True))


def _mark_truth(ax: Axes, truth: Any, y: int) -> None:
    if truth is not None:
        ax.plot([truth] * 2, [y - 0.5, y + 0.5], color=GREEN, linewidth=1.3, solid_capstyle="butt", gid="truth")


def _scale(ax: Axes, contents: Contents, name: str) -> None:
    ranges = [view.spec.ranges[name] for view in contents.views if name in view.spec.ranges]
    if all(range_.log for range_ in ranges) and ax.dataLim.x0 > 0:
        ax.set_xscale("log")
        plain_log(ax.xaxis)
