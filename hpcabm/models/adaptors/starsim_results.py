"""Runs a Starsim simulation, and finds a job's outputs among its results."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hpcabm.base.errors import InputError, count, suggest
from hpcabm.data.panel import Block
from hpcabm.models.adaptors.starsim_periods import by_period, usual_summary
from hpcabm.models.settings import ModelSettings
from hpcabm.models.stepping import Paths


def paths_of(sim: Any, outputs: Sequence[str], block: Block, settings: ModelSettings) -> Paths:
    """Run an initialised simulation. Starsim writes the t-th entry of a result in its t-th step."""
    needed = block.periods * settings.steps_per_period
    if sim.t.npts < needed and settings.after_stop is None:
        raise InputError(
            f"the simulation has {count(sim.t.npts, 'step')}, and block {block.name} needs {needed:,}. Give it "
            "a later `stop` or a longer `dur`, or say with `after_stop` under [model] what the later periods mean."
        )
    steps = min(_run(sim), needed)
    results = sim.results.flatten(sep=".", keep_case=True, columns=True)
    stated = _stated_summaries(settings, results)
    paths = {}
    for output in outputs or settings.observe or _usual_outputs(sim, results):
        name = _find(settings.observe.get(output, output), results)
        _refuse_other_timeline(sim, name)
        summary = stated.get(name) or usual_summary(sim, name)
        paths[output] = by_period(results[name].values[:steps], output, summary, block, settings)
    return paths


def _run(sim: Any) -> int:
    """Return the number of steps that were made. A module may end the run by setting `sim.complete`."""
    import starsim

    if not sim.results_ready:
        try:
            sim.run()
        except starsim.AlreadyRunError:
            if not sim.complete:
                raise
    if not sim.results_ready:
        sim.finalize()
    return sim.t.ti + 1


def _usual_outputs(sim: Any, results: Mapping[str, Any]) -> list[str]:
    of_diseases = [name for name in results if name.partition(".")[0] in sim.diseases]
    return [name.replace(".", "_") for name in of_diseases or results]


def _find(wanted: str, results: Mapping[str, Any]) -> str:
    """A result is named with its module, joined by a dot or as in Starsim's tables, or alone if no other shares it."""
    if wanted in results:
        return wanted
    flat = [name for name in results if name.replace(".", "_").lower() == wanted.lower()]
    found = flat or [name for name in results if name.partition(".")[2] == wanted]
    if len(found) > 1:
        raise InputError(
            f"{wanted!r} could be any of {', '.join(found)}. "
            f'Say which, as in observe = {{ {wanted} = "{found[0]}" }} under [model].'
        )
    if not found:
        raise InputError(
            f"it has no result {wanted!r}. {suggest(wanted, results)} To give a result the name that the data have, "
            'add observe = { NAME = "MODULE.RESULT" } under [model].'
        )
    return found[0]


def _stated_summaries(settings: ModelSettings, results: Mapping[str, Any]) -> dict[str, str]:
    """Return the job's `summarize_by`, by the full name of each result."""
    try:
        return {_find(settings.observe.get(own, own), results): how for own, how in settings.summarize_by.items()}
    except InputError as error:
        raise InputError(f"under `summarize_by`, {error}") from None


def _refuse_other_timeline(sim: Any, name: str) -> None:
    for module in sim.modules:
        if not name.startswith(f"{module.name}."):
            continue
        if module.t.npts != sim.t.npts or not np.allclose(module.t.yearvec, sim.t.yearvec, rtol=0, atol=1e-6):
            raise InputError(
                f"{name!r} is not kept for each step of the simulation, since {module.name} has a timeline of its own. "
                "Give the simulation the same `start`, `stop` and `dt`."
            )
