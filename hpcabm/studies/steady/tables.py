"""From the stored runs of a steady-state analysis to its means and its verdicts on ergodicity."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hpcabm.base.errors import count, precisely
from hpcabm.stats.batch_means import LEVEL, Evidence, Stage
from hpcabm.stats.normality import p_value
from hpcabm.stats.sequential import Sequential
from hpcabm.studies.base import Findings, Row, Verdict, View
from hpcabm.studies.steady.runs import STAGES, fingerprint
from hpcabm.studies.steady.settings import LONG_RUN, REPLICATIONS, SteadySettings


def replication_span(
    study: SteadySettings, stored: Mapping[str, np.ndarray] | None
) -> tuple[tuple[int, int] | None, np.ndarray]:
    """Return the replications' warm-up and horizon, if there are to be any, and which outputs they serve."""
    if study.method == "manualRD":
        return (study.warmup or 0, study.horizon or 1), np.ones(len(study.outputs), bool)
    found = stored["warmup_ended"][0] == 1 if stored else np.zeros(len(study.outputs), bool)
    if not stored or not study.by_replications or not found.any():
        return None, found
    warmup = int(stored["warmup_size"][0][found].max()) * study.batches
    return (warmup, study.multiplier * warmup), found


@dataclass(frozen=True)
class Analysis:
    stages: list[list[Stage]]
    """For each output its warm-up and its batch means; nothing before the long run is done."""
    span: tuple[int, int] | None
    served: np.ndarray
    means: np.ndarray
    """(replications, outputs)."""
    tracker: Sequential
    long_run_failed: bool

    @classmethod
    def read(cls, view: View) -> "Analysis":
        if cls not in view.remembered:
            view.remembered[cls] = cls._read(view)
        return view.remembered[cls]

    @classmethod
    def _read(cls, view: View) -> "Analysis":
        study, table, stages = view.spec.study, view.table(LONG_RUN), []
        stored = table.read(*table.columns) if table else None
        if stored and stored["settings"][0] == fingerprint(study) and np.isfinite(stored["steps"][0]):
            for o in range(len(study.outputs)):
                own = [[stored[f"{p}_{name}"][0, o] for name in ("means", "size", "evidence", "ended")] for p in STAGES]
                stages.append(
                    [Stage(means, int(size), Evidence(*facts), bool(ended)) for means, size, facts, ended in own]
                )
        span, served = replication_span(study, stored if stages else None)
        tracker, means = study.tracker(), np.zeros((0, len(study.outputs)))
        if span and (table := view.table(REPLICATIONS)):
            rows = table.read("mean", "span")
            means = rows["mean"][np.logical_and.accumulate((rows["span"] == span).all(axis=1))]
            if len(means := means.reshape(-1, len(study.outputs))[: study.runs or study.max_runs]):
                tracker.take(means)
        return cls(stages, span, served, means, tracker, bool(stored and stored["failed_runs"][0] > 0))

    def sample(self, o: int) -> np.ndarray:
        means = self.means[: self.tracker.read[o], o]
        return means[~np.isnan(means)]


def steady_findings(view: View) -> Findings:
    study, analysis = view.spec.study, Analysis.read(view)
    found = Findings({"steady_state": [], "ergodicity": []})
    if analysis.long_run_failed:
        found.warnings.append(
            "The long run failed, so there is no warm-up and no mean. Mend the model, or change `seed`."
        )
    for o, name in enumerate(study.outputs):
        output = _Output(study, analysis, o, found)
        rows = [*output.by_batches(), *output.by_replications()]
        found.tables["steady_state"] += rows
        never_moved = not analysis.stages or not np.nanmax([0, np.ptp(analysis.stages[o][0].means)])
        if never_moved and any(row["width"] == "no variation" for row in rows):
            found.warnings.append(
                f"{name} never varied, so its interval has no width. If it can, that is too rare for these runs to "
                "have shown: raise batch_size, or the horizon."
            )
        if study.method == "both" and (row := output.ergodicity(rows)):
            found.tables["ergodicity"].append(row)
            found.verdicts[name] = _in_words(row, rows)
            if row["verdict"] == "non_ergodic":
                found.warnings.append(
                    f"{name} shows evidence of non-ergodicity: {row['evidence']}. Runs end up in different places, so "
                    "no one run tells the long-run mean. Look at the replications' distribution."
                )
    if study.method != "autoWarmup":
        found.notes.insert(0, f"{100 * (1 - study.alpha):g}% intervals.")
    return found


def _in_words(row: Row, rows: list[Row]) -> Verdict:
    if row["verdict"] == "no_violation":
        mean = precisely(rows[-1]["mean"], rows[-1]["upper"] - rows[-1]["lower"] or None)
        return Verdict(
            "good", f"Settles at {mean}", "One long run and many shorter ones agree, which is no proof of ergodicity."
        )
    headline = {"non_ergodic": "Not ergodic", "non_stationary": "No steady state found"}[row["verdict"]]
    return Verdict("poor", headline, f"The evidence: {row['evidence']}.")


