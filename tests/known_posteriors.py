"""Models whose posteriors are known, as jobs: a public benchmark's six tasks, an influenza, and hares and lynx.

The tasks are those of Lueckmann, Boelts, Greenberg, Goncalves and Macke (2021). The influenza's model is that of
Grinsztajn, Semenova, Margossian and Riou (2021), and the pelts' is posteriordb's.
"""

from functools import cache

import numpy as np
import pandas as pd
from numba import njit

from tests.helpers import real_data


def vector(params):
    return np.array([params[f"t{k + 1}"] for k in range(len(params))])


def two_moons(params, block, rng):
    first, second = vector(params)
    angle = rng.uniform(-np.pi / 2, np.pi / 2)
    radius = rng.normal(0.1, 0.01)
    shift = np.array([-abs(first + second), second - first]) / np.sqrt(2)
    return {"x": np.array([radius * np.cos(angle) + 0.25, radius * np.sin(angle)]) + shift}


def gaussian_linear(params, block, rng):
    return {"x": rng.normal(vector(params), np.sqrt(0.1))}


@cache
def stimuli():
    return pd.read_csv(real_data("posteriors/bernoulli_glm/design_matrix.csv")).to_numpy()


_FILTER = np.diag(1 + np.sqrt(np.arange(9) / 9)) - 2 * np.eye(9, k=-1) + np.eye(9, k=-2)
GLM_FACTOR = np.eye(10)
GLM_FACTOR[1:, 1:] = np.linalg.inv(_FILTER)
"""The task's coefficients are this times independent normals, which are the job's parameters."""


def bernoulli_glm(params, block, rng):
    spikes = rng.logistic(size=100) < stimuli() @ GLM_FACTOR @ vector(params)
    return {"x": spikes @ stimuli()}


@njit
def _epidemic(state, rates):
    infections = rates[0] * state[0] * state[1]
    return np.array([-infections, infections - rates[1] * state[1]])


@njit
def _predation(logs, rates):
    return np.array([rates[0] - rates[1] * np.exp(logs[1]), rates[3] * np.exp(logs[0]) - rates[2]])


@njit
def _solve(slope, state, rates, times, gap, steps):
    """Return the state at 0, gap, 2 gap and so on, by the Runge-Kutta method."""
    path = np.empty((times, 2))
    h = gap / steps
    for time in range(times):
        path[time] = state
        for _ in range(steps):
            a = slope(state, rates)
            b = slope(state + h / 2 * a, rates)
            c = slope(state + h / 2 * b, rates)
            state = state + h / 6 * (a + 2 * (b + c) + slope(state + h * c, rates))
    return path


@njit
def _ill(first_share, rates, times, gap, steps):
    return _solve(_epidemic, np.array([1 - first_share, first_share]), rates, times, gap, steps)[:, 1]


@njit
def _log_animals(start, rates, times, gap, steps):
    return _solve(_predation, np.log(start), rates, times, gap, steps)


def sir(params, block, rng):
    return {"x": rng.binomial(1000, _ill(1e-6, vector(params), 10, 17.0, 34).clip(0, 1))}


def lotka_volterra(params, block, rng):
    logs = _log_animals(np.array([30.0, 1.0]), vector(params), 10, 2.1, 40).clip(np.log(1e-10), np.log(1e4))
    return dict(zip(("x", "y"), np.exp(rng.normal(logs.T, 0.1)), strict=True))


def slcp(params, block, rng):
    t = vector(params)
    first, second = rng.standard_normal((2, 4))
    rho = np.tanh(t[4])
    return {"x": t[0] + t[2] ** 2 * first, "y": t[1] + t[3] ** 2 * (rho * first + np.sqrt(1 - rho**2) * second)}


def influenza(params, block, rng):
    mean = 763 * _ill(1 / 763, np.array([params["beta"], params["gamma"]]), 15, 1.0, 8)[1:].clip(0)
    return {"in_bed": rng.negative_binomial(1 / params["k"], 1 / (1 + params["k"] * mean))}


