"""How a store describes its job, and how that job is rebuilt from the description."""

import json
import math
import platform
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import hpcabm
from hpcabm.base.errors import InputError, SettingError, count
from hpcabm.base.files import expand
from hpcabm.base.limits import refuse_above
from hpcabm.base.packages import imported_by
from hpcabm.base.settings import Origin
from hpcabm.base.usercode import COMMAND, OBJECT, Code
from hpcabm.data.panel import Panel
from hpcabm.driver.job import Job
from hpcabm.job.assembly import assemble, load_panel, references
from hpcabm.job.scenario import Scenario
from hpcabm.job.spec import Spec
from hpcabm.results.labels import scenario_names
from hpcabm.store.store import Store
from hpcabm.studies import restore, study_of
from hpcabm.studies.study import Study

PACKAGES = ("numpy", "numba", "scipy", "scikit-learn", "cmaes", "zarr", "xarray", "dask", "distributed")


@dataclass
class Plan:
    """A job with its data and code read and its defaults resolved."""

    scenarios: list[Scenario]
    folder: Path
    unset: frozenset[str] = frozenset()
    """The study's settings whose default had to be worked out."""
    as_stored: bool = False

    @property
    def study(self) -> Study[Any]:
        return study_of(self.scenarios[0].spec.study.kind)

    @classmethod
    def of_job(cls, job: Job) -> "Plan":
        parsed = job._parsed
        with parsed.origin.locating():
            study = parsed.scenarios[0][1].study
            kind = study_of(study.kind)
            specs = [(labels, kind.with_sources(spec, parsed.folder)) for labels, spec in parsed.scenarios]
            prepared = kind.prepare(assemble(specs, parsed.folder))
            for scenario in prepared:
                _refuse_small_budget(scenario)
        plan = cls(prepared, parsed.folder, frozenset(name for name, value in study if value is None))
        refuse_above("planned model runs", plan.runs, parsed.origin.name, "Ask for fewer, or for a smaller search.")
        return plan

    @classmethod
    def of_store(cls, store: Store, *, as_stored: bool) -> "Plan":
        """Rebuild a store's job. Unless `as_stored`, its files are read again where they still exist."""
        stored = store.describe()
        folder, scenarios = Path(stored["folder"]), []
        panels: dict[str, Panel] = {}
        codes: dict[str, Code] = {}
        with Origin(str(store)).locating():
            for index, entry in enumerate(stored["scenarios"]):
                spec = restore(entry["job"])
                if OBJECT in json.dumps(entry["job"]):
                    raise InputError(
                        f"{store} was started from Python objects, which a store does not hold. To resume it, "
                        f"call hpcabm.run(job, out={str(store)!r}) again with the same job."
                    )
                if not as_stored:
                    study_of(stored["kind"]).check_sources(spec, folder)
                if entry["data"] not in panels:
                    on_disk = not as_stored and spec.files and all((folder / expand(f)).exists() for f in spec.files)
                    panels[entry["data"]] = _read_again(spec, folder, store) if on_disk else store.panel(entry["data"])
                for name in set(references(spec).values()) - codes.keys():
                    codes[name] = _code(name, stored["code"][name], folder, as_stored)
                    if as_stored and name.startswith(COMMAND):
                        _refuse_changed_program(codes[name], stored.get("files", {}))
                code = {key: codes[name] for key, name in references(spec).items()}
                scenarios.append(Scenario(index, entry["labels"], spec, panels[entry["data"]], code, folder).checked())
            scenarios = study_of(stored["kind"]).prepare(scenarios)
        return cls(scenarios, folder, as_stored=as_stored)

    @property
    def context(self) -> list[Scenario]:
        """The scenarios and their candidates, each at its index."""
        return [*self.scenarios, *(candidate for scenario in self.scenarios for candidate in scenario.candidates)]

    @property
    def names(self) -> list[str]:
        """What to call each of the `context`. A lone scenario has no name."""
        names = scenario_names([scenario.labels for scenario in self.scenarios])
        for scenario in self.scenarios:
            names += [", ".join(filter(None, [names[scenario.index], model])) for model in scenario.spec.models]
        return names

    @property
    def runs(self) -> float:
        return sum(self.study.size(scenario).runs for scenario in self.scenarios)

    @property
    def needs_trials(self) -> bool:
        """One run averages nothing, and trials would cost more than it does. Under `stop`, its failure is told."""
        return self.runs > 1 or self.scenarios[0].spec.study.on_failure == "skip"

    def headline(self, store: Store) -> str:
        return f"{self.scenarios[0].spec.study.kind}: {self.study.plan(self.scenarios)}, into {store}"

    def panels(self) -> dict[str, Panel]:
        """Name the distinct panels as the store does."""
        distinct = {id(scenario.panel): scenario.panel for scenario in self.scenarios}
        return {f"data_{i}" if i else "data": panel for i, panel in enumerate(distinct.values())}

    def describe(self) -> dict[str, Any]:
        names = {id(panel): name for name, panel in self.panels().items()}
        scenarios: list[dict[str, Any]] = [
            {"labels": s.labels, "job": s.spec.resolved(), "data": names[id(s.panel)]} for s in self.scenarios
        ]
        codes = [code for scenario in self.scenarios for code in scenario.code.values()]
        sources: dict[str, dict[str, Any]] = {}
        for code in {id(code): code for code in codes}.values():  # Several lambdas share one name.
            entry = sources.setdefault(code.name, {"folder": code.folder, "sources": {}})
            for file, text in code.sources.items():
                entry["sources"][file] = entry["sources"].get(file, "") + text
        return {
            "kind": self.scenarios[0].spec.study.kind,
            "complete": False,
            "scenarios": scenarios,
            "code": sources,
            "folder": str(self.folder),
            "versions": [versions(sources)],
            "packages": imported_by(sources),
            "history": [event("created")],
        }


