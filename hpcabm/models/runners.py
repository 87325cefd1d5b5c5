"""Calls a model of any form, behind one interface: parameters and seeds in, checked cells out."""

import traceback
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from hpcabm.base.errors import InputError, count, suggest
from hpcabm.data.panel import Block
from hpcabm.models.early_stops import QUESTION, StoppedEarly, as_array, to_length, without_masked_end
from hpcabm.models.failures import Failure, Halted, Watch, describe_failure
from hpcabm.models.forms import Model, own_copy
from hpcabm.models.labelled import Layout, is_labelled
from hpcabm.models.stepping import Constructed, Params


class Runner(Protocol):
    outputs: Sequence[str]

    def run(
        self, params: Params, seeds: np.ndarray, first_run: int, watch: Watch
    ) -> tuple[list[np.ndarray], list[Failure]]:
        """Simulate one group of lanes. `seeds` is (blocks, lanes), and each output (cells, lanes)."""


def make_runner(model: Model, blocks: Sequence[Block], outputs: Sequence[str], has_units: bool) -> Runner:
    """Prepare to simulate `blocks`. With no `outputs`, the first run decides which there are."""
    longer = [with_burn_in(block, model.settings.burn_in) for block in blocks]
    runner = (
        _BatchRunner(model, longer, outputs) if model.is_batch else _SingleRunner(model, longer, outputs, has_units)
    )
    return _BurnedIn(runner, longer, model.settings.burn_in) if model.settings.burn_in else runner


def with_burn_in(block: Block, periods: int) -> Block:
    """Lengthen a block at its start, where the inputs stay as in its first period."""
    if not periods:
        return block
    inputs = {name: np.pad(values, ((periods, 0), (0, 0)), "edge") for name, values in block.inputs.items()}
    for values in inputs.values():
        values.flags.writeable = False
    return replace(block, periods=periods + block.periods, inputs=inputs)


class _BurnedIn:
    """Drops the first periods of every block."""

    def __init__(self, runner: Runner, blocks: Sequence[Block], periods: int) -> None:
        self.runner, self.outputs = runner, runner.outputs
        self.scored = np.concatenate([np.arange(b.periods * b.units) >= periods * b.units for b in blocks])

    def run(
        self, params: Params, seeds: np.ndarray, first_run: int, watch: Watch
    ) -> tuple[list[np.ndarray], list[Failure]]:
        values, failures = self.runner.run(params, seeds, first_run, watch)
        self.outputs = self.runner.outputs
        return [cells[self.scored] for cells in values], failures


