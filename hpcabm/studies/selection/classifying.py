"""The classifier of models, and selection by least distance beside it."""

import numpy as np

from hpcabm.engine.work import Payload
from hpcabm.stats import classifier
from hpcabm.stats.elastic_net import choose
from hpcabm.stats.predictors import Predictors, number_of, predictor_names
from hpcabm.studies.base import Session
from hpcabm.studies.reference.derived import Derivation, Rounds, at_rows, derivation
from hpcabm.studies.reference.table import Reference
from hpcabm.studies.scenario import Scenario

STAGE = "classifier"


def pending_classifier(session: Session, scenario: Scenario, names: list[str]) -> list[Derivation]:
    study, models = scenario.spec.study, list(scenario.spec.models)
    sizes = {"model": models, "statistic": names, "predictor": predictor_names(names, study.degree)}
    columns = {
        **dict.fromkeys(("test_probability", "test_distance"), ("test_run", "model")),
        **dict.fromkeys(("probability", "distance"), ("model",)),
        "coefficient": ("predictor", "model"),
        "weight": ("statistic", "model"),
        "penalty": (),
    }
    steps = 1 + study.folds * (study.penalty is None)
    return derivation(session, scenario, STAGE, _course, steps, sizes | {"test_run": study.test * len(models)}, columns)


def _course(scenario: Scenario) -> Rounds:
    study = scenario.spec.study
    if (penalty := study.penalty) is None:
        folds = yield [(_fold, fold) for fold in range(study.folds)]
        losses, tie = (
            np.stack([fold["loss"] for fold in folds])[:, None],
            classifier.TIE / study.train / len(scenario.spec.models),
        )
        penalty = float(classifier.PENALTIES[choose(losses, study.rule, tie)[0]])
    return (yield [(_whole, penalty)])[0]


def _columns(scenario: Scenario, reference: Reference) -> tuple[Predictors, np.ndarray, np.ndarray]:
    """Return the predictors of the training runs and of the targets, standardised as the former."""
    predictors = Predictors.of(reference.train.statistics, reference.observed, scenario.spec.study.degree)
    x, targets = predictors.expanded(reference.train.statistics), predictors.expanded(reference.targets)
    mean, spread = x.mean(axis=0), np.where(x.std(axis=0) > 1e-10, x.std(axis=0), np.inf)
    return predictors, np.ascontiguousarray((x - mean) / spread), (targets - mean) / spread


def _fold(scenario: Scenario, reference: Reference, fold: int) -> Payload:
    study, train, x = scenario.spec.study, reference.train, _columns(scenario, reference)[1]
    return {"loss": classifier.losses_along_the_path(x, train.models, train.folds(study.folds) == fold, study.l1_ratio)}


def _whole(scenario: Scenario, reference: Reference, penalty: float) -> Payload:
    study, labels, statistics = scenario.spec.study, reference.train.models, len(reference.names)
    (predictors, x, targets), models = _columns(scenario, reference), len(scenario.spec.models)
    *_, fitted = classifier.path(
        x, labels, [*classifier.PENALTIES[penalty < classifier.PENALTIES], penalty], study.l1_ratio
    )
    plain, slopes, record = slice(len(predictors.used)), classifier.coefficients(fitted), {}
    means = [x[labels == model, plain].mean(axis=0) for model in range(models)]
    distances = np.column_stack([np.mean((targets[:, plain] - mean) ** 2, axis=1) for mean in means])
    for name, values in (("probability", fitted.predict_proba(targets)), ("distance", distances)):
        record[f"test_{name}"] = at_rows(values[:-1], reference.test.rows, study.test * models)
        record[name] = values[-1] * (np.nan if reference.observed is None else 1)
    everywhere = at_rows(slopes, predictors.places(statistics), number_of(statistics, study.degree))
    weights = predictors.weights(np.abs(slopes), statistics)
    return record | {"coefficient": np.nan_to_num(everywhere), "weight": weights, "penalty": penalty}