def _refuse_small_budget(scenario: Scenario) -> None:
    study = scenario.spec.study
    fewest = math.ceil(study_of(study.kind).fewest_runs(scenario))
    if study.max_runs is not None and study.max_runs < fewest:
        problem = f"the study needs {count(fewest, 'model run')}, and this allows {study.max_runs:,}."
        raise SettingError(("study", "max_runs"), f"{problem} Raise it, or ask for less.")


def _read_again(spec: Spec, folder: Path, store: Store) -> Panel:
    try:
        return load_panel(spec, folder)
    except InputError as error:
        raise InputError(
            f"{error}\nOr go on with the data as they were read when the store was made: "
            f"`hpcabm resume {store} --as-stored`."
        ) from None


def _code(name: str, stored: dict[str, Any], folder: Path, as_stored: bool) -> Code:
    place = "" if name.startswith(COMMAND) else name.rpartition(":")[0]
    if as_stored or (place.endswith(".py") and not (folder / expand(place)).is_file()):
        return Code(name, stored["sources"], stored["folder"])
    return Code.capture(name, folder)


def _refuse_changed_program(stored: Code, files: dict[str, str | None]) -> None:
    now = Code.capture(stored.name, Path(stored.folder)).sources
    if any(now.get(file) != text and files.get(file, "") is not None for file, text in stored.sources.items()):
        raise InputError(
            "The program's files have changed since the study began, and it cannot be run from the store. "
            "Restore them, or resume with --accept-model-change and without --as-stored."
        )


def versions(code: dict[str, Any]) -> dict[str, str]:
    """Return what decides the last bits of a result. Mesa does only if the users' `code` names it."""
    machine = {
        "hpcabm": hpcabm.__version__,
        "python": platform.python_version(),
        "machine": platform.machine(),
    }
    mesa = ["mesa"] * bool(re.search(r"\bmesa\b", json.dumps(code)) and find_spec("mesa"))
    return machine | {name: _installed(name) for name in (*PACKAGES, *mesa)}


_installed = cache(version)


def event(what: str, **details: Any) -> dict[str, Any]:
    return {"time": datetime.now(UTC).isoformat(timespec="seconds"), "event": what, **details}
