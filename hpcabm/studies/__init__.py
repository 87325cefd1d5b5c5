"""Jobs and the kinds of study: their settings, the runs they ask for, and their tables."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hpcabm.studies.base import Study

KINDS = {
    "simulate": "hpcabm.studies.simulate",
    "estimate": "hpcabm.studies.estimate",
    "monte_carlo": "hpcabm.studies.monte_carlo",
    "transient": "hpcabm.studies.transient",
    "steady_state": "hpcabm.studies.steady",
    "regression": "hpcabm.studies.regression",
    "selection": "hpcabm.studies.selection",
    "similarity": "hpcabm.studies.similarity",
}


def study_of(kind: str) -> "Study":
    return import_module(KINDS[kind]).STUDY
