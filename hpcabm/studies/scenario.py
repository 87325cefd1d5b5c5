"""A scenario ready to run: settings, data and code. This is what every worker holds."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcabm.base.errors import InputError, SettingError, suggest
from hpcabm.base.usercode import Code, name_of
from hpcabm.data.panel import Panel
from hpcabm.models import BUILT_IN
from hpcabm.models.forms import Model
from hpcabm.studies.bench import Bench
from hpcabm.studies.estimator import Estimator
from hpcabm.studies.estimator_settings import is_own
from hpcabm.studies.spec import Spec

if TYPE_CHECKING:
    import numpy as np


@dataclass(frozen=True, eq=False)
class Scenario:
    index: int
    labels: dict[str, Any]
    """This scenario's value of each `[vary]` key."""
    spec: Spec
    panel: Panel
    code: dict[str, Code]
    """Users' code, by the dotted key that names it."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def model(self) -> Model:
        name = self.spec.model.name
        with blaming("model.name"):
            code = self.code.get("model.name") or Code(BUILT_IN[name])
            return Model(code.load(), f"The model {name_of(name)}")

    @cached_property
    def estimator(self) -> Estimator:
        own = {}
        for key in self.code.keys() - {"model.name"}:
            with blaming(key):
                own[key.split(".")[1]] = self.code[key].load()
        return Estimator(self.spec, self.panel, own)

    @cached_property
    def params(self) -> dict[str, Any]:
        """What every run is given: options and fixed parameters."""
        return self.spec.model.options | self.spec.fixed

    @cached_property
    def bench(self) -> Callable[[bytes, tuple[str, ...], int], Bench]:
        """Return what it takes to simulate a resample. The last few are remembered."""
        return lru_cache(8)(lambda *sample: Bench(self.model, self.panel, self._summary, *sample))

    def _summary(self, counts: "np.ndarray") -> Any:
        return self.estimator.summary(counts)

    def warm_up(self) -> None:
        """Load the model, and the compiled sums if there is an estimator."""
        if self.model and self.spec.estimator and self.panel.outputs:
            self.estimator.check()

    def with_study(self, **settings: Any) -> "Scenario":
        return replace(self, spec=replace(self.spec, study=self.spec.study.model_copy(update=settings)))

    def checked(self) -> "Scenario":
        """Fill in the model's defaults, and hold the job against whatever the model declares."""
        spec, model = self.spec, self.model
        required, defaults = model.declared("required"), model.declared("defaults")
        given = {name: ("model", "options", name) for name in spec.model.options}
        known = [*(required or ()), *(defaults or ())]
        for name, key in (given | {n: ("parameters", n) for n in spec.fixed | spec.ranges}).items():
            if required is not None and name not in known:
                raise SettingError(key, f"the model has no such setting. {suggest(name, known)}")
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

    def check_outputs(self, names: Sequence[str], *key: str) -> None:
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


def references(spec: Spec) -> dict[str, Any]:
    """Return the references to users' code, by their dotted key."""
    name = spec.model.name
    if not is_own(name) and name not in BUILT_IN:
        raise SettingError(
            ("model", "name"),
            f"there is no built-in model {name!r}. {suggest(name, BUILT_IN)} Name your own as 'file.py:name'.",
        )
    return ({"model.name": name} if is_own(name) else {}) | (spec.estimator.own_code() if spec.estimator else {})


def load_panel(spec: Spec, folder: Path) -> Panel:
    """Read the data, or lay out the design."""
    if spec.data is None:
        assert spec.design is not None
        design = spec.design
        return Panel.from_design(design.each("periods"), design.each("units"), has_units=bool(design.units))
    import pandas as pd

    from hpcabm.data.long import read_panel

    columns = dict(spec.data)
    source = columns.pop("path")
    if isinstance(source, str):
        source = folder / Path(source).expanduser()
        if not source.is_file():
            raise SettingError(("data", "path"), f"there is no file {source}. Paths are relative to the job file.")
    elif not isinstance(source, pd.DataFrame):
        raise SettingError(("data", "path"), f"{source!r:.60} is not allowed. Give a CSV file or a DataFrame.")
    return read_panel(source, **columns)


def assemble(specs: Sequence[tuple[Mapping[str, Any], Spec]], folder: Path) -> list[Scenario]:
    """Read the data and code of each scenario. What several share is read once."""
    panels: list[tuple[Any, Panel]] = []
    codes: dict[Any, Code] = {}
    scenarios = []
    for index, (labels, spec) in enumerate(specs):
        source = {k: v if isinstance(v, str | list | int) else id(v) for k, v in spec.data or spec.design or ()}
        panel = next((panel for other, panel in panels if other == source), None)
        if panel is None:
            panel = load_panel(spec, folder)
            panels.append((source, panel))
        code = {}
        for key, reference in references(spec).items():
            identity = reference if isinstance(reference, str) else id(reference)
            if identity not in codes:
                with blaming(key):
                    codes[identity] = Code.capture(reference, folder)
            code[key] = codes[identity]
        scenarios.append(Scenario(index, dict(labels), spec, panel, code).checked())
    return scenarios
