"""A small job of every kind, all on the model of drift.py."""

import shutil

import numpy as np

from tests.drift import Drift
from tests.helpers import ROOT

MODEL = 'model.name = "drift.py:Drift"\n'
FIXED = "parameters = { level = 1, memory = 0.5 }\n"
RANGES = "parameters = { level = [0, 2], memory = 0.5 }\n"
DATA = 'data = { path = "data.csv", block = "town", time = "week", outputs = ["y"] }\n'
DESIGN = "design = { blocks = 2, periods = 6 }\n"
DIRECT = (
    'estimator = { moments = ["mean"], weights = "identity", runs = 2, '
    'search = { method = "swarm", population = 3, generations = 2 } }\n'
)
MOMENTS = 'estimator.method = "moments"\n'
TWO = 'vary = { "parameters.level" = [1, 1.5] }\n'
MODELS = 'models.calm.name = "drift.py:Drift"\nmodels.sticky = { name = "drift.py:Drift", parameters.memory = 0.9 }\n'
DRAWS = np.linspace(0.5, 1.5, 20).round(3).tolist()
SOURCE = (
    'parameters_from = "gone.zarr", source = { store = "gone.zarr", fingerprint = "0", certainty = "confidence", '
    f"draws.level = {DRAWS}, parameters = {{ level = [0, 2], memory = 0.5 }}, derived = {{}}, model = {{}}, "
    "warnings = [], fitted = [4, 4, 4, 4] }"
)
"""As an export holds it."""
QUERY = (
    'at(k) = if (s.rval("steps") == k) then s.rval("y") else #at(k) fi; '
    'hit() = if (s.rval("y") > 2) then s.rval("steps") / 4 else #hit() fi; '
    "eval parametric(E[at(k)], k, 1, 2, 5); eval E[hit()];"
)
JOBS = {
    "simulate": (MODEL + FIXED + DESIGN + TWO, "runs = 150"),
    "estimate": (MODEL + RANGES + DATA + MOMENTS, 'replicates = 20, keep = "best"'),
    "monte_carlo": (MODEL + RANGES + DESIGN + DIRECT, "truth.level = 1, replicates = 4, refits = 3, datasets = 4"),
    "predict": (MODEL + DATA + 'vary = { "parameters.memory" = [0.5, 0.7] }\n', SOURCE + ", max_runs = 120"),
    "sensitivity": (MODEL + RANGES + DESIGN, "max_runs = 240"),
    "transient": (MODEL + FIXED + DESIGN + TWO, "delta = 0.3"),
    "query": (MODEL + FIXED + TWO, f"text = '{QUERY}', delta = 0.3"),
    "steady_state": (MODEL + FIXED, "delta = 0.1"),
    "regression": (MODEL + RANGES + DATA, 'statistics = "raw", train = 150, test = 30, folds = 2, compare = "abc"'),
    "selection": (MODELS + RANGES + DATA + DIRECT, 'statistics = "raw", train = 40, test = 20, folds = 2, race = 2'),
    "similarity": (MODEL + FIXED + DATA, "window = 2, runs = 39, random_pairs = 100"),
}
CMAES = DIRECT.replace('"swarm", population = 3', '"cmaes", population = 4')
POSTERIOR = 'estimator.method = "posterior"\n'
OTHER_METHODS = {
    "estimate-direct": (MODEL + RANGES + DATA + CMAES, 'replicates = 6, bootstrap = "blocks"'),
    "estimate-posterior": (MODEL + RANGES + DATA + POSTERIOR, "max_runs = 300"),
    "monte_carlo-emulated": (MODEL + RANGES + DESIGN + MOMENTS, "truth.level = 1, replicates = 20, datasets = 4"),
    "monte_carlo-posterior": (MODEL + RANGES + DESIGN + POSTERIOR, "truth.level = 1, datasets = 4, max_runs = 400"),
    "sensitivity-morris": (MODEL + RANGES + DESIGN, 'method = "morris", max_runs = 240'),
}
"""By the kind and a word for the method."""


def write_job(name, folder):
    folder.mkdir(parents=True, exist_ok=True)
    rng, rows = np.random.default_rng(0), ["town,week,y"]
    for town in range(4):
        model = Drift({"level": 1, "memory": 0.5}, rng)
        model.steps = 1  # So that it does not report.
        rows += [f"{town},{week},{model.step() or model.y:.3f}" for week in range(6)]
    (folder / "data.csv").write_text("\n".join(rows) + "\n")
    shutil.copy(ROOT / "tests/drift.py", folder)
    kind = name.partition("-")[0]
    tables, study = (JOBS | OTHER_METHODS)[name]
    (folder / "job.toml").write_text(f'{tables}study = {{ kind = "{kind}", {study} }}\n')
    return folder / "job.toml"


class Watch:
    """Counts the model's reports, and holds every run up once there are more than `allow` lets through."""

    def __init__(self, folder):
        self.log, self.limit = folder / "log", folder / "limit"
        self.environment = {"DRIFT_WATCH": str(folder)}
        self.reset()

    def reset(self):
        self.log.write_text("")
        self.allow(10**12)

    def allow(self, reports):
        self.limit.write_text(str(reports))  # For the model in the stores of format 1.
        (link := self.limit.with_name("next")).symlink_to(str(reports))
        link.replace(self.limit.with_name("allowed"))

    @property
    def reports(self):
        return self.log.stat().st_size // 10

    @property
    def last_process(self):
        return int(self.log.read_text().split()[-1])
