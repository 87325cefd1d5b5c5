"""Draw, simulate, and regress."""

from typing import Annotated, ClassVar, Literal

from pydantic import BeforeValidator, Field

from hpcabm.base.errors import SettingError, count, suggest
from hpcabm.data.settings import Names
from hpcabm.studies.base import Findings, Session, View
from hpcabm.studies.reference.extent import EXTENT, extent_work
from hpcabm.studies.reference.settings import FEWEST_RUNS, ReferenceSettings, known_names
from hpcabm.studies.reference.study import STEP, ReferenceStudy, total_runs
from hpcabm.studies.reference.table import given_rows
from hpcabm.studies.regression.fits import NET, RIVALS, pending_fits
from hpcabm.studies.regression.tables import regression_findings
from hpcabm.studies.scenario import Scenario

MOST_TEST_ROWS = 10_000
_Rivals = Annotated[
    list[Literal["least_squares", "abc", "forest"]], BeforeValidator(lambda x: [x] if isinstance(x, str) else x)
]


class RegressionSettings(ReferenceSettings):
    estimate: Names = Field([], description="a list of the parameters to estimate")
    alpha: float = Field(0.05, gt=0, le=0.5, description="the share left outside an interval, such as 0.05")
    compare: _Rivals = Field([], description=f"a list out of {', '.join(RIVALS)}")
    nearest: float = Field(0.1, gt=0, le=1, description="the share of runs that ABC keeps, such as 0.1")

    def depends_on(self, stage: str) -> tuple[str, ...]:
        own = {NET: ("degree", "l1_ratio", "folds", "rule"), "least_squares": ("degree",), "abc": ("nearest",)}
        return ("train", "test", "observed", *["estimate"] * (stage != EXTENT), *own.get(stage, ()))


class Regression(ReferenceStudy):
    settings = RegressionSettings
    tables = ("table",)
    keys: ClassVar = {
        "estimates": ("parameter",),
        "predictivity": ("parameter",),
        "comparison": ("parameter", "method"),
        "informative": ("parameter", "statistic"),
        "statistics": ("statistic",),
    }
    title = "Calibration by regression"
    about: ClassVar = {
        "estimates": "The regression's prediction at the data's statistics, with its conformal interval.",
        "predictivity": "On runs that the regression never saw. Predictivity is the share of a parameter's variance "
        "that it recovers, and coverage the share of those runs whose interval held the truth.",
        "comparison": "Other methods, on the same runs.",
        "informative": "The statistics that weigh most in each regression. The weight is their share of all "
        "standardised coefficients.",
        "statistics": "The data's statistics beside the lowest and highest of all runs.",
    }
    figures = ("regression.recovery", "regression.informative", "regression.rivals", "regression.extent")
    refitting = ("estimate", "observed", "degree", "l1_ratio", "folds", "rule", "compare", "nearest")
    growing = ("train", "test", *refitting)
    free = ("alpha",)

    def prepare(self, scenarios: list[Scenario]) -> list[Scenario]:
        return [self._prepared(scenario) for scenario in scenarios]

    def _prepared(self, scenario: Scenario) -> Scenario:
        spec = scenario.spec
        drawn = spec.table.parameters if spec.table else list(spec.ranges)
        if not drawn:
            raise SettingError(("parameters",), "there is nothing to estimate. Give one a range, [low, high].")
        for name in set(spec.study.estimate) - set(drawn):
            raise SettingError(("study", "estimate"), f"{name!r} is not drawn from a range. {suggest(name, drawn)}")
        scenario = _dealt(scenario) if spec.table else self.with_defaults(scenario, scenario.named_outputs())
        self.check_statistics(scenario, known_names(scenario))
        return scenario.with_study(estimate=list(dict.fromkeys(spec.study.estimate or drawn)))

    def plan(self, scenarios: list[Scenario]) -> str:
        runs = count(sum(map(total_runs, scenarios)), "given run" if scenarios[0].spec.table else "model run")
        return f"{count(sum(len(s.spec.study.estimate) for s in scenarios), 'regression')} on {runs}"

    def conduct(self, session: Session) -> None:
        pairs = list(zip(session.scenarios, self.fill(session), strict=True))
        session.run(
            [work for pair in pairs for work in (*pending_fits(session, *pair), *extent_work(session, *pair))], STEP
        )

    def findings(self, view: View) -> Findings:
        return regression_findings(view)


def _dealt(scenario: Scenario) -> Scenario:
    """Say how many rows of a table made elsewhere are for training, and how many for the test."""
    study, rows = scenario.spec.study, given_rows(scenario.spec, scenario.panel)
    for name in ("statistics", "outputs", "sampling", "lags"):
        if getattr(study, name) != RegressionSettings.model_fields[name].default:
            raise SettingError(("study", name), "the runs of a [table] are made already. Remove this.")
    test = study.test or max(min(rows // 5, MOST_TEST_ROWS), FEWEST_RUNS)
    train = study.train or max(rows - test, FEWEST_RUNS)
    if train + test > rows:
        problem = f"its {count(rows, 'row')} are too few for {train:,} training and {test:,} test runs. Add runs"
        raise SettingError(
            ("table", "path"), problem + ", or lower `train` or `test`" * bool(study.train or study.test) + "."
        )
    return scenario.with_study(train=train, test=test, keep="none")