class _Output:
    def __init__(self, study: SteadySettings, analysis: Analysis, o: int, found: Findings) -> None:
        self.study, self.analysis, self.o, self.found, self.name = study, analysis, o, found, study.outputs[o]
        self.manner = "manual" if study.method.startswith("manual") else "auto"
        self.spent: list[str] = []

    def _row(self, method: str, mean: float, half: float, warmup: float, steps: float, runs: int, width: str) -> Row:
        interval = {"mean": mean, "lower": mean - half, "upper": mean + half}
        sizes = {"warmup": warmup, "steps": steps, "runs": runs, "width": width if self.study.delta else None}
        return {"output": self.name, "method": method, **interval, **sizes}

    def _spend(self, evidence: str, mend: str) -> None:
        self.spent.append(evidence)
        self.found.warnings.append(f"For {self.name}, {evidence}. {mend}")

    def by_batches(self) -> list[Row]:
        if not self.analysis.stages:
            method = f"{self.manner}BM" if self.study.by_batches else self.study.method
            return [self._row(method, np.nan, np.nan, np.nan, np.nan, 0, "missed")] * self.analysis.long_run_failed
        study, (first, batch) = self.study, self.analysis.stages[self.o]
        warmup = study.warmup if study.warmup is not None else first.size * study.batches if first.ended else np.nan
        raise_it = (
            "Raise `horizon`." if study.horizon else "It may not be stationary; if it is only slow, raise max_steps."
        )
        if np.isnan(warmup):
            self._spend(f"no warm-up ended within {count(first.size * study.batches, 'step')}", raise_it)
        elif study.by_batches and not batch.ended:
            why = "were not precise enough" if batch.evidence.passes else "had not settled"
            self._spend(f"the batch means {why} after {count(warmup + batch.size * study.batches, 'step')}", raise_it)
        self._about_small_variance(batch if batch.size else first)
        if not study.by_batches:
            return [self._row("autoWarmup", np.nan, np.nan, warmup, first.size * study.batches, 1, "")] * (
                study.method == "autoWarmup"
            )
        steps = first.size * study.batches if np.isnan(warmup) else warmup + batch.size * study.batches
        mean, half = batch.evidence.mean, batch.evidence.width / 2
        return [
            self._row(
                f"{self.manner}BM",
                mean,
                half,
                warmup,
                steps,
                1,
                "missed" if not batch.ended else "met" if half else "no variation",
            )
        ]

    def _about_small_variance(self, stage: Stage) -> None:
        evidence = stage.evidence
        if stage.ended and not self.study.test.looks_settled(evidence.correlation, evidence.p_value):
            text = f"The batch means of {self.name} passed only because their variance is below min_variance"
            if np.sqrt(evidence.variance) > 1e-3 * np.nan_to_num(
                self.study.widths([self.name]).allowed(np.array(evidence.mean))[0]
            ):
                self.found.warnings.append(
                    f"{text}, as anything on a small enough scale does. Lower it, or rescale the output."
                )
            else:
                self.found.notes.append(f"{text}, as at a fixed point.")

    def by_replications(self) -> list[Row]:
        study, analysis, tracker, o = self.study, self.analysis, self.analysis.tracker, self.o
        if not study.by_replications or not (analysis.stages or tracker.taken):
            return []
        if not analysis.span or not analysis.served[o] or not tracker.runs[o]:
            return [self._row(f"{self.manner}RD", np.nan, np.nan, np.nan, np.nan, 0, "missed")]
        if study.delta and not tracker.closed[o] and tracker.taken >= (study.runs or study.max_runs):
            self._spend(
                f"{count(tracker.taken, 'replication')} were not precise enough",
                f"Raise {'runs' if study.runs else 'max_runs'}.",
            )
        half = (tracker.upper[o] - tracker.lower[o]) / 2
        return [
            self._row(
                f"{self.manner}RD", tracker.mean[o], half, *analysis.span, int(tracker.runs[o]), tracker.status[o]
            )
        ]

    def ergodicity(self, rows: list[Row]) -> Row | None:
        """Return `None` while the runs are not all there."""
        study, sample, row = self.study, self.analysis.sample(self.o), {"output": self.name}
        if self.spent:
            return row | {
                "verdict": "non_stationary",
                "difference": np.nan,
                "p_value": np.nan,
                "evidence": "; ".join(self.spent),
            }
        if not self.analysis.tracker.closed[self.o]:
            return None
        difference = rows[0]["mean"] - rows[1]["mean"]
        p = (
            p_value(sample, study.normality, study.calibrated)
            if sample.var(ddof=1) > max(study.min_variance, 1e-290)
            else np.nan
        )
        evidence = ["autoBM and autoRD differ by more than delta"] * bool(
            abs(difference) > study.widths([self.name]).allowed(rows[1]["mean"])[0]
        )
        evidence += ["the replications' means are not normal"] * (p < LEVEL)
        verdict = "non_ergodic" if evidence else "no_violation"
        return row | {
            "verdict": verdict,
            "difference": difference,
            "p_value": p,
            "evidence": "; ".join(evidence) or None,
        }
