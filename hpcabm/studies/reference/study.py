"""What the studies on a reference table share: checking it, sizing it, and filling it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hpcabm.base.errors import SettingError, StudyError, count, suggest
from hpcabm.base.limits import refuse_above
from hpcabm.models.failures import describe_failure
from hpcabm.stats.predictors import number_of
from hpcabm.store.arrays import CHUNK_BYTES, fit_chunk
from hpcabm.store.panels import CELL, coordinates
from hpcabm.store.table import Layout
from hpcabm.studies.base import KEEP_BYTES, Session, Size, Study
from hpcabm.studies.batches import unfinished_batches
from hpcabm.studies.reference.runs import PER_RUN, Draws
from hpcabm.studies.reference.settings import known_names, observed_statistics
from hpcabm.studies.reference.table import PARTS, stage_of
from hpcabm.studies.scenario import Scenario

TRAIN, TEST = 2000, 1000
STEP = "step"
"""The unit of the work on a finished table."""


class ReferenceStudy(Study):
    fills_lanes = False

    def settled(self, stored: Mapping[str, Any]) -> dict[str, Any]:
        return {"keep": stored["keep"]}

    def with_defaults(self, scenario: Scenario, outputs: list[str]) -> Scenario:
        """Resolve what is simulated and kept. `outputs` are those that the model names."""
        study, data = scenario.spec.study, scenario.panel.outputs
        if not outputs:
            raise SettingError(("study",), 'say which of the model\'s outputs to use. Add outputs = ["name"].')
        for name in set(outputs) - set(data) if data else ():
            raise SettingError(("study", "outputs"), f"the data have no output {name!r}. {suggest(name, data)}")
        scenario = scenario.with_study(outputs=outputs, train=study.train or TRAIN, test=study.test or TEST)
        return scenario.with_study(keep=study.keep or ("all" if _raw_bytes(scenario) <= KEEP_BYTES else "none"))

    def check_statistics(self, scenario: Scenario, names: list[str] | None) -> None:
        if names is not None:
            degree, owner = scenario.spec.study.degree, f"With {count(len(names), 'statistic')}, the study"
            mend = "Use fewer statistics" + ", or a lower degree" * (degree > 1)
            refuse_above("predictors", number_of(len(names), degree), owner, f"{mend}.")
            refuse_above("statistics of all runs", len(names) * total_runs(scenario), owner, "Use fewer of either.")
            observed_statistics(scenario, names)

    def size(self, scenario: Scenario) -> Size:
        runs, study = total_runs(scenario) * (not scenario.spec.table), scenario.spec.study
        small, kept = (
            8 * runs * (len(known_names(scenario) or range(20)) + 20),
            _raw_bytes(scenario) * (study.keep == "all"),
        )
        chunks = runs / _batch_size(scenario) * len(study.outputs) * bool(kept)
        return Size(runs, small + kept, 150 + 60 * len(scenario.spec.models) + 72 * small / CHUNK_BYTES + chunks)

    def fill(self, session: Session) -> list[list[str]]:
        """Make the runs that the store lacks, and return each scenario's statistics."""
        names = [_stored_names(session, s) or known_names(s) for s in session.scenarios]
        unnamed = [s for s, known in zip(session.scenarios, names, strict=True) if known is None]
        firsts = [_first(s, 0, "train", _batch_size(s), ()) for s in unnamed]
        for scenario, (answer,) in zip(unnamed, session.preview(firsts), strict=True):
            if not answer["names"]:
                raise StudyError(f"Each of the first runs failed: {describe_failure(answer['failures'][0])}")
            names[scenario.index] = answer["names"]
            self.check_statistics(scenario, answer["names"])
        session.run(
            batch
            for scenario, known in zip(session.scenarios, names, strict=True)
            for model in range(len(scenario.runnable))
            for part in PARTS
            for batch in _pending(session, scenario, model, part, known or [])
        )
        return [known or [] for known in names]


def total_runs(scenario: Scenario) -> int:
    return int(scenario.spec.study.train + scenario.spec.study.test) * max(len(scenario.spec.models), 1)


def _raw_bytes(scenario: Scenario) -> int:
    return 8 * total_runs(scenario) * len(scenario.spec.study.outputs) * int(np.prod(scenario.panel.shape))


def _batch_size(scenario: Scenario) -> int:
    wanted = int(np.clip(scenario.spec.study.train // 200, 100, 4096))
    return fit_chunk([wanted, len(scenario.spec.study.outputs), *scenario.panel.shape])[0]


def _stored_names(session: Session, scenario: Scenario) -> list[str] | None:
    table = session.store.table(scenario.index, stage_of("train", scenario.spec, 0))
    return table.labels("statistic") if table else None


def _first(scenario: Scenario, model: int, part: str, size: int, names: tuple[str, ...]) -> Draws:
    stop, stage = min(size, getattr(scenario.spec.study, part)), stage_of(part, scenario.spec, model)
    return Draws(scenario.runnable[model].index, scenario.index, stage, 0, size, stop, names)


def _pending(session: Session, scenario: Scenario, model: int, part: str, names: list[str]) -> Iterator[Draws]:
    study, own = scenario.spec.study, scenario.runnable[model]
    existing = session.store.table(scenario.index, stage_of(part, scenario.spec, model))
    size, runs = existing.attributes["batch"] if existing else _batch_size(scenario), getattr(study, part)
    first, shape = _first(scenario, model, part, size, tuple(names)), [runs, len(study.outputs), *scenario.panel.shape]
    sizes: dict[str, Any] = {
        "run_of_batch": size,
        "statistic": names,
        "output": study.outputs,
        **coordinates(scenario.panel),
    }
    columns = {"size": (), "good": ("run_of_batch",), "statistics": ("run_of_batch", "statistic")}
    layout = Layout(
        row="batch",
        rows=-(-runs // size),
        sizes=sizes | ({"parameter": list(own.spec.ranges)} if own.spec.ranges else {}),
        columns=columns | ({"parameters": ("run_of_batch", "parameter")} if own.spec.ranges else {}),
        runs=(("run", "output", *CELL), shape, [size, *fit_chunk(shape[1:])]) if study.keep == "all" else None,
        attributes={"batch": size},
    )
    table, rows = session.lay_out(scenario.index, first.stage, layout)
    for row, stop in unfinished_batches(table.read("size")["size"], size, runs, rows):
        before = None
        if row not in rows:
            stored = table.read(*table.columns, rows=range(row, row + 1))
            before = {PER_RUN[0]: np.empty((size, 0))} | {name: values[0] for name, values in stored.items()}
        folder = table.folder / "runs" if layout.runs else None
        yield replace(first, row=row, stop=stop, folder=folder, before=before)
