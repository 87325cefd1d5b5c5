"""A scenario ready to run: settings, data and code. This is what every worker holds."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

import numpy as np

from hpcabm.base.errors import InputError, Key, SettingError, suggest
from hpcabm.base.usercode import Code, name_of
from hpcabm.data.panel import Panel
from hpcabm.job.settings import Kind
from hpcabm.job.spec import Spec
from hpcabm.models import BUILT_IN
from hpcabm.models.forms import Model
from hpcabm.models.labelled import Labels

Read = TypeVar("Read")


@dataclass(frozen=True, eq=False)
class Scenario(Generic[Kind]):
    index: int
    labels: dict[str, Any]
    """This scenario's value of each `[vary]` key."""
    spec: Spec[Kind]
    panel: Panel
    code: dict[str, Code]
    """Users' code, by the dotted key that names it."""
    folder: Path
    """What the job's paths are relative to."""
    candidates: tuple["Scenario[Kind]", ...] = ()
    """For each of a selection's models, a scenario whose index counts on from those of the job."""
    preload: "Callable[[Scenario[Any]], object] | None" = None
    """Imports and compiles what a worker will need besides the model."""
    adapt: Callable[[Model], Model] | None = None
    """Changes what is seen of the model, as a query does."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def runnable(self) -> tuple["Scenario[Kind]", ...]:
        """This scenario, its candidates, or none: whichever have a model."""
        return self.candidates if self.spec.model.name is None else (self,)

    @cached_property
    def model(self) -> Model:
        name = self.spec.model.name
        with blaming("model.name"):
            code = self.code.get("model.name") or Code(BUILT_IN[name])
            given = (*self.params, *self.spec.space.given, *self.spec.model.arguments)
            data = self.spec.data
            labels = Labels(self.panel, data.time_column, data.unit) if data else Labels()
            model = Model(code.load(), f"The model {name_of(name)}", self.spec.model, given, labels)
            return self.adapt(model) if self.adapt else model

    @property
    def outputs(self) -> list[str]:
        """Those that are observed in a run; none if only a run can tell."""
        return self.spec.study.wanted_outputs or list(self.panel.outputs)

    @cached_property
    def template(self) -> Panel:
        """The data that are fitted or, where they are yet to be simulated, stand-ins with their names and gaps."""
        panel = self.panel
        names = self.spec.study.wanted_outputs
        if not names:
            return panel
        stand_in = np.where(panel.exists, np.random.default_rng(0).uniform(0.25, 0.75, panel.shape), np.nan)
        return replace(panel, outputs={name: panel.outputs.get(name, stand_in) for name in names})

    @cached_property
    def params(self) -> dict[str, Any]:
        """What every run is given: options and fixed parameters."""
        return self.spec.model.options | self.spec.space.fixed

    @property
    def time_limit(self) -> float | None:
        """The seconds after which a call is ended from outside. A program keeps its limit itself."""
        return None if self.spec.model.command else self.spec.model.timeout

    def once(self, make: Callable[[Self], Read]) -> Read:
        """Return `make(self)`, which is made once in each process."""
        if make not in self._made:
            self._made[make] = make(self)
        return self._made[make]

    @cached_property
    def _made(self) -> dict[Callable[..., Any], Any]:
        return {}

    def recall(self, read: Callable[..., Read], *where: Any) -> Read:
        """Return `read(self, *where)`, for what a store holds and never changes. The latest of each is remembered."""
        latest = self._recalled.get(read)
        if latest is None or latest[0] != where:
            latest = self._recalled[read] = None  # It may be large, so it goes before the next one comes.
            latest = self._recalled[read] = where, read(self, *where)
        return latest[1]

    @cached_property
    def _recalled(self) -> dict[Callable[..., Any], tuple[tuple[Any, ...], Any] | None]:
        return {}

    def load_models(self) -> list[Model]:
        return [scenario.model for scenario in self.runnable]

    def warm_up(self) -> None:
        for scenario in self.runnable:
            if scenario.preload:
                scenario.preload(scenario)

    def with_study(self, **settings: Any) -> Self:
        study = self.spec.study.model_copy(update=settings)
        return replace(self, spec=replace(self.spec, study=study))

    def checked(self) -> Self:
        """Fill in the model's defaults, and hold the job against whatever the model declares."""
        if self.spec.model.name is None:
            return self
        self._check_names()
        present = {*self.params, *self.spec.space.given, *self.panel.inputs}
        defaults = self.model.declared("defaults") or {}
        options = {name: value for name, value in defaults.items() if name not in present}
        filled = self.spec.model.model_copy(update={"options": options | self.spec.model.options})
        scenario = replace(self, spec=replace(self.spec, model=filled))
        if check := self.model.declared("check"):
            with blaming("model"):
                for end in (0, 1):
                    ends = self.spec.space.corner([end] * len(self.spec.space))
                    for block in self.panel.blocks:
                        treatment = self.panel.treatment_of(block.index)
                        check(self.spec.space.in_treatment(scenario.params | ends, treatment), block)
        return scenario

    def _check_names(self) -> None:
        space = self.spec.space
        required = self.model.declared("required")
        known = [*(required or ()), *(self.model.declared("defaults") or ())]
        keys: dict[str, Key] = {name: ("model", "options", name) for name in self.spec.model.options}
        keys |= {name: ("parameters", name) for name in [*space.fixed, *space.given]}
        for name, key in keys.items():
            if required is not None and name not in known:
                raise SettingError(key, f"the model has no such setting. {suggest(name, known)}")
        for name in sorted(space.given.keys() & set(self.model.declared("not_estimated") or ())):
            raise SettingError(("parameters", name), "no fit of this model can tell it. Give it a number.")
        if not self.spec.study.wanted_outputs:
            self._check_outputs(list(self.panel.outputs), "data", "outputs")
        for name in required or ():
            if name not in keys:
                raise SettingError(("parameters",), f"the model needs {name!r}. Give it a number or a range.")

    def refuse_ranges(self) -> None:
        for name in self.spec.space.given:
            mend = f'Give a number, or a list under [vary] as "parameters.{name}".'
            raise SettingError(("parameters", name), f"this study needs one value, not a range. {mend}")

    def named_outputs(self) -> list[str]:
        """Return the outputs that the study, the data or the model names; none if only a run can tell."""
        names = self.spec.study.wanted_outputs or [*(self.panel.outputs or self.model.declared("outputs") or ())]
        if not names and not self.model.names_outputs:
            raise SettingError(("study",), 'say what to observe in the model. Add outputs = ["name"].')
        self._check_outputs(names, "study", "outputs")
        return list(dict.fromkeys(names))

    def _check_outputs(self, names: Sequence[str], *key: str) -> None:
        declared = self.model.declared("outputs")
        for name in names:
            if declared is not None and name not in declared:
                raise SettingError(key, f"the model has no output {name!r}. {suggest(name, declared)}")


@contextmanager
def blaming(key: str) -> Iterator[None]:
    """Lay any bad input found inside at the door of one setting."""
    try:
        yield
    except SettingError:
        raise
    except InputError as error:
        raise SettingError(tuple(key.split(".")), str(error)) from None
