"""The references are those that the code gives, and the schema of job files agrees with the reader of jobs."""

import json
import subprocess
import sys
import tomllib

import pytest
from jsonschema import Draft7Validator
from typer.testing import CliRunner

import hpcabm
from hpcabm.base.settings import Settings
from hpcabm.cli.commands import app
from hpcabm.cli.schema import job_schema, keys_of
from hpcabm.studies.predict.settings import Source
from tests.helpers import ROOT
from tools.references import stale, with_keys
from tools.references.keys import key_table

JOB = {
    "model": {"name": "model.py:simulate"},
    "parameters": {"rate": [0, 1]},
    "design": {"periods": 5},
    "study": {"kind": "estimate"},
}


@pytest.fixture(scope="module")
def validator():
    schema = job_schema()
    Draft7Validator.check_schema(schema)
    return Draft7Validator(schema)


def descendants(cls):
    return {found for child in cls.__subclasses__() for found in (child, *descendants(child))}


def test_nothing_is_stale():
    assert [path.name for path in stale()] == [], "Run: python -m tools.references"


def test_every_key_has_a_meaning():
    ours = [cls for cls in descendants(Settings) if cls.__module__.startswith("hpcabm.") and cls is not Source]
    written = [cls for cls in ours if getattr(sys.modules[cls.__module__], cls.__name__, None) is cls]
    assert len(written) > 30
    assert [(cls, name) for cls in written for name, key in keys_of(cls).items() if not key["description"]] == []


class Undescribed(Settings):
    runs: int = 1


def test_a_key_without_a_meaning_is_refused():
    with pytest.raises(ValueError, match=r"Undescribed\.runs has no meaning"):
        key_table(Undescribed)


def test_markers_are_filled_and_the_rest_is_left():
    filled = with_keys("Above\n<!-- keys: simulate -->\nold\n<!-- end of keys -->\nBelow\n", "page.md")
    assert filled.startswith("Above\n") and filled.endswith("\nBelow\n")
    assert "| `runs` |" in filled and "\nold\n" not in filled
    assert with_keys(filled, "page.md") == filled


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<!-- keys: simulation -->\n<!-- end of keys -->", "no keys of 'simulation'"),
        ("<!-- keys: data -->\n", "no end"),
        ("<!-- keys: data -->\nProse\n<!-- keys: model -->\n<!-- end of keys -->", "no end"),
    ],
)
def test_a_wrong_marker_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        with_keys(text, "page.md")


def test_the_command_prints_the_schema():
    printed = CliRunner().invoke(app, ["schema"]).output
    assert json.loads(printed) == json.loads((ROOT / "docs/job.schema.json").read_text())


def test_other_commands_do_not_load_the_schema():
    code = "import sys, hpcabm.cli.commands; sys.exit('hpcabm.cli.schema' in sys.modules or 'pydantic' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)


def test_every_job_is_valid(validator):
    files = [*(ROOT / "jobs").rglob("*.toml"), *(ROOT / "hpcabm").rglob("*.toml")]
    jobs = {file: tables for file in files if "study" in (tables := tomllib.loads(file.read_text()))}
    assert len(jobs) > 20
    assert [file for file, tables in jobs.items() if not validator.is_valid(tables)] == []


@pytest.mark.parametrize(
    "text",
    [
        'study = "estimate"',
        'study = { kind = "estimate", outputs = "sales" }',
        'parameters.rate = { prior = "normal(0, 1)", range = [0, inf] }',
        'design = { periods = 5, network = "ties.csv", treatments = { arm = "low" } }',
        'estimator = { search = { method = "own.py:search", budget = 5, anything = 1 } }',
        "estimator = { search = { tolerance = 0.5 }, weights = { price.mean = 2 } }",
        'estimator.method = "posterior"',
        'design = {}\nvary."design.periods" = [5, 6]',
        "targets = { covariance = [[1]], gini = { output = 'gini', value = 0.4 } }",
    ],
)
def test_short_forms_are_valid(validator, text):
    job = JOB | tomllib.loads(text)
    hpcabm.Job(**job)
    validator.validate(job)


@pytest.mark.parametrize(
    "text",
    [
        "sead = 1",
        'seed = "1"',
        'model = { name = "m.py:f", burnin = 3 }',
        'model = { command = "run", templates = [{ path = "a", fromat = "xml" }] }',
        'model = { command = "run", tables = [{ path = "a", every = "2" }] }',
        'parameters.rate = "high"',
        "parameters.rate = [0, 1, 2]",
        "parameters.rate = { range = [0, 1], intger = true }",
        "design.periods = 2.5",
        'design = { periods = 5, network = { generator = "erdos_renyi", degree = 2, rewiring = 0.1 } }',
        'study.kind = "estimation"',
        'study = { kind = "estimate", replicate = 5 }',
        'study = { kind = "estimate", replicates = true }',
        'study = { kind = "estimate", alpha = 0.95 }',
        'study = { kind = "simulate", replicates = 5 }',
        'estimator.search = "swam"',
        'estimator.search = { method = "grid", population = 5 }',
        'estimator.moments = ["meen"]',
        "targets.gini = { value = 0.4, stderr = 0.1 }",
        'vary."parameter.rate" = [1, 2]',
        'vary."parameters.rate" = 1',
    ],
)
def test_slips_are_refused_by_schema_and_reader_alike(validator, text):
    job = JOB | tomllib.loads(text)
    assert not validator.is_valid(job)
    with pytest.raises(hpcabm.InputError):
        hpcabm.Job(**job)
