"""The example models against the reference numbers of an independent implementation."""

from dataclasses import replace

import numpy as np
import pytest

from hpcabm import Block
from hpcabm.data.panel import Panel
from hpcabm.models.builtin.blowfly import blowfly
from hpcabm.models.builtin.rbc import rbc, solution, steady_state
from hpcabm.models.builtin.woodhoopoe import woodhoopoe
from hpcabm.summaries.statistics import Statistics


def mean_statistics(model, params, periods, wanted, runs=1000):
    panel, rng = Panel.from_design([periods], [1]), np.random.default_rng(0)
    statistics = Statistics(wanted, replace(panel, outputs={n: np.zeros(panel.shape) for n in model.outputs}), (), 5)
    made = (model(model.defaults | params, Block(periods, 1), rng) for _ in range(runs))
    found = [statistics({name: x[None, :, None] for name, x in run.items()}) for run in made]
    return {name: np.mean([run[name] for run in found]) for name in found[0]}


def test_blowflies_cycle_as_in_the_reference():
    params = {"delta": 0.16, "P": 6.5, "N0": 400, "tau": 14.5, "v_p": 0.1, "v_d": 0.1}  # A half rounds down.
    found = mean_statistics(blowfly, params, 200, ["wood"])
    expected = {
        "mean": (2369, 9),
        "mean less median": (493, 8),
        "turning points": (26.4, 0.4),
        "autocovariance 0": (3.223e6, 0.03e6),
        "slope on [-6]": (-0.3775, 0.0025),
        "slope on [-1]": (0.9407, 0.001),
    }
    assert len(found) == 20
    for name, (value, tolerance) in expected.items():
        assert found[f"adults: {name}"] == pytest.approx(value, abs=tolerance), name


@pytest.mark.verify
@pytest.mark.parametrize(
    ("chances", "values", "tolerances"),
    [
        ((0.065, 0.977, 0.8), (111.1, 0.233, 11.06), (2.0, 0.013, 0.6)),
        ((0.25, 0.975, 0.8), (95.1, 0.265, 8.46), (1.8, 0.015, 0.45)),
        ((0, 0.98, 0.8), (104.6, 0.472, 12.67), (2.3, 0.013, 0.7)),
        ((0.25, 0.975, 1), (112.1, 0.185, 14.12), (2.3, 0.015, 0.7)),
    ],
)
def test_woodhoopoes_live_as_in_the_reference(chances, values, tolerances):
    params = dict(zip(("scout_prob", "survival_prob", "scouting_survival"), chances, strict=True))
    found = mean_statistics(woodhoopoe, params, 20, ["mean", "spread(abundance)"])
    assert np.all(np.abs(np.subtract(list(found.values()), values)) <= tolerances), found


def test_the_business_cycle_has_the_reference_solution():
    levels = {"r": 0.035101, "W": 2.370598, "L": 0.269467, "K": 10.236846, "Y": 0.998121, "I": 0.255921, "C": 0.7422}
    assert steady_state(rbc.defaults) == pytest.approx(levels, rel=1e-4)
    on_capital = [0.963137, 0.244142, 0.491944, -0.474511, -0.181028, -0.755858, 0.425170]
    on_shock = [0.101212, 1.423230, 0.518005, 4.048483, 0.661297, 1.423230, 0.761933]
    rules = np.array([solution(rbc.defaults)[name] for name in "KYCILrW"])
    np.testing.assert_allclose(rules.T, [on_capital, on_shock], atol=1e-5)


def test_a_business_cycle_run_obeys_its_equations():
    params = {"beta": 0.94601944, "delta": 0.02454527, "eta": 2.054336798, "mu": 0.309933153, "phi": 0.963375362}
    found = mean_statistics(rbc, params | {"sigma": 0.02}, 150, ["Y ~ C + r", "K ~ K[-1] + I"], runs=1)
    assert list(found.values()) == pytest.approx([0, 1.102878, 0.433249, 0, 1 - 0.02454527, 0.02454527], abs=1e-6)
    run = rbc(params | {"sigma": 0.02}, Block(50_000, 1), np.random.default_rng(0))
    productivity = run["Y"] - 0.36 * np.append(0, run["K"][:-1]) - 0.64 * run["L"]
    assert np.var(productivity[1:] - params["phi"] * productivity[:-1]) == pytest.approx(0.02, rel=0.02)
