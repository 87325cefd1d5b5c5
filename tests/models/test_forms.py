import numpy as np
import pytest

import hpcabm
from tests.helpers import COLUMNS, firms, run, tree

DESIGN = {"periods": [4, 2, 6], "units": [2, 3, 1]}
WALKS = """
import numpy as np
from steps import draw

def function(params, block, rng):
    return {"x": np.cumsum([draw(params, rng, block.units) for _ in range(block.periods)], axis=0)}

class Stepped:
    def __init__(self, params, rng, block):
        self.params, self.rng, self.x = params, rng, np.zeros(block.units)

    def step(self):
        self.x += draw(self.params, self.rng, len(self.x))  # In place: each observation must be copied.

    def observe(self, name):
        return self.x

class BlockFirst(Stepped):
    def __init__(self, params, block, rng):
        super().__init__(params, rng, block)

class Batch:
    lanes = 4

    def __init__(self, blocks):
        self.blocks = blocks

    def simulate_batch(self, params, seeds):
        runs = [
            np.column_stack([function(params, block, np.random.default_rng(seed))["x"].ravel() for seed in row])
            for block, row in zip(self.blocks, seeds)
        ]
        return {"x": np.concatenate(runs)}

class Wide(Batch):
    most_runs = 8
"""


def simulate(model, out, design=DESIGN, **options):
    job = hpcabm.Job(
        model=model, parameters={"drift": 1}, design=design, study={"kind": "simulate", "runs": 10, "outputs": ["x"]}
    )
    run(job, out, **options)
    return tree(out)["scenario_0/simulate"]["runs"].values[:, 0]


def test_all_forms_give_the_same_runs_on_workers_from_the_users_files(tmp_path, client):
    (tmp_path / "walks.py").write_text(WALKS)
    (tmp_path / "steps.py").write_text("def draw(params, rng, n):\n    return rng.normal(params['drift'], size=n)\n")
    first, *others = (
        simulate(f"{tmp_path}/walks.py:{name}", tmp_path / f"{name}.zarr", client=client)
        for name in ("function", "Stepped", "BlockFirst", "Batch", "Wide")
    )
    assert np.isfinite(first).sum() == 10 * (8 + 6 + 6)
    assert len(np.unique(first[np.isfinite(first)])) == 200
    for other in others:
        np.testing.assert_array_equal(other, first)


class Counter:
    def __init__(self, params, rng):
        self.steps = 0

    def step(self):
        self.steps += 1

    def observe(self, name):
        return [self.steps - 1, self.steps + 1]

    def check(self):
        """Not the optional attribute of that name."""

    outputs = property(check)


def test_period_t_is_what_a_model_shows_after_t_steps_averaged_over_unstated_units(out):
    assert simulate(Counter, out, {"periods": 3})[0].ravel().tolist() == [1, 2, 3]


def test_one_number_for_a_period_stands_for_all_units(out):
    runs = simulate(lambda params, block, rng: {"x": np.arange(block.periods)}, out, {"periods": 2, "units": 3})
    assert runs[0, 0].tolist() == [[0, 0, 0], [1, 1, 1]]


def test_a_model_may_come_from_an_installed_module(out):
    job = hpcabm.Job(
        model="tests.helpers:line",
        parameters={"a": 1, "b": 0, "noise": 0},
        data={"path": firms(), **COLUMNS},
        study="simulate",
    )
    assert run(job, out).tables["means"]["mean"].values.tolist() == [[1.0] * 5]


def test_a_run_cannot_change_what_the_next_is_given(out):
    def vandal(params, block, rng):
        state = block.initial["y"]
        state += params["shifts"].pop() + params.pop("a") + params["array"][0]
        params["array"] += 1
        return {"y": np.tile(state, (block.periods, 1))}

    model = {"name": vandal, "options": {"shifts": [10], "array": np.zeros(1)}}
    job = hpcabm.Job(
        model=model, parameters={"a": 1}, data={"path": firms(), **COLUMNS}, study={"kind": "simulate", "runs": 3}
    )
    stored = run(job, out).tree
    first = stored["data"]["outputs"].sel(output="y", time=1).values
    np.testing.assert_array_equal(stored["scenario_0/simulate"]["runs"].values[:, 0, :, 0], [first + 11] * 3)


class NoLanes:
    def simulate_batch(self, params, seeds): ...


class Transposed:
    lanes = 2

    def __init__(self, blocks): ...

    def simulate_batch(self, params, seeds):
        return {"x": np.zeros((2, 7))}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda params, block, rng: {"x": np.zeros((block.units, block.periods))}, r"shape \(2, 4\).*\(4, 2\)"),
        (lambda params, block, rng: {"X": 1}, "no output 'x'. Did you mean 'X'"),
        (lambda params, block, rng: np.zeros(4), "Return a dict"),
        (lambda params, block, rng: {"x": ["a"] * 4}, "not an array of numbers"),
        (lambda params, block, rng: {"x": [[1], [1, 2]]}, "not an array of numbers"),
        (lambda params, rng: None, r"take \(params, block, rng\)"),
        (dict, "lacks step"),
        (NoLanes, "lanes = 32"),
        (Transposed, r"\(cells, runs\)"),
        (Counter, "one for each of the block's 3 units"),
    ],
)
def test_a_model_that_breaks_the_contract_is_told_how(out, model, message):
    with pytest.raises(hpcabm.InputError, match=message):
        simulate(model, out, {"periods": [4, 2], "units": [3, 3] if model is Counter else [2, 3]})


def test_block_may_be_the_first_argument_of_a_stepped_model(out):
    class Counter:
        def __init__(self, block, params, rng):
            self.x = block.periods * params["a"]

        def step(self): ...

        def observe(self, name):
            return self.x

    job = hpcabm.Job(
        model=Counter, parameters={"a": 5}, design={"periods": 2}, study={"kind": "simulate", "outputs": ["x"]}
    )
    assert run(job, out).tables["means"]["mean"].values.tolist() == [[10, 10]]


def test_numba_is_seeded_behind_a_linked_file_and_an_imported_module(tmp_path):
    (tmp_path / "draws.py").write_text("import numba, numpy as np\nuniform = numba.njit(lambda n: np.random.random())")
    (tmp_path / "v2.py").write_text("import draws\ndef simulate(params, block, rng): return {'x': [draws.uniform(1)]}")
    (tmp_path / "model.py").symlink_to("v2.py")
    job = hpcabm.Job(
        model=f"{tmp_path}/model.py:simulate", design={"periods": 1}, study={"kind": "simulate", "runs": 3}
    )
    one, other = (run(job, tmp_path / name).tree["scenario_0/simulate/runs"].values.ravel().tolist() for name in "ab")
    assert one == other and len(set(one)) == 3
