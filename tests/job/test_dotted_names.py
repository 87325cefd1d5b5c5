"""Parameters whose names hold dots, as those of a model's modules do."""

import pytest

import hpcabm
from hpcabm.job.job import _expand
from hpcabm.studies import read_study


def specs(parameters, vary):
    model = {"name": "straight_line", "options": {"sir.dur": 1}}
    tables = {"model": model, "design": {"periods": 2}, "study": {"kind": "simulate"}}
    return [spec for _, spec in _expand(tables | {"parameters": parameters, "vary": vary}, read_study)]


def test_they_can_be_varied():
    vary = {
        "parameters.sir.beta": [1, 2],
        "parameters.vx.prob": [0.5],
        "parameters.sir.p.range": [[0, 2]],
        "model.options.sir.dur": [3],
    }
    first, second = specs({"sir.beta": 0, "sir.p": [0, 1]}, vary)
    assert [first.space.fixed, second.space.fixed] == [{"sir.beta": b, "vx.prob": 0.5} for b in (1, 2)]
    assert first.space.given["sir.p"].range == [0, 2]
    assert first.model.options == {"sir.dur": 3}


def test_one_without_quotes_is_told_so():
    with pytest.raises(hpcabm.InputError, match=r'in quotes: "sir\.beta"'):
        specs({"sir": {"beta": [0, 1]}}, {})