class _SingleRunner:
    """Makes one run of each block in turn. Where the model has stopped, or lacks an agent, a cell is NaN."""

    def __init__(self, model: Model, blocks: Sequence[Block], outputs: Sequence[str], has_units: bool) -> None:
        self.model, self.blocks, self.outputs, self.has_units = model, blocks, outputs, has_units

    def run(
        self, params: Params, seeds: np.ndarray, first_run: int, watch: Watch
    ) -> tuple[list[np.ndarray], list[Failure]]:
        runs: list[list[np.ndarray] | None] = []
        failures = []
        for block, seed in zip(self.blocks, map(self.model.own_seed, seeds[:, 0].tolist()), strict=True):
            call = {"parameters": params, "block": block.name, "run": first_run, "seed": seed}
            try:
                with watch(call):
                    result = self.model.simulate(params, block, seed, self.outputs)
            except (Exception, SystemExit) as error:
                failures.append(failure_of(error, call, self.model))
                runs.append(None)
                continue
            if is_labelled(result):
                result = self._laid_out(result, block)
            self.outputs = output_names(result, self.outputs, self.model)
            try:
                values = [self._cells(result[name], name, block) for name in self.outputs]
            except StoppedEarly as stop:
                raise question_about(stop, call, self.model) from None
            if self.model.adaptor is None:
                self._refuse_unequal_lengths(result, block)
            runs.append([np.ma.filled(cells, np.nan) for cells in values])
            for name, cells in zip(self.outputs, values, strict=True):
                if not np.isfinite(present := np.ma.filled(cells, 0)).all():
                    failures.append(_not_finite(name, present, block, call))
                    break
        columns = [
            [run[o] if run else np.zeros(b.periods * b.units) for run, b in zip(runs, self.blocks, strict=True)]
            for o in range(len(self.outputs))
        ]
        return [np.concatenate(column)[:, None] for column in columns], failures

    def _laid_out(self, result: Any, block: Block) -> Mapping[str, Any]:
        layout = Layout(block, self.model.labels, self.has_units, self.model.settings.burn_in)
        try:
            return layout.arrays(result, self.outputs)
        except InputError as error:
            raise InputError(f"{self.model.label}: {error}") from None

    def _cells(self, value: Any, name: str, block: Block) -> np.ndarray:
        try:
            array = as_array(value)
        except ValueError:
            array = np.array(None)
        if array.dtype.kind not in "biuf":
            raise InputError(
                f"{self.model.label}: the output {name!r} is not an array of numbers. "
                "Give a number for each period, or for each period and unit."
            )
        array = array.astype(np.float64)
        if self.model.adaptor is None:
            array = self._completed(array, name, block)
        if array.shape == (block.periods, block.units):
            return array.reshape(-1)
        if array.shape == (block.periods,):
            return array.repeat(block.units)
        if array.ndim == 2 and len(array) == block.periods:
            if isinstance(array, np.ma.MaskedArray) and array.shape[1] < block.units:
                lacking = np.ma.masked_all((block.periods, block.units - array.shape[1]))
                return np.ma.hstack([array, lacking]).reshape(-1)
            if not self.has_units and isinstance(array, np.ma.MaskedArray):  # Its own mean would hide a NaN.
                return np.ma.MaskedArray(array.filled(0).sum(1) / np.maximum(array.count(1), 1), array.count(1) == 0)
            if not self.has_units and array.size:
                return array.mean(axis=1)
        mend = f"Return the shape (periods, units) = {(block.periods, block.units)}, or ({block.periods},)."
        if self.model.adaptor:
            mend = f"Let the model show one number, or one for each of the block's {block.units} units."
        if isinstance(self.model.adaptor, Constructed):
            mend += ' To tell it their number, give arguments = { n = "units" } under [model], with its own name for n.'
            mend += " Every agent that is ever born takes a unit; a job without units averages them."
        raise InputError(
            f"{self.model.label}: the output {name!r} has the shape {array.shape} in block {block.name}. {mend}"
        )

    def _refuse_unequal_lengths(self, result: Mapping[str, Any], block: Block) -> None:
        """A run that stops, stops in all outputs. A mask may also mean that an output's agents are gone."""
        shortest = min(self.outputs, key=lambda name: len(result[name]))
        length = len(result[shortest])
        if length == block.periods:
            return
        for name in self.outputs:
            if len(without_masked_end(as_array(result[name]))) > length:
                raise InputError(
                    f"{self.model.label}: the output {shortest!r} has {count(length, 'period')} in block {block.name}, "
                    f"but {name!r} has {len(result[name]):,}. A run that stops early stops in all its outputs. Return "
                    "the same number of periods for each."
                )

    def _completed(self, array: np.ndarray, name: str, block: Block) -> np.ndarray:
        """A function stops early by returning fewer periods, or by masking the last ones."""
        has_wrong_units = array.ndim == 2 and self.has_units and array.shape[1] != block.units
        if array.ndim not in (1, 2) or len(array) > block.periods or (has_wrong_units and not np.ma.isMA(array)):
            return array
        try:
            return to_length(without_masked_end(array), block, self.model.settings)
        except StoppedEarly as stop:
            sign = "is masked from there on" if len(array) == block.periods else f"has the shape {array.shape}"
            raise StoppedEarly(f"{stop}, since its output {name!r} {sign}") from None


