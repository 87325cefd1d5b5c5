"""The user's measures of a forecast. They must see the data's own past, so they are taken once all runs are there."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hpcabm.engine.work import Payload
from hpcabm.job.scenario import Scenario
from hpcabm.results.view import View
from hpcabm.simulation.measures import measured
from hpcabm.simulation.simulator import Simulator, Wave
from hpcabm.simulation.tables import DerivedRow
from hpcabm.store.store import Store
from hpcabm.store.table import Layout
from hpcabm.studies import views_of
from hpcabm.studies.predict.prediction import MEASURED, Prediction
from hpcabm.studies.predict.settings import PredictSettings


def measure_forecast(simulator: Simulator[PredictSettings], view: View[PredictSettings]) -> Iterator[Wave]:
    """A forecast is of the mean of a block's units, so it is a whole run only if there is one."""
    study = view.spec.study
    if not study.measures or view.panel.shape[2] > 1:
        return
    prediction = Prediction(view)
    sizes: dict[str, Any] = {"draw": study.draws, "repeat": prediction.repeats, "measure": list(study.measures)}
    layout = Layout("forecast", 1, sizes, {"measures": tuple(sizes)}, attributes={"basis": prediction.basis})
    if simulator.tables.derive(MEASURED, layout):
        make = partial(_measure, view.store.path, view.index)
        key = simulator.tables.key(MEASURED, 0)
        simulator.outlook.close()
        yield Wave([DerivedRow(key, MEASURED, view.index, 1, make, prediction.basis)], "forecast")


def _measure(path: Path, index: int, context: Sequence[Scenario[PredictSettings]]) -> Payload:
    store = Store(path)
    paths, unlike, _ = Prediction(views_of(store, store.describe())[index]).continued
    scenario = context[index]
    found = np.full((*paths.shape[:2], len(scenario.spec.study.measures)), np.nan)
    for place in np.ndindex(paths.shape[:2]) if not unlike else ():
        if not np.isnan(paths[place][:, :, -1]).all():
            found[place] = measured(scenario, paths[place][..., None])
    return {"measures": np.where(np.isinf(found), np.nan, found)}
