"""How large an input may be. Each limit lies well above real use, and is checked before memory is taken."""

from hpcabm.base.errors import InputError

LIMITS = {
    "bytes of text": 4 * 10**9,
    "rows": 50_000_000,
    "panel cells": 200_000_000,
    "blocks": 2_000_000,
    "network nodes": 5_000_000,
    "generated ties": 20_000_000,
    "[vary] combinations": 10_000,
    "predictors": 6_000,
    "statistics of all runs": 200_000_000,
    "pairs of blocks": 200_000,
    "fits": 10_000_000,
    "planned model runs": 10**12,
}


def refuse_above(what: str, number: float, owner: str, mend: str) -> None:
    if number > LIMITS[what]:
        raise InputError(f"{owner} has {int(number):,} {what}, and the limit is {LIMITS[what]:,}. {mend}")
