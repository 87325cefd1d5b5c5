"""The rules of a `regression` job. Its keys are those of `inference/regression/settings.py`."""

from pydantic import Field

from hpcabm.base.errors import SettingError
from hpcabm.inference.quantities import AGAINST
from hpcabm.inference.regression.settings import CalibrationSettings
from hpcabm.job.settings import Tables


class RegressionSettings(CalibrationSettings):
    against: dict[str, float] = Field({}, description=AGAINST)
    """Values to [test](quantities.md) parameters or derived quantities against: `{ R0 = 1 }`."""
    own_tables = ("table", "derived")

    def check_tables(self, tables: Tables) -> None:
        super().check_tables(tables)
        for name in ("model", "data", "design", "parameters"):
            if "table" in tables and tables.get(name):
                raise SettingError((name,), "[table] holds runs that are made already. Remove one of the two.")

    def completed(self, tables: Tables) -> Tables:
        return tables if "table" in tables else super().completed(tables)
