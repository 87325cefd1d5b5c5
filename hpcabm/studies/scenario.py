"""A scenario ready to run: settings, data and code. This is what every worker holds."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np

from hpcabm.base.errors import InputError, SettingError, suggest
from hpcabm.base.usercode import Code, name_of
from hpcabm.data.panel import Panel
from hpcabm.models import BUILT_IN
from hpcabm.models.forms import Model
from hpcabm.studies.bench import Bench
from hpcabm.studies.estimator import Centre, Estimator
from hpcabm.studies.spec import Spec

Reduction = Literal["summary", "sums", "shared sums"]
Read = TypeVar("Read")


@dataclass(frozen=True, eq=False)
class Scenario:
    index: int
    labels: dict[str, Any]
    """This scenario's value of each `[vary]` key."""
    spec: Spec
    panel: Panel
    code: dict[str, Code]
    """Users' code, by the dotted key that names it."""
    folder: Path
    """What the job's paths are relative to."""
    candidates: tuple["Scenario", ...] = ()
    """For each of a selection's models, a scenario whose index counts on from those of the job."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def runnable(self) -> tuple["Scenario", ...]:
        """This scenario, its candidates, or none: whichever have a model."""
        return self.candidates if self.spec.model.name is None else (self,)

    @cached_property
    def model(self) -> Model:
        name = self.spec.model.name
        with blaming("model.name"):
            code = self.code.get("model.name") or Code(BUILT_IN[name])
            return Model(code.load(), f"The model {name_of(name)}", self.spec.model)

    @cached_property
    def estimator(self) -> Estimator:
        own = {}
        for key in [key for key in self.code if key.startswith("estimator.")]:
            with blaming(key):
                own[key.split(".")[1]] = self.code[key].load()
        return Estimator(self.spec, self.template, own)

    @cached_property
    def template(self) -> Panel:
        """The data that are fitted or, where they are yet to be simulated, stand-ins with their names and gaps."""
        panel, names = self.panel, getattr(self.spec.study, "outputs", None)
        if not names:
            return panel
        stand_in = np.where(panel.exists, np.random.default_rng(0).uniform(0.25, 0.75, panel.shape), np.nan)
        return replace(panel, outputs={name: panel.outputs.get(name, stand_in) for name in names})

    @cached_property
    def params(self) -> dict[str, Any]:
        """What every run is given: options and fixed parameters."""
        return self.spec.model.options | self.spec.fixed

    @cached_property
    def bench(self) -> Callable[[bytes, tuple[str, ...], int, bytes, Centre, Reduction], Bench]:
        """Return what it takes to simulate a resample. The last few are remembered."""
        return lru_cache(8)(self._bench)

    def _bench(
        self, counts: bytes, outputs: tuple[str, ...], width: int, start: bytes, centre: Centre, reduction: Reduction
    ) -> Bench:
        def summarise(counts: np.ndarray) -> Any:
            if reduction == "summary":
                return self.estimator.summary(counts, centre)
            return self.estimator.sums(centre, shared=reduction == "shared sums")

        return Bench(self.model, self.panel, summarise, counts, outputs, width, start)

    def recall(self, read: Callable[..., Read], *where: Any) -> Read:
        """Return `read(self, *where)`, for what a store holds and never changes. The last few are remembered."""
        return self._recall(read, *where)

    @cached_property
    def _recall(self) -> Callable[..., Any]:
        return lru_cache(4)(lambda read, *where: read(self, *where))

    def warm_up(self) -> None:
        """Load the model, and the compiled sums if there is an estimator."""
        for scenario in self.runnable:
            if scenario.model and scenario.spec.estimator:
                scenario.estimator.check()

    def with_study(self, **settings: Any) -> "Scenario":
        return replace(self, spec=replace(self.spec, study=self.spec.study.model_copy(update=settings)))

    def checked(self) -> "Scenario":
        """Fill in the model's defaults, and hold the job against whatever the model declares."""
        if self.spec.model.name is None:
            return self
        spec, model = self.spec, self.model
        required, defaults = model.declared("required"), model.declared("defaults")
        given = {name: ("model", "options", name) for name in spec.model.options}
        known = [*(required or ()), *(defaults or ())]
        for name, key in (given | {n: ("parameters", n) for n in spec.fixed | spec.ranges}).items():
            if required is not None and name not in known:
                raise SettingError(key, f"the model has no such setting. {suggest(name, known)}")
        for name in sorted(spec.ranges.keys() & set(model.declared("not_estimated") or ())):
            raise SettingError(("parameters", name), "no fit of this model can tell it. Give it a number.")
        if not getattr(spec.study, "outputs", None):
            self._check_outputs(list(self.panel.outputs), "data", "outputs")
        present = {*self.params, *spec.ranges, *self.panel.inputs}
        for name in required or ():
            if name not in self.params | spec.ranges:
                raise SettingError(("parameters",), f"the model needs {name!r}. Give it a number or a range.")
        options = {name: value for name, value in (defaults or {}).items() if name not in present}
        filled = spec.model.model_copy(update={"options": options | spec.model.options})
        scenario = replace(self, spec=replace(spec, model=filled))
        if check := model.declared("check"):
            with blaming("model"):
                for end in (0, 1):
                    ends = {n: int(r.range[end]) if r.integer else r.range[end] for n, r in spec.ranges.items()}
                    for block in self.panel.blocks:
                        check(scenario.params | ends, block)
        return scenario

    def refuse_ranges(self) -> None:
        for name in self.spec.ranges:
            mend = f'Give a number, or a list under [vary] as "parameters.{name}".'
            raise SettingError(("parameters", name), f"this study needs one value, not a range. {mend}")

    def named_outputs(self) -> list[str]:
        """Return the outputs that the study, the data or the model names; none if only a run can tell."""
        names = self.spec.study.outputs or [*(self.panel.outputs or self.model.declared("outputs") or ())]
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
