"""Draw, simulate, and regress."""

from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np

from hpcabm.base.errors import SettingError, count, suggest
from hpcabm.inference.estimate import Estimate
from hpcabm.inference.fitted_runs import FittedRuns, near_draws
from hpcabm.inference.quantities import check_quantities
from hpcabm.inference.regression.derived import STEP
from hpcabm.inference.regression.estimate import RegressionEstimate
from hpcabm.inference.regression.extent import pending_extent
from hpcabm.inference.regression.fits import pending_fits
from hpcabm.inference.regression.reference import PARTS, given_rows
from hpcabm.inference.regression.runs import total_runs
from hpcabm.inference.regression.settings import FEWEST_RUNS, known_names
from hpcabm.job.scenario import Scenario
from hpcabm.results.citations import Passage
from hpcabm.results.data_in_words import what_was_derived, what_was_fitted
from hpcabm.results.findings import Draw, Findings, Results
from hpcabm.results.view import View
from hpcabm.simulation.simulator import Simulator, Wave
from hpcabm.studies.reference import ReferenceStudy
from hpcabm.studies.regression.settings import RegressionSettings
from hpcabm.studies.regression.tables import regression_findings
from hpcabm.studies.study import TABLES_OF_QUANTITIES, ResultTable

MOST_TEST_ROWS = 10_000


class RegressionStudy(ReferenceStudy[RegressionSettings]):
    settings = RegressionSettings
    title = "Calibration by regression"
    tables: ClassVar = {
        "estimates": ResultTable(
            ("parameter",), "The regression's prediction at the data's statistics, with its conformal interval."
        ),
        **TABLES_OF_QUANTITIES,
        "predictivity": ResultTable(
            ("parameter",),
            "On runs that the regression never saw. Predictivity is the share of a parameter's variance that it "
            "recovers, and coverage the share of those runs whose interval held the truth.",
        ),
        "comparison": ResultTable(("parameter", "method"), "Other methods, on the same runs."),
        "informative": ResultTable(
            ("parameter", "statistic"),
            "The statistics that weigh most in each regression. The weight is their share of all standardised "
            "coefficients.",
        ),
        "statistics": ResultTable(("statistic",), "The data's statistics beside the lowest and highest of all runs."),
    }
    makes_estimate = True
    refitting = ("estimate", "observed", "degree", "l1_ratio", "folds", "rule", "compare", "nearest")
    growing = ("train", "test", *refitting)
    free = ("alpha", "against")

    def prepare(self, scenarios: list[Scenario[RegressionSettings]]) -> list[Scenario[RegressionSettings]]:
        return [self._prepared(scenario) for scenario in scenarios]

    def _prepared(self, scenario: Scenario[RegressionSettings]) -> Scenario[RegressionSettings]:
        spec = scenario.spec
        drawn = spec.table.parameters if spec.table else spec.space.names
        if not drawn:
            raise SettingError(("parameters",), "there is nothing to estimate. Give one a range, [low, high].")
        for name in set(spec.study.estimate) - set(drawn):
            raise SettingError(("study", "estimate"), f"{name!r} is not drawn from a range. {suggest(name, drawn)}")
        scenario = _dealt(scenario) if spec.table else self.with_defaults(scenario, scenario.named_outputs())
        self.check_statistics(scenario, known_names(scenario))
        estimated = list(dict.fromkeys(spec.study.estimate or drawn))
        check_quantities(spec, estimated, spec.study.against)
        return scenario.with_study(estimate=estimated)

    def plan(self, scenarios: list[Scenario[RegressionSettings]]) -> str:
        runs = count(sum(map(total_runs, scenarios)), "given run" if scenarios[0].spec.table else "model run")
        return f"{count(sum(len(s.spec.study.estimate) for s in scenarios), 'regression')} on {runs}"

    def rounds(self, simulator: Simulator[RegressionSettings]) -> Iterator[Wave]:
        names = yield from self.fill(simulator)
        simulator.outlook.close()
        yield Wave([*pending_fits(simulator, names), *pending_extent(simulator, names)], STEP)

    def estimate(self, view: View[RegressionSettings]) -> Estimate:
        return RegressionEstimate.read(view)

    def fitted_runs(self, view: View[RegressionSettings]) -> FittedRuns | None:
        estimate = self.estimate(view)
        if np.isnan(estimate.values).any():
            return None
        draws = estimate.sample if estimate.has_intervals else estimate.values[None]
        return near_draws(view, PARTS, estimate.names, draws)

    def figures(self, results: Results[RegressionSettings]) -> Sequence[Draw]:
        from hpcabm.inference.fit_figures import figures_of_fit
        from hpcabm.inference.regression.figures import extent
        from hpcabm.studies.regression import figures

        of_fit = figures_of_fit(self.estimate, self.fitted_runs)
        return *of_fit, figures.recovery, figures.informative, figures.rivals, extent

    def methods(self, view: View[RegressionSettings]) -> Passage:
        study = view.spec.study
        text = (
            "Each parameter was estimated by regressing it on summary statistics of the model's runs {carrella}, with "
            f"an elastic net {{zou}} of degree {study.degree} and {study.folds}-fold cross-validation. It was trained "
            f"on {count(study.train, 'run')} and tested on {study.test:,} others. The {100 * (1 - study.alpha):g}% "
            "intervals are conformal: they come from the errors on runs that were left out of the fit."
        )
        return Passage(what_was_fitted(view) + text + what_was_derived(view))

    def findings(self, view: View[RegressionSettings]) -> Findings:
        return regression_findings(view)


def _dealt(scenario: Scenario[RegressionSettings]) -> Scenario[RegressionSettings]:
    """Say how many rows of a table made elsewhere are for training, and how many for the test."""
    study = scenario.spec.study
    rows = given_rows(scenario.spec, scenario.panel)
    for name in ("statistics", "outputs", "sampling", "lags"):
        if getattr(study, name) != RegressionSettings.model_fields[name].default:
            raise SettingError(("study", name), "the runs of a [table] are made already. Remove this.")
    test = study.test or max(min(rows // 5, MOST_TEST_ROWS), FEWEST_RUNS)
    train = study.train or max(rows - test, FEWEST_RUNS)
    if train + test > rows:
        problem = f"its {count(rows, 'row')} are too few for {train:,} training and {test:,} test runs."
        mend = "Add runs, or lower `train` or `test`." if study.train or study.test else "Add runs."
        raise SettingError(("table", "path"), f"{problem} {mend}")
    return scenario.with_study(train=train, test=test, keep="none")
