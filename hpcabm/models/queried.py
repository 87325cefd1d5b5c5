"""A stepped model as a MultiQuaTEx query sees it: its outputs are the query's properties."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from hpcabm.base.errors import InputError, suggest
from hpcabm.data.panel import Block
from hpcabm.models.adaptors.agentpy_runs import AgentPyRun
from hpcabm.models.adaptors.mesa_runs import MesaRun
from hpcabm.models.early_stops import StoppedEarly
from hpcabm.models.failures import Halted
from hpcabm.models.forms import Model, deserves_second_try
from hpcabm.models.stepping import TIDY_STEPS, Params, StartOver, Stepped, mean_of, own_clock
from hpcabm.multiquatex.evaluation import NAMED_CLOCKS, Undefined
from hpcabm.multiquatex.program import Answers, Program
from hpcabm.multiquatex.query import read_query

TRIAL_STEPS = 100
"""Of a trial run for a steady state."""
Result = TypeVar("Result")


@dataclass(frozen=True, kw_only=True)
class QueriedModel(Model):
    text: str
    file: str
    pass_numbers: bool
    max_steps: int
    skips: bool

    @classmethod
    def of(cls, model: Model, **query: Any) -> "QueriedModel":
        return cls(model.target, model.label, model.settings, model.given, model.labels, **query)

    @cached_property
    def program(self) -> Program:
        return Program(read_query(self.text, self.file), pass_numbers=self.pass_numbers)

    @cached_property
    def _names(self) -> list[str]:
        return [name for name in self.program.query.strings if name not in ("steps", "completed")]

    def sources(self, state: Any) -> list[str]:
        """Return all that the query might observe by name."""
        renamed = self.settings.observe
        names = [name for name in self._names if name not in renamed]
        if isinstance(state, MesaRun):
            names = [name for name in names if state.is_own_name(name)]
        return [*names, *renamed.values()]

    @cached_property
    def own_outputs(self) -> Sequence[str] | None:
        return super().declared("outputs")

    def declared(self, what: str) -> Any:
        return None if what == "outputs" else super().declared(what)

    def answer(self, params: Params, block: Block, seed: int, asked: Sequence[int]) -> Answers:
        """Make one run, for as long as the questions at the positions `asked` need it."""

        def answered(run: QueriedRun) -> Answers:
            answers = self.program.answer(run, asked, self.max_steps, skips=self.skips)
            if isinstance(run.state, MesaRun | AgentPyRun) and any(map(math.isnan, answers.values)):
                run.state.insist()
            return answers

        return self._follow(params, block, seed, answered)

    def simulate(self, params: Params, block: Block, seed: int, outputs: Sequence[str]) -> Any:
        """Make a trial run. Each property shows its last answer in all periods."""
        query = self.program.query
        last = {question.property.text: index for index, question in enumerate(query.questions)}
        if query.steady:
            values = self._follow(params, block, seed, self._first_means)
        else:
            values = self.answer(params, block, seed, list(last.values())).values
        paths = np.ma.masked_invalid(np.repeat(np.array(values)[:, None], block.periods, axis=1))
        return dict(zip(last, paths, strict=True))

    def _first_means(self, run: "QueriedRun") -> list[float]:
        query = self.program.query
        assert query.steady
        most = min(query.steady.steps.get("horizon", TRIAL_STEPS), TRIAL_STEPS)
        rows = []
        while run.steps < most and run.step():
            rows.append(self.program.present(run, run.steps))
        return np.mean(rows, axis=0).tolist() if rows else [math.nan] * len(query.questions)

    def _follow(self, params: Params, block: Block, seed: int, use: Callable[["QueriedRun"], Result]) -> Result:
        adaptor = self.adaptor
        assert isinstance(adaptor, Stepped)
        if block.periods == 1:  # The job states no length.
            block = replace(block, periods=self.max_steps)

        def attempt(start: Callable[..., Any]) -> Result:
            with start(*self._afresh(params, block, seed), seed) as state:
                adaptor.expect(state, self.sources(state))
                with as_failure(state):
                    return use(QueriedRun(self, state))

        was_used = self.has_used_program
        try:
            return attempt(adaptor.start)
        except (StartOver, Halted) as error:
            if not deserves_second_try(error, was_used):
                raise
        return attempt(adaptor.start_over)


@contextmanager
def as_failure(state: Any) -> Iterator[None]:
    """An undefined value fails the run, as a model's NaN does."""
    try:
        yield
    except Undefined as undefined:
        if isinstance(state, MesaRun | AgentPyRun):  # It shows nothing for a name that it does not know.
            state.insist()
        raise Halted(f"{undefined.reason} at {undefined.place}", "") from None


class QueriedRun:
    """One living run, in the terms of a query."""

    def __init__(self, model: QueriedModel, state: Any) -> None:
        self.model = model
        self.state = state
        self.steps = 0
        self._readers: dict[str | int, Callable[[], Any]] = {"completed": lambda: self.has_stopped}

    @property
    def has_stopped(self) -> bool:
        return getattr(self.state, "running", True) in (False, 0)

    def step(self) -> bool:
        after_stop = self.model.settings.after_stop
        if not self.has_stopped:
            self.state.step()
        elif after_stop is None:
            raise StoppedEarly(f"after {self.steps:,} steps")
        elif after_stop == "missing":
            return False
        self.steps += 1
        if not self.steps % TIDY_STEPS and isinstance(self.state, MesaRun):
            self.state.forget_the_past()
        return True

    def observe(self, name: str | int) -> float:
        if name not in self._readers:
            self._readers[name] = self._reader(name)
        value = self._readers[name]()
        if type(value) is float:
            return value
        try:
            return math.nan if value is None else float(value) if type(value) is int else mean_of(value)
        except (TypeError, ValueError):
            raise InputError(f"it shows {value!r:.60} for {name!r}. A query can only observe numbers.") from None

    def _reader(self, name: str | int) -> Callable[[], Any]:
        state = self.state
        renamed = self.model.settings.observe.get(str(name))
        if renamed is not None:
            return lambda: state.observe(renamed)
        if name == "time" and (clock := own_clock(state)):
            return clock
        declared = self.model.own_outputs
        if declared is not None and isinstance(name, str) and name not in (*declared, *NAMED_CLOCKS):
            raise InputError(f"it has no output {name!r}, which the query observes. {suggest(name, declared)}")
        if isinstance(state, AgentPyRun):
            name = str(name)
            if name == "time" and not hasattr(state.model, "time"):
                return lambda: state.model.t
            if not name.isidentifier() or name.startswith("_"):
                raise _not_for_queries(name)
        if isinstance(state, MesaRun):
            name = str(name)
            if name == "time" and not state.has_time:
                return lambda: state.steps
            if not state.is_own_name(name):
                raise _not_for_queries(name)
        return lambda: state.observe(name)


def _not_for_queries(name: str) -> InputError:
    return InputError(
        f"a query may not observe {name!r}, which is private or lies in another object. "
        "Give it a name in `observe` under [model]."
    )
