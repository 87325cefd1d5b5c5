"""The model contracts, and the built-in models."""

BUILT_IN = {
    "prisoners_dilemma": "hpcabm.models.prisoners_dilemma:PrisonersDilemma",
    "cascade": "hpcabm.models.cascade:Cascade",
}
