"""Everything that a report says, gathered from a store."""

import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcabm.base.errors import count
from hpcabm.models.failures import describe_failure
from hpcabm.results.findings import Results, Verdict, labelled
from hpcabm.results.labels import scenario_names
from hpcabm.results.machines import machine_warnings
from hpcabm.results.times import about_periods
from hpcabm.results.view import View
from hpcabm.simulation.failures import RunCount
from hpcabm.store.store import Store
from hpcabm.studies import study_of, views_of
from hpcabm.studies.study import Study


@dataclass
class Contents(Results[Any]):
    description: dict[str, Any]
    model_runs: float
    general_warnings: list[str]
    own_warnings: list[list[str]]
    """For each scenario, those that do not hold in all."""
    notes: list[str]
    failures: list[dict[str, Any]]
    verdicts: list[dict[str, Verdict]]
    """For each scenario, by what they are about."""
    fits: list[Verdict | None]
    """For each scenario, whether the model fits."""

    @property
    def study(self) -> Study[Any]:
        return study_of(self.description["kind"])

    @property
    def warnings(self) -> list[str]:
        return self.general_warnings + _named(self.labels, self.own_warnings)

    @property
    def findings(self) -> list[tuple[str, Verdict]]:
        """Each verdict with its subject and scenario. Those on one subject stand together, and the fit comes last."""
        subjects = dict.fromkeys(subject for own in self.verdicts for subject in own)
        about = [[(subject, own.get(subject)) for own in self.verdicts] for subject in subjects]
        about.append([("", fit) for fit in self.fits])
        return [
            (", with ".join(filter(None, [subject, name])), verdict)
            for alike in about
            for name, (subject, verdict) in zip(self.names, alike, strict=True)
            if verdict
        ]

    @classmethod
    def gather(cls, store: Store) -> "Contents":
        description = store.describe()
        study = study_of(description["kind"])
        views = views_of(store, description)
        findings = [study.findings(view) for view in views]
        tables = {
            name: [
                labelled(view, row) for view, found in zip(views, findings, strict=True) for row in found.tables[name]
            ]
            for name in study.tables
        }
        counted, is_all_done = _count_runs(store, views)
        complete = description["complete"] and is_all_done
        shared, own = _split([found.warnings for found in findings])
        notes, own_notes = _split([found.notes for found in findings])
        if any("time" in row for rows in tables.values() for row in rows[:1]):
            notes += about_periods(views[0].panel)
        is_whole_number = math.isclose(counted.runs, round(counted.runs), abs_tol=1e-6, rel_tol=0)
        return cls(
            store=store,
            views=views,
            complete=complete,
            tables=tables,
            description=description,
            model_runs=round(counted.runs) if is_whole_number else counted.runs,
            general_warnings=_about_store(store, description, complete) + _about_failures(counted) + shared,
            own_warnings=own,
            notes=notes + _named([view.labels for view in views], own_notes),
            failures=list(counted.examples),
            verdicts=[found.verdicts for found in findings],
            fits=[found.fit for found in findings],
        )


def _count_runs(store: Store, views: list[View]) -> tuple[RunCount, bool]:
    """Count the runs of all tables, and say whether all their rows are done."""
    runs = 0.0
    failed = 0
    failures = []
    is_all_done = True
    for scenario, stage in store.stages():
        stored = views[scenario].counts(stage)
        runs += float(np.nansum(stored["model_runs"]))
        failed += int(np.nansum(stored["failed_runs"]))
        failures += [failure for text in stored["failures"].tolist() if text for failure in json.loads(text)]
        is_all_done &= bool(stored["done"].all())
    return RunCount(runs, failed, failures), is_all_done


def _about_failures(counted: RunCount) -> list[str]:
    if not counted.failed:
        return []
    return [
        f"{count(counted.failed, 'run')} failed and {'was' if counted.failed == 1 else 'were'} left out. If failures "
        "depend on the outcome, the rest are biased: mend the model, or narrow the ranges. For example, "
        f"{describe_failure(counted.examples[0], with_traceback=False)}."
    ]


def _split(sentences: list[list[str]]) -> tuple[list[str], list[list[str]]]:
    """Return what holds in every scenario, and the rest of each."""
    shared = [text for text in sentences[0] if all(text in others for others in sentences)]
    return shared, [[text for text in texts if text not in shared] for texts in sentences]


def _named(labels: list[dict[str, Any]], sentences: list[list[str]]) -> list[str]:
    return [
        f"With {name}: {text}" for name, texts in zip(scenario_names(labels), sentences, strict=True) for text in texts
    ]


def _about_store(store: Store, description: dict[str, Any], complete: bool) -> list[str]:
    warnings = []
    if not complete:
        warnings.append(
            "The study is unfinished, so these numbers are provisional. "
            f"`hpcabm status {store}` says whether it is running or needs `hpcabm resume`."
        )
    first, *later = description["versions"]
    if changed := [
        f"{name} {first.get(name)} and {v}" for other in later for name, v in other.items() if v != first.get(name)
    ]:
        warnings.append(
            f"This store is mixed: it was made under several versions ({'; '.join(dict.fromkeys(changed))}). "
            "For numbers that can be repeated bit for bit, run the job again into a new store."
        )
    warnings += machine_warnings(description.get("machines", ()))
    for event in description["history"]:
        if event.get("runs_differ"):
            warnings.append(
                f"The model was edited during the study ({event['time']}), and a stored run then came out otherwise: "
                "this store mixes two models. Run the job again into a new store."
            )
        elif event["event"] == "model changed":
            warnings.append(
                f"The model was edited during the study ({event['time']}); the store holds both versions. If "
                "the edit changed any run, run the job again into a new store."
            )
    return warnings