def pelts(params, block, rng):
    start = np.array([params["hares"], params["lynxes"]])
    rates = np.array([params[name] for name in ("alpha", "beta", "gamma", "delta")])
    logs = _log_animals(start, rates, block.periods, 1.0, 16).clip(-30, 30)
    seen = np.exp(rng.normal(logs, [params["hare_error"], params["lynx_error"]]))
    return {"hare": seen[:, 0], "lynx": seen[:, 1]}


def positive(prior):
    return {"prior": prior, "range": [0, np.inf]}


PRIORS = {
    two_moons: ["uniform(-1, 1)"] * 2,
    gaussian_linear: [f"normal(0, {np.sqrt(0.1)})"] * 10,
    bernoulli_glm: [f"normal(0, {np.sqrt(2)})"] + ["normal(0, 1)"] * 9,
    sir: [f"lognormal({np.log(0.4)}, 0.5)", f"lognormal({np.log(0.125)}, 0.2)"],
    lotka_volterra: ["lognormal(-0.125, 0.5)", "lognormal(-3, 0.5)"] * 2,
    slcp: ["uniform(-3, 3)"] * 5,
}


def task(model, observation):
    """Return a job's tables, and 10,000 draws of the true posterior."""
    folder = real_data(f"posteriors/{model.__name__}")
    x = pd.read_csv(folder / f"observation_{observation}.csv").to_numpy()[0]
    series = {lotka_volterra: {"x": x[:10], "y": x[10:]}, slcp: {"x": x[::2], "y": x[1::2]}}.get(model, {"x": x})
    data = {"path": pd.DataFrame(series).reset_index(), "time": "index", "outputs": list(series)}
    parameters = {f"t{k + 1}": {"prior": prior} for k, prior in enumerate(PRIORS[model])}
    if model is gaussian_linear:
        reference = np.random.default_rng(0).normal(x / 2, np.sqrt(0.05), (10_000, 10))
    else:
        reference = pd.read_csv(folder / f"posterior_{observation}.csv.gz").to_numpy()
    return {"model": model, "parameters": parameters, "data": data}, reference


def influenza_job():
    parameters = {
        "beta": positive("normal(2, 1)"),
        "gamma": positive("normal(0.4, 0.5)"),
        "k": positive("exponential(5)"),
    }
    data = {"path": real_data("influenza_1978/cases.csv"), "time": "day", "outputs": ["in_bed"]}
    return {"model": influenza, "parameters": parameters, "data": data}


def pelts_job():
    parameters = dict.fromkeys(("alpha", "gamma"), positive("normal(1, 0.5)"))
    parameters |= dict.fromkeys(("beta", "delta"), positive("normal(0.05, 0.05)"))
    parameters |= dict.fromkeys(("hares", "lynxes"), positive(f"lognormal({np.log(10)}, 1)"))
    parameters |= dict.fromkeys(("hare_error", "lynx_error"), positive("lognormal(-1, 1)"))
    data = {"path": real_data("hare_lynx/pelts.csv"), "time": "year", "outputs": ["hare", "lynx"]}
    return {"model": pelts, "parameters": parameters, "data": data}


def c2st(reference, draws):
    """Return how often the benchmark's classifier tells draws from the reference's. 0.5 is ideal."""
    from sklearn.model_selection import KFold, cross_val_score
    from sklearn.neural_network import MLPClassifier
    from threadpoolctl import threadpool_limits

    both = (np.concatenate([reference, draws]) - reference.mean(axis=0)) / reference.std(axis=0)
    labels = np.repeat([0, 1], [len(reference), len(draws)])
    classifier = MLPClassifier((10 * reference.shape[1],) * 2, max_iter=10_000, random_state=1)
    folds = KFold(5, shuffle=True, random_state=1)
    with threadpool_limits(1):  # On a busy machine, threads make these small products many times slower.
        return cross_val_score(classifier, both.astype(np.float32), labels, cv=folds).mean()
