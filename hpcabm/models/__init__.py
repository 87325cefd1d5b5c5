"""The model contracts, and the built-in models."""

BUILT_IN = {
    "prisoners_dilemma": "hpcabm.models.prisoners_dilemma:PrisonersDilemma",
    "cascade": "hpcabm.models.cascade:Cascade",
    "kelly_market": "hpcabm.models.markets:KellyMarket",
    "crra_market": "hpcabm.models.markets:CrraMarket",
    "straight_line": "hpcabm.models.lines:straight_line",
    "broken_line": "hpcabm.models.lines:broken_line",
    "blowfly": "hpcabm.models.blowfly:blowfly",
    "woodhoopoe": "hpcabm.models.woodhoopoe:woodhoopoe",
    "rbc": "hpcabm.models.rbc:rbc",
}