class _BatchRunner:
    """Calls a kernel once for all blocks and a whole group of lanes."""

    def __init__(self, model: Model, blocks: Sequence[Block], outputs: Sequence[str]) -> None:
        self.model, self.blocks, self.outputs = model, blocks, outputs
        self.ends = np.cumsum([block.periods * block.units for block in blocks])
        self.name = blocks[0].name if len(blocks) == 1 else f"{blocks[0].name} to {blocks[-1].name}"
        self.kernel: Any = None

    def run(
        self, params: Params, seeds: np.ndarray, first_run: int, watch: Watch
    ) -> tuple[list[np.ndarray], list[Failure]]:
        call = {"parameters": params, "block": self.name, "run": first_run, "seed": int(seeds[0, 0])}
        shape = int(self.ends[-1]), seeds.shape[1]
        try:
            with watch(call):
                if self.kernel is None:
                    self.kernel = self.model.target(self.blocks)
                result = self.kernel.simulate_batch(own_copy(params), seeds.copy())
        except (Exception, SystemExit) as error:
            failure = failure_of(error, call, self.model)
            lost = [failure | {"run": first_run + n, "seed": int(seed)} for n, seed in enumerate(seeds[0])]
            return [np.zeros(shape, np.bool_) for _ in self.outputs], lost
        self.outputs = output_names(result, self.outputs, self.model)
        values, failures = [], []
        for name in self.outputs:
            if np.ma.is_masked(result[name]):
                raise InputError(
                    f"{self.model.label}: the output {name!r} is masked in places, but a batch kernel cannot stop "
                    "early. Fill every cell, or write the model as a function, for which `after_stop` works."
                )
            array = np.ascontiguousarray(result[name])
            if array.shape != shape or array.dtype.kind not in "biuf":
                raise InputError(
                    f"{self.model.label}: the output {name!r} has the shape {array.shape} and type "
                    f"{array.dtype}. Return numbers of the shape (cells, runs) = {shape}."
                )
            if array.dtype.kind == "f" and not np.isfinite(array).all():
                failures += self._find_not_finite(name, array, seeds, call)
            values.append(array if array.dtype.char in "?Bf" else np.asarray(array, np.float64))
        return values, failures

    def _find_not_finite(self, name: str, array: np.ndarray, seeds: np.ndarray, call: Failure) -> list[Failure]:
        failures = []
        for block, cells, row in zip(self.blocks, np.split(array, self.ends[:-1]), seeds, strict=True):
            for lane in np.flatnonzero(~np.isfinite(cells).all(axis=0)).tolist():
                where = {"block": block.name, "run": call["run"] + lane, "seed": int(row[lane])}
                failures.append(_not_finite(name, cells[:, lane], block, call | where))
        return failures


def output_names(result: Any, wanted: Sequence[str], model: Model) -> Sequence[str]:
    if not isinstance(result, Mapping) or not result or not all(isinstance(name, str) for name in result):
        example = wanted[0] if wanted else "name"
        raise InputError(
            f"{model.label} returned {type(result).__name__}, with no named outputs. "
            f"Return a dict such as {{{example!r}: values}}, a DataFrame or a Dataset."
        )
    for name in wanted:
        if name not in result:
            raise InputError(
                f"{model.label} returns no output {name!r}. {suggest(name, result)} "
                "Use the same name in the model and in the job."
            )
    return wanted or list(result)


def question_about(stop: StoppedEarly, call: Failure, model: Model) -> InputError:
    run = describe_failure(call | {"reason": f"stopped early, {stop}"}, with_traceback=False)
    return InputError(f"{model.label}: {run}. {QUESTION}")


def failure_of(error: BaseException, call: Failure, model: Model) -> Failure:
    if isinstance(error, StoppedEarly):
        raise question_about(error, call, model) from None
    if isinstance(error, InputError):
        raise InputError(f"{model.label}: {error}") from None
    if isinstance(error, Halted):
        return error.failure(call)
    frames = error.__traceback__
    while frames and frames.tb_next and Path(frames.tb_frame.f_code.co_filename).is_relative_to(Path(__file__).parent):
        frames = frames.tb_next
    text = "".join(traceback.format_exception(type(error), error, frames))
    return call | {"reason": f"raised {type(error).__name__}: {error}", "traceback": text}


def _not_finite(name: str, cells: np.ndarray, block: Block, call: Failure) -> Failure:
    cell = int(np.argmin(np.isfinite(cells)))
    unobserved = block.initial and any(np.isnan(row).any() for row in block.initial.values())
    hint = ", perhaps because the data leave NaN in block.initial" if unobserved else ""
    value = "NaN" if np.isnan(cells[cell]) else "infinity"
    return call | {
        "reason": f"returned {value} for {name!r} in period {cell // block.units + 1}{hint}",
        "traceback": "",
    }
