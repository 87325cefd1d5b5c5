"""Figures of any estimate: the data beside real runs of the fitted model, and the draws in pairs."""

from collections.abc import Callable, Iterator
from functools import update_wrapper
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hpcabm.base.errors import precisely
from hpcabm.inference.estimate import Estimate
from hpcabm.inference.fitted_runs import FittedRuns
from hpcabm.inference.modes import about_modes
from hpcabm.results.findings import Draw, Drawing, Results
from hpcabm.results.style import BLUE, MOST_PANELS, RED, band, grid, legend, panels, time_axis, titled
from hpcabm.results.view import View
from hpcabm.stats.series import mean_of, quantiles_of

MOST_APART = 3
"""Up to this many blocks are drawn one by one. More are averaged."""
SINGLE_RUNS = 3
BINS = 20
MOST_PAIRED = 6
MOST_DOTS = 1500


class Shown(NamedTuple):
    """One output of one scenario, in the cells that the data have."""

    view: View
    title: str
    data: np.ndarray
    """(blocks, periods, units)."""
    runs: np.ndarray
    """The same for each run."""
    words: str


def figures_of_fit(
    estimate_of: Callable[[View[Any]], Estimate | None], runs_of: Callable[[View[Any]], FittedRuns | None]
) -> list[Draw]:
    shown: list[Shown] = []

    def with_runs(draw: Callable[[list[Shown]], Drawing]) -> Draw:
        def drawn(results: Results[Any]) -> Drawing | None:
            shown[:] = shown or _outputs(results, runs_of)
            return draw(shown) if shown else None

        return update_wrapper(drawn, draw)

    def pairs(results: Results[Any]) -> Drawing | None:
        estimates = ((view, estimate_of(view)) for view in results.views)
        found = next(((view, own) for view, own in estimates if own and own.has_intervals), None)
        return _pairs(titled(results, found[0].index, "The draws in pairs"), found[1]) if found else None

    return [with_runs(paths), with_runs(distributions), pairs]


def _outputs(results: Results[Any], runs_of: Callable[[View[Any]], FittedRuns | None]) -> list[Shown]:
    found: list[Shown] = []
    for view in results.views:
        fitted = runs_of(view) if view.panel.outputs and len(found) < MOST_PANELS else None
        if fitted is None:
            continue
        parts = view.panel.in_parts()
        for (name, data), output in zip(parts.outputs.items(), parts.of_outputs(list(view.panel.outputs)), strict=True):
            if output in fitted.outputs and len(found) < MOST_PANELS:
                runs = np.where(np.isnan(data), np.nan, fitted.runs[:, fitted.outputs.index(output)])
                title = f"{view.spec.transforms[output]} of {name}" if output in view.spec.transforms else name
                found.append(Shown(view, titled(results, view.index, title), data, runs, fitted.words))
    return found


def paths(shown: list[Shown]) -> Drawing:
    series = [own for output in shown for own in _apart(output)]
    series = series if len(series) <= MOST_PANELS else [(output, slice(None)) for output in shown]
    figure, axes = panels(len(series), across=2)
    for ax, (own, blocks) in zip(axes, series, strict=True):
        data = mean_of(own.data[blocks], (0, 2))
        if len(own.data[blocks]) > 1:
            ax.set_ylabel("mean of the observed blocks")
        seen = ~np.isnan(data)
        times = time_axis(ax, own.view.panel, blocks)[seen]
        runs = mean_of(own.runs[:, blocks], (1, 3))[:, seen]
        band(ax, times, *quantiles_of(runs, [0.025, 0.975]), alpha=0.18, gid="95% of the runs")
        band(ax, times, *quantiles_of(runs, [0.25, 0.75]), alpha=0.35, gid="half of the runs")
        for run in runs[:SINGLE_RUNS]:
            ax.plot(times, run, color=BLUE, linewidth=0.6, gid="single runs")
        ax.plot(times, data[seen], "o-", color="black", linewidth=1, markersize=3 * (len(times) < 80), gid="data")
        ax.set_title(own.title)
    legend(figure, axes)
    is_averaged = any(np.isfinite(own.data[blocks]).sum(axis=(0, 2)).max() > 1 for own, blocks in series)
    means = " Each is the mean of all that was observed in a period." * is_averaged
    caption = f"The data beside {shown[0].words}.{means} Where the data stay outside the bands, the model misses them."
    return Drawing(figure, "The data and the fitted model", caption)


