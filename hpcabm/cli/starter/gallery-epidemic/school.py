"""Influenza among the 763 boys of a boarding school. One of them falls ill on day 0."""

import numpy as np

BOYS = 763
STEPS = 4  # In a day.


def outbreak(params, block, rng):
    # Each boy has his own resistance, length of illness and response to it.
    resistance = rng.exponential(size=BOYS)
    resistance[rng.random(BOYS) < params["vaccinated"]] = np.inf
    shape = 1 / params["spread"] ** 2
    days_ill = rng.gamma(shape, params["days"] / shape, BOYS)
    goes_to_bed = rng.random(BOYS) < params["seen"]
    moment_in_step = rng.random(BOYS) / STEPS

    recovers = np.full(BOYS, -1.0)
    resistance[0], recovers[0] = np.inf, days_ill[0]
    exposure = 0.0
    ill_in_bed, new_cases = np.zeros(block.periods), np.zeros(block.periods)
    for day in range(block.periods):
        for now in day + np.arange(STEPS) / STEPS:
            exposure += params["beta"] * np.count_nonzero(recovers > now) / BOYS / STEPS
            (infected,) = np.nonzero(resistance < exposure)
            resistance[infected] = np.inf
            recovers[infected] = now + moment_in_step[infected] + days_ill[infected]
            new_cases[day] += len(infected)
        ill = recovers > day + 1
        if not ill.any():
            break
        ill_in_bed[day] = np.count_nonzero(ill & goes_to_bed)
    return {"in_bed": rng.poisson(ill_in_bed), "new_cases": new_cases}


def total_cases(run):
    return run["new_cases"].sum()
