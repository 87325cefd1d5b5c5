"""The `[study]` table of a selection, and the rules of its job."""

from pydantic import Field

from hpcabm.base.errors import SettingError
from hpcabm.inference.moments.settings import MomentSettings
from hpcabm.inference.regression.settings import ReferenceSettings
from hpcabm.job.settings import Tables

CLASSIFIER = "classifier"
RACE = "race"


class SelectionSettings(ReferenceSettings):
    penalty: float | None = Field(None, gt=0, description="a number above 0, which is 1 / C of scikit-learn")
    """A fixed penalty for the classifier, which is scikit-learn's 1 / C. Default: the best by log loss over the
    folds."""
    race: int = Field(0, ge=0, description="the number of folds of blocks, such as 4")
    """The number of folds of blocks for a race, in which each model is fitted and then scored on blocks that it has not
    seen. 0 holds no race."""
    own_tables = ("models", "estimator")

    def check_tables(self, tables: Tables) -> None:
        super().check_tables(tables)
        if "estimator" in tables and not self.race:
            problem = "a selection study estimates nothing. Remove this table, or add a `race` under [study]."
            raise SettingError(("estimator",), problem)
        if "model" in tables:
            raise SettingError(("model",), "a selection has several models. Write one [models.NAME] for each.")
        if "models" not in tables:
            raise SettingError(("models",), "this table is missing. Add one [models.NAME] for each candidate.")

    def completed(self, tables: Tables) -> Tables:
        return tables

    def read_estimator(self, tables: Tables) -> MomentSettings | None:
        return MomentSettings.read(tables.get("estimator", {}), has_targets=False, in_race=True) if self.race else None

    def depends_on(self, stage: str) -> tuple[str, ...]:
        if stage == RACE:
            return ("race",)
        own = ("degree", "l1_ratio", "folds", "rule", "penalty") if stage == CLASSIFIER else ()
        return "train", "test", "observed", *own
