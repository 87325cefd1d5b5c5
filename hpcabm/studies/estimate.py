"""The `estimate` study: one fit to the data, and a block bootstrap around it."""

from dataclasses import replace
from typing import ClassVar

from pydantic import Field

from hpcabm.base.errors import SettingError
from hpcabm.studies.base import Findings, Session, View
from hpcabm.studies.estimate_tables import estimate_findings
from hpcabm.studies.fit import Fit
from hpcabm.studies.fitting import FittingSettings, FittingStudy, can_resample
from hpcabm.studies.scenario import Scenario


class EstimateSettings(FittingSettings):
    refits: int | None = Field(None, ge=0)


class Estimate(FittingStudy):
    settings = EstimateSettings
    keys: ClassVar = {"estimates": ("parameter",), "covariance": ("parameter", "other"), "validity": ()}
    title = "Estimate"
    about: ClassVar = {
        "estimates": "noise_share is the part of the bootstrap's variance that fits of the same data show too.",
        "covariance": "The covariance of the bootstrap's estimates.",
        "validity": "How far the model remains from the data.",
    }
    figures = ("estimates", "fit", "surface", "progress")
    growing = ("replicates", "refits")

    def resolve(self, scenario: Scenario) -> Scenario:
        if not scenario.panel.outputs:
            key = ("data", "outputs") if scenario.spec.data else ("design",)
            raise SettingError(key, "an estimate needs data. Name the columns to fit as `outputs` in [data].")
        study = scenario.spec.study
        # Five more fits of the same data tell how much of the interval is noise.
        return scenario.with_study(refits=5 * (study.replicates >= 20) if study.refits is None else study.refits)

    def stages(self, scenario: Scenario) -> dict[str, int]:
        study, possible = scenario.spec.study, can_resample(scenario)
        return {"estimate": 1, "bootstrap": study.replicates * possible, "refit": study.refits * possible}

    def fit(self, session: Session, plain: Fit) -> Fit:
        return replace(plain, resampled=plain.stage == "bootstrap")

    def findings(self, view: View) -> Findings:
        return estimate_findings(view)


STUDY = Estimate()
