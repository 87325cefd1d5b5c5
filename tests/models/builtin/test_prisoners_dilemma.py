import numpy as np
import pytest
from scipy import stats

import hpcabm
from hpcabm import Block
from hpcabm.base.streams import run_seeds
from hpcabm.models.builtin.prisoners_dilemma import PrisonersDilemma
from tests.helpers import run
from tests.models.builtin import plain_dilemma


def kernel_runs(params, block, runs, stream=1):
    """Return (runs, periods, units)."""
    seeds = run_seeds(stream, np.array([0]), 0, runs)
    cells = PrisonersDilemma([block]).simulate_batch(params, seeds)["cooperate"]
    return cells.T.reshape(runs, block.periods, block.units).astype(float)


def test_the_expected_shares_are_the_reference_ones(out):
    job = hpcabm.Job(
        model="prisoners_dilemma",
        parameters={"Z": 25, "R": 0.1},
        design={"blocks": 20, "units": 4, "periods": 40},
        study={"kind": "simulate", "runs": 4000, "keep": "none"},
    )
    means = run(job, out).tables["means"]["mean"].sel(output="cooperate", time=[1, 2, 5, 10, 20, 40])
    np.testing.assert_allclose(means, [0.500, 0.481, 0.436, 0.378, 0.292, 0.178], atol=0.004)


def features(runs):
    """Levels, persistence, and the co-movement that only the right pairing gives."""
    late, level = runs[:, -4:].mean(axis=1), runs.mean(axis=2)
    return np.column_stack(
        [
            level[:, [0, 1, 3, 7, -1]],
            level[:, -1] ** 2,
            late,
            (late**2).mean(axis=1),
            (runs[:, 1:] * runs[:, :-1]).mean(axis=(1, 2)),
            late[:, :1] * late[:, 1:],
            np.abs(np.diff(np.sort(late, axis=1), axis=1))[:, ::2].mean(axis=1),
        ]
    )


COORDINATION = {"Z": 3, "R": 0.4, "reward": 30, "sucker": 0, "temptation": 0, "punishment": 20}


@pytest.mark.verify
@pytest.mark.parametrize("units", [2, 4, 6, 14])
@pytest.mark.parametrize("case", ["paper", "coordination", "supergames", "no memory"])
def test_the_kernel_agrees_in_distribution_with_plain_python(units, case):
    params, inputs = PrisonersDilemma.defaults | {"Z": 25, "R": 0.1}, {}
    if case == "no memory":
        params |= {"R": 1}
    elif case != "paper":
        params |= COORDINATION
    if case == "supergames":
        column = np.ones((12, units))
        inputs = {"game": column * (np.arange(12) >= 3)[:, None], "reward": column * np.linspace(10, 40, 12)[:, None]}
        params = {name: value for name, value in params.items() if name != "reward"} | {"rematch": "game"}
    block, rng = Block(12, units, inputs), np.random.default_rng(0)
    plain = np.array([plain_dilemma.simulate(params, block, rng)["cooperate"] for _ in range(2500)], float)
    p_values = stats.ttest_ind(features(kernel_runs(params, block, 40_000)), features(plain)).pvalue
    assert p_values.min() > 0.01 / 16 / len(p_values)  # 1% over all cases and features.


def test_the_comparison_notices_wrong_partners():
    block = Block(12, 6, {"game": np.zeros((12, 6))})
    fixed = kernel_runs(COORDINATION | {"rematch": "game"}, block, 2504)
    strangers = kernel_runs(COORDINATION | {"rematch": None}, block, 40_000, stream=2)
    assert stats.ttest_ind(features(fixed), features(strangers)).pvalue.min() < 1e-12


@pytest.mark.parametrize("units", [4, 6])
def test_spent_scores_give_even_and_independent_odds(units):
    params = dict.fromkeys(("Z", "reward", "sucker", "temptation", "punishment"), 0) | {"R": 0.5, "rematch": None}
    choices = kernel_runs(params, Block(300, units), 800).reshape(-1, units)
    patterns = np.bincount((choices @ 2 ** np.arange(units)).astype(int), minlength=2**units)
    assert stats.chisquare(patterns).pvalue > 0.001


def test_a_run_does_not_depend_on_its_neighbours():
    blocks = [Block(7, 4), Block(5, 6), Block(3, 2)]
    params, seeds = PrisonersDilemma.defaults | {"Z": 5, "R": 0.2}, run_seeds(1, np.arange(3), 0, 24)
    together = PrisonersDilemma(blocks).simulate_batch(params, seeds)["cooperate"]
    alone = PrisonersDilemma(blocks[1:2]).simulate_batch(params, seeds[1:2, 8:16].copy())["cooperate"]
    np.testing.assert_array_equal(together[28:58, 8:16], alone)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"design": {"units": 3, "periods": 5}}, "even number"),
        ({"parameters": {"Z": 25, "R": 1.5}}, "R reaches 1.5"),
        ({"parameters": {"Z": 25}}, "needs 'R'"),
        ({"parameters": {"z": 25, "R": 0.1}}, "Did you mean 'Z'"),
        ({"model": {"name": "prisoners_dilemma", "options": {"sucker": -1}}}, "sucker reaches -1"),
        ({"model": {"name": "prisoners_dilemma", "options": {"rematch": "game"}}}, "names no input"),
        ({"model": "prisoner_dilemma"}, "Did you mean 'prisoners_dilemma'"),
    ],
)
def test_settings_without_meaning_are_refused(out, tables, message):
    good = {"model": "prisoners_dilemma", "parameters": {"Z": 25, "R": 0.1}, "design": {"units": 4, "periods": 5}}
    with pytest.raises(hpcabm.InputError, match=message):
        run(hpcabm.Job(**good | tables, study="simulate"), out)
