"""Whatever a job holds, it is accepted and reads back from a store, or it is refused with an `InputError`."""

import copy
import json
import re
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcabm
from hpcabm.driver.description import Plan
from hpcabm.studies import restore
from tests.helpers import ROOT
from tests.kinds import JOBS, write_job

WORDS = sorted(set(re.findall(r"`([a-z_]+)`", "".join(page.read_text() for page in (ROOT / "docs").glob("*.md")))))
words = st.sampled_from([*WORDS, "", "y", "é", "a.b", "drift.py", "data.csv"])
numbers = st.sampled_from([-1, 0, 1, 2, 7, 10**18, 0.5, -0.5, 1e-300, 1e300, float("nan"), float("inf")])
values = st.recursive(
    words | numbers | st.booleans() | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=2),
    max_leaves=4,
)


@pytest.fixture(scope="module")
def jobs(tmp_path_factory):
    return {kind: write_job(kind, tmp_path_factory.mktemp(kind)) for kind in JOBS}


def places(table, path=()):
    for key, value in table.items():
        yield (*path, key)
        if isinstance(value, dict):
            yield from places(value, (*path, key))


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {as_toml(own)}" for key, own in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    return json.dumps(value) if isinstance(value, str | bool) else str(value)


def accepts_or_names_the_file(job):
    try:
        plan = Plan.of_job(hpcabm.Job.from_file(job))
    except hpcabm.InputError as error:
        assert re.search(r"changed\.toml|data\.csv|drift\.py", str(error)), error
        return
    for scenario in json.loads(json.dumps(plan.describe()))["scenarios"]:
        assert json.dumps(restore(scenario["job"]).resolved()) == json.dumps(scenario["job"])


@pytest.mark.more
@pytest.mark.parametrize("kind", JOBS)
@given(data=st.data())
def test_any_value_under_any_key(jobs, kind, data):
    tables = tomllib.loads(jobs[kind].read_text())
    resolved = Plan.of_job(hpcabm.Job.from_file(jobs[kind])).scenarios[0].spec.resolved()
    *path, key = data.draw(st.sampled_from(sorted({*places(tables), *places(resolved)})))
    table = changed = copy.deepcopy(tables)
    for name in path:
        if not isinstance(table.get(name), dict):
            table[name] = {}
        table = table[name]
    table[key] = data.draw(values)
    if data.draw(st.integers(0, 9)) == 0:
        del table[key]
    job = jobs[kind].with_name("changed.toml")
    job.write_text("".join(f"{name} = {as_toml(own)}\n" for name, own in changed.items()))
    accepts_or_names_the_file(job)


@given(kind=st.sampled_from(list(JOBS)), at=st.integers(0, 300), lost=st.integers(0, 9), put=st.binary(max_size=3))
def test_any_bytes_in_any_place(jobs, kind, at, lost, put):
    text, job = jobs[kind].read_bytes(), jobs[kind].with_name("changed.toml")
    job.write_bytes(text[:at] + put + text[at + lost :])
    accepts_or_names_the_file(job)
