"""From a Starsim result's steps to a block's periods."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpcabm.base.errors import InputError
from hpcabm.data.panel import Block
from hpcabm.models.early_stops import to_length
from hpcabm.models.settings import ModelSettings


def usual_summary(sim: Any, name: str) -> str | None:
    """Return "sum" for a flow and "last" for a stock, unless the result is silent on which it is.

    Starsim's `summary_method` takes every `n_` for a stock, though `n_screened` is a flow, and guesses for the rest.
    """
    owner, _, own = name.rpartition(".")
    result = (sim.results.get(owner, {}) if owner else sim.results).get(own)  # A column has only a guess.
    if stated := getattr(result, "summarize_by", None):
        return str(stated)
    if own.startswith("new_"):
        return "sum"
    modules = [module for module in sim.modules if module.name == owner]
    states = [state.name for module in modules for state in module.state_list] if owner else list(sim.people.states)
    is_stock = own.startswith("cum_") or own == "prevalence" or own in [f"n_{state}" for state in states]
    return "last" if is_stock else None


def by_period(values: np.ndarray, output: str, summary: str | None, block: Block, settings: ModelSettings) -> Any:
    """Turn the values of the steps that were made into one for each period."""
    steps = settings.steps_per_period
    path = to_length(np.array(values), replace(block, periods=block.periods * steps), settings)
    if summary == "sum" and settings.after_stop == "hold":
        path[len(values) :] = 0  # Nothing flows while the state lasts.
    if steps == 1:
        return path
    if summary is None:
        raise InputError(
            f"the result for {output!r} does not say how {steps} steps make a period. Add summarize_by = "
            f'{{ "{output}" = "sum" }} under [model] if it counts events, or else "last" or "mean".'
        )
    table = np.ma.getdata(path).reshape(block.periods, steps)
    periods = {"sum": table.sum(axis=1), "mean": table.mean(axis=1), "last": table[:, -1]}[summary]
    is_unfinished = np.ma.getmaskarray(path)[steps - 1 :: steps]
    return np.ma.MaskedArray(periods, is_unfinished) if is_unfinished.any() else periods