def _apart(output: Shown) -> Iterator[tuple[Shown, slice]]:
    blocks = np.flatnonzero(~np.isnan(output.data).all(axis=(1, 2))).tolist()
    if not 1 < len(blocks) <= MOST_APART:
        yield output, slice(None)
        return
    for block in blocks:
        yield output._replace(title=f"{output.title}: {output.view.panel.names[block]}"), slice(block, block + 1)


def distributions(shown: list[Shown]) -> Drawing:
    figure, axes = panels(len(shown), 2.4, across=2)
    for ax, own in zip(axes, shown, strict=True):
        seen = ~np.isnan(own.data)
        data, runs = own.data[seen], own.runs[:, seen]
        edges = _edges(data, runs[~np.isnan(runs)])
        shares = np.array([_shares(run, edges) for run in runs])
        lower, upper = quantiles_of(shares, [0.025, 0.975])
        ax.stairs(upper, edges, baseline=lower, fill=True, color=BLUE, alpha=0.25, gid="95% of the runs")
        ax.stairs(shares.mean(axis=0), edges, baseline=None, color=BLUE, gid="mean of the runs")
        ax.plot((edges[1:] + edges[:-1]) / 2, _shares(data, edges), "o", color="black", markersize=4, gid="data")
        means = f"mean of the data {precisely(data.mean())}, of the model {precisely(float(mean_of(runs, (0, 1))))}"
        ax.set(title=own.title, xlabel=means, ylabel="share of values", ylim=(0, None))
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=bool((edges % 1 == 0.5).all())))
    legend(figure, axes)
    caption = "All values together, whatever their time. The outermost bins take in what lies beyond them."
    return Drawing(figure, "Their distributions", caption)


def _edges(data: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """Span the data and most of the runs, with a bin for each of a few whole numbers."""
    ends = [data.min(), data.max(), *(np.quantile(runs, [0.01, 0.99]) if len(runs) else ())]
    low, high = min(ends), max(ends)
    bins = int(np.clip(np.sqrt(len(data)), 6, BINS))
    if (data % 1).any() or high - low > 1e9:
        return np.linspace(low, high, bins + 1) if high > low else np.array([low - 0.5, low + 0.5])
    step = np.ceil((high - low + 1) / bins)
    return np.arange(np.floor(low) - 0.5, high + step, step)


def _shares(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.histogram(np.clip(values[~np.isnan(values)], edges[0], edges[-1]), edges)[0] / len(values)


def _pairs(title: str, estimate: Estimate) -> Drawing:
    draws = estimate.draws(MOST_DOTS, np.random.default_rng(0)).values
    shown = _most_related(draws)
    figure, axes = grid(len(shown))
    is_crowded = figure.get_figwidth() < len(shown)
    for row, i in enumerate(shown):
        for column, j in enumerate(shown[: row + 1]):
            ax = axes[row, column]
            if i == j:
                _marginal(ax, draws[:, i], estimate.values[i])
            else:
                ax.plot(draws[:, j], draws[:, i], ".", color=BLUE, markersize=2, alpha=0.3, rasterized=True)
                ax.plot(estimate.values[j], estimate.values[i], "+", color=RED, markersize=9)
                ax.yaxis.set_major_locator(MaxNLocator(4))
                ax.tick_params(labelleft=not column)
            ax.xaxis.set_major_locator(MaxNLocator(3))
            ax.tick_params("x", labelbottom=row == len(shown) - 1, labelrotation=90 * is_crowded)
        axes[row, 0].set_ylabel(estimate.names[i] if row else "")
        axes[-1, row].set_xlabel(estimate.names[i])
    caption = "The estimate is red."
    if len(shown) > 1:
        caption += " A narrow slanted cloud is a trade-off between two parameters."
    if len(shown) < len(estimate.names):
        caption += f" Of {len(estimate.names)} parameters, these go together most."
    return Drawing(figure, title, " ".join([caption, *about_modes(estimate)]))


def _marginal(ax: Axes, draws: np.ndarray, value: float) -> None:
    ax.hist(draws, BINS, color=BLUE, alpha=0.7)
    ax.axvline(value, color=RED, linewidth=1)
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)


def _most_related(draws: np.ndarray) -> list[int]:
    if draws.shape[1] <= MOST_PAIRED:
        return list(range(draws.shape[1]))
    with np.errstate(invalid="ignore", divide="ignore"):
        correlations = np.nan_to_num(np.abs(np.corrcoef(draws, rowvar=False) - np.eye(draws.shape[1])))
    return sorted(np.argsort(-correlations.max(axis=1), kind="stable")[:MOST_PAIRED].tolist())
