"""The `[study]` keys of a reference table, and what they make of a scenario."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from hpcabm.base.errors import SettingError, suggest
from hpcabm.data.settings import Names
from hpcabm.inference.datasets import centre_of
from hpcabm.job.scenario import Scenario, blaming
from hpcabm.job.settings import ALPHA, UNSET, OutputSettings, WorkedOut, is_own
from hpcabm.summaries.statistics import Statistics

FEWEST_RUNS = 20
NET = "elastic_net"
RIVALS = ("least_squares", "abc", "forest")
EXTENT = "extent"
_Rivals = Annotated[
    list[Literal["least_squares", "abc", "forest"]], BeforeValidator(lambda x: [x] if isinstance(x, str) else x)
]
Several = Annotated[list[Any], BeforeValidator(lambda value: value if isinstance(value, list) else [value])]


class ReferenceSettings(OutputSettings):
    train: WorkedOut[int] = Field(UNSET, ge=FEWEST_RUNS)
    """The number of runs to fit on, of each model. Default: 2,000."""
    test: WorkedOut[int] = Field(UNSET, ge=FEWEST_RUNS)
    """The number of further runs of each model, which are held out to judge the fit. Default: 1,000."""
    sampling: Literal["random", "sobol"] = "random"
    """How the parameters of the training runs are drawn. Those of test runs are always random."""
    statistics: Several = Field(["moments"], min_length=1, description='a list such as ["time_series", "y ~ x"]')
    """The [statistics](regression.md) that sum up a run: named sets, auxiliary regressions such as `"y ~ y[-1]"`, or
    your own functions."""
    lags: int = Field(5, ge=1, le=1000)
    """The lags of the autoregressions and cross-correlations among those statistics."""
    observed: dict[str, float] = Field({}, description='a table such as { "abundance: mean" = 125 }')
    """The real statistics by name, in place of `[data]`: `{ "abundance: mean" = 125 }`. Only these are then used."""
    degree: int = Field(1, ge=1, le=3)
    """1 uses the statistics as they are, 2 adds their squares and products of two, and 3 adds products of three."""
    l1_ratio: float = Field(0.5, gt=0, le=1)
    """The lasso's share of the elastic net's penalty."""
    folds: int = Field(5, ge=2, le=FEWEST_RUNS // 2)
    """The folds of the cross-validation that chooses the penalty."""
    rule: Literal["minimum", "one_se"] = "minimum"
    """Whether to take the penalty with the `minimum` error over the folds, or the largest within one standard error of
    that."""
    keep: WorkedOut[Literal["all", "none"]] = UNSET
    """Whether to store `all` runs, or only their parameters and statistics. Default: `"all"` up to 1 GB."""

    def own_code(self) -> dict[str, Any]:
        return {f"study.statistics.{k}": entry for k, entry in enumerate(self.statistics) if _is_function(entry)}


class CalibrationSettings(ReferenceSettings):
    estimate: Names = Field([], description="a list of the parameters to estimate")
    """The parameters to estimate. Other ranges are drawn too, as nuisance parameters. Default: all ranges."""
    alpha: float = Field(0.05, gt=0, le=0.5, description=ALPHA)
    """One minus the confidence level: 0.05 gives 95% intervals."""
    compare: _Rivals = Field([], description=f"a list out of {', '.join(RIVALS)}")
    """Other methods to try on the same runs."""
    nearest: float = Field(0.1, gt=0, le=1, description="the share of runs that ABC keeps, such as 0.1")
    """The share of training runs that `abc` keeps, by their distance from the data in standard deviations."""

    def depends_on(self, stage: str) -> tuple[str, ...]:
        if stage == EXTENT:
            return "train", "test", "observed"
        own = {NET: ("degree", "l1_ratio", "folds", "rule"), "least_squares": ("degree",), "abc": ("nearest",)}
        return "train", "test", "observed", "estimate", *own.get(stage, ())


def _is_function(entry: Any) -> bool:
    return not isinstance(entry, str) or (is_own(entry) and not {"~", "("} & set(entry.rpartition(":")[2]))


def statistics_of(scenario: Scenario[ReferenceSettings]) -> Statistics:
    study = scenario.spec.study
    template = scenario.template
    centre = centre_of(template) if scenario.panel.outputs else (0.0,) * len(template.outputs)
    with blaming("study.statistics"):
        code = [scenario.code.get(f"study.statistics.{k}") for k in range(len(study.statistics))]
        wanted = [own.load() if own else entry for own, entry in zip(code, study.statistics, strict=True)]
        return Statistics(wanted, template, centre, study.lags)


def known_names(scenario: Scenario[ReferenceSettings]) -> list[str] | None:
    """Name the statistics, unless only a run can tell what the user's function returns."""
    if scenario.spec.table:
        return list(scenario.panel.outputs)
    statistics = scenario.once(statistics_of)
    if scenario.spec.study.own_code() and not scenario.panel.outputs:
        return None
    return list(statistics(scenario.template.outputs))


def observed_statistics(scenario: Scenario[ReferenceSettings], names: list[str]) -> np.ndarray | None:
    """Return the data's statistics, with NaN for those that are not known; `None` without data."""
    given: Mapping[str, float] = scenario.spec.study.observed
    table = scenario.spec.table
    outputs = scenario.panel.outputs
    has_data = table.observed is not None if table else bool(outputs)
    if has_data:
        if given:
            raise SettingError(("study", "observed"), "the job has data already. Remove one of the two.")
        given = {n: x[0, -1, 0] for n, x in outputs.items()} if table else scenario.once(statistics_of)(outputs)
    for name in given.keys() - names:
        raise SettingError(("study", "observed"), f"there is no statistic {name!r}. {suggest(name, names)}")
    return np.array([given.get(name, np.nan) for name in names]) if given else None
