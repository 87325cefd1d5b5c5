"""AgentPy model classes, as they stand."""

import inspect
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from hpcabm.base.errors import InputError
from hpcabm.data.panel import Block
from hpcabm.models.adaptors.agentpy_parameters import Reading
from hpcabm.models.adaptors.agentpy_runs import AgentPyRun, naming_missing_parameters
from hpcabm.models.settings import ModelSettings
from hpcabm.models.stepping import Constructed, Params, Paths, State, by_name


def is_agentpy(target: Any) -> bool:
    agentpy = sys.modules.get("agentpy")
    return bool(agentpy and inspect.isclass(target) and issubclass(target, agentpy.Model))


class AgentPyModel(Constructed):
    """Its constructor takes one dict of parameters, and hands any keywords on to `setup`."""

    names_outputs = True

    def __init__(self, target: Any, label: str, settings: ModelSettings) -> None:
        super().__init__(target, label, settings)
        first = next(iter(inspect.signature(target).parameters.values()), None)
        self.table = first.name if first and first.kind not in (first.KEYWORD_ONLY, first.VAR_KEYWORD) else None
        """The argument that takes the dict, unless the job gives it a value of its own."""
        of_constructor = [own for name, own in self.named.items() if name != self.table]
        of_setup = list(by_name(target.setup).values())[1:] if self.takes_any else []
        self.named = {own.name: own for own in [*of_setup, *of_constructor]}
        self.required = [name for name, own in self.named.items() if own.default is own.empty]

    def check(self, params: Params, block: Block) -> None:
        given = _nested(self.arguments(params, block))
        self.refuse(list(given), None, supplied=["seed"])
        steps = given.get("steps")
        periods = self.settings.burn_in + block.periods
        is_set_by_job = "steps" in params and isinstance(steps, int | float)
        if is_set_by_job and params["steps"] < periods and self.settings.after_stop is None:
            raise InputError(
                f"steps = {steps} would end a run before its {periods:,} periods are over. Remove it. If the model "
                'reads it, add arguments = { steps = "periods" } under [model].'
            )

    def outputs(self, state: Any) -> list[str]:
        if not (names := super().outputs(state) or state.recorded_numbers()):
            raise InputError('it records no number as it is set up. Add outputs = ["name"] under [study].')
        return names

    def simulate(self, params: Params, block: Block, seed: int, outputs: Sequence[str]) -> Paths:
        return self.follow(self.start(params, block, seed, self.settings.burn_in), block, outputs)

    @contextmanager
    def start(self, params: Params, block: Block, seed: int, unscored: int = 0) -> Iterator[State]:
        given = _nested(self.arguments(params, block))
        keywords = {name: value for name, value in given.items() if name in self.named}
        reading = Reading(self.target, given.keys() - {*keywords, self.table or ""})
        if self.table is None or (self.table in given and self.table != "parameters"):
            model = self.target(**keywords, **({self.table: given[self.table]} if self.table else {}))
            model.p.update(given, seed=seed)
        else:
            model = self.target(reading.for_constructor(given | {"seed": seed}), **keywords)
        reading.follow(model.p)
        with naming_missing_parameters(model):
            model.sim_setup(seed=seed)
        run = AgentPyRun(model, self.settings.after_stop, unscored)
        yield run
        run.insist()
        reading.insist()


def _nested(given: Mapping[str, Any]) -> dict[str, Any]:
    """Put each value with a dotted name, such as `virus.rate`, into its table."""
    tables: dict[str, Any] = {}
    for name in sorted(given, key=lambda name: name.count(".")):
        tables = _with(tables, name.split("."), given[name], name)
    return tables


def _with(table: Any, path: Sequence[str], value: Any, name: str) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(f"{name!r} names an entry of {table!r:.60}, which is not a table. Remove one of them.")
    first, *rest = path
    return {**table, first: _with(table.get(first, {}), rest, value, name) if rest else value}
