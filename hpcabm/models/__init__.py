"""The model contracts, and the built-in models."""

BUILT_IN = {
    "prisoners_dilemma": "hpcabm.models.prisoners_dilemma:PrisonersDilemma",
    "cascade": "hpcabm.models.cascade:Cascade",
    "kelly_market": "hpcabm.models.markets:KellyMarket",
    "crra_market": "hpcabm.models.markets:CrraMarket",
}
