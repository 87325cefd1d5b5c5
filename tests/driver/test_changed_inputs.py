"""Promise 3 for what a model relies on: helpers, files, and whatever only a run can show."""

import json
import os
import sqlite3
import sys
import tempfile
import threading
from contextlib import closing, nullcontext
from pathlib import Path

import numpy as np
import pytest

import hpcabm
from tests import kinds
from tests.helpers import assert_same_numbers, edit, run, snapshot, tree


def job(model, runs=2):
    return hpcabm.Job(model=model, design={"periods": 1}, study={"kind": "simulate", "runs": runs})


def mean(result):
    return result.tables["means"]["mean"].item()


def cell(text, names=None):
    """Run text as a notebook would."""
    names = {"__name__": "__main__"} if names is None else names
    exec(compile(text, "<cell>", "exec"), names)
    return names


# Each edit shows in one run of a million, so no run that is made again could tell.
RARELY = "def simulate(params, block, rng):\n    return {'y': [level() if rng.random() < 1e-6 else rng.random()]}\n"


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("def inner(): return 1\ndef level(): return inner()", "level > inner"),
        ("RATES = {'a': [1]}\ndef level(): return RATES['a'][0]", "level > RATES"),
        ("class Agent:\n    def wealth(self): return 1\ndef level(): return Agent().wealth()", "Agent.wealth"),
        ("class Own: pass\nOWN = Own()\nOWN.rate = 1\ndef level(): return OWN.rate", "OWN > rate"),
        ("RULES = {'a': lambda: 1}\ndef level(): return RULES['a']()", "RULES > <lambda>"),
        ("rate = 1\nclass A:\n    def set(self): self.rate = rate\ndef level(): return A()", "A.set > rate"),
        ("class A:\n    wealth = 1\n    def step(self): self.wealth *= 2\ndef level(): return A()", "A.wealth"),
        ("import functools\n@functools.cache\ndef level(rate=1): return rate", "rate"),
    ],
)
def test_a_helper_or_a_global_of_a_python_object(out, text, named):
    run(job(cell(f"{text}\n{RARELY}")["simulate"]), out)
    assert run(job(cell(RARELY, cell(f"# Again\n{text}"))["simulate"], 3), out).complete
    changed = cell(f"{text.replace('1', '100')}\n{RARELY}")["simulate"]
    for runs in (3, 4):
        with pytest.raises(hpcabm.InputError, match=f"(?s)has changed.*{named}"):
            run(job(changed, runs), out)
    assert "edited" in run(job(changed, 4), out, accept_model_change=True).warnings[0]
    assert run(job(changed, 5), out).complete


def test_the_users_module_behind_a_python_object(tmp_path, out, monkeypatch):
    (tmp_path / "own_rules.py").write_text("SECRET = 'hunter2'\ndef level():\n    return len(SECRET)\n")
    monkeypatch.syspath_prepend(tmp_path)
    simulate = cell("import own_rules\n" + RARELY.replace("level", "own_rules.level"))["simulate"]
    run(job(simulate), out)
    assert not any(b"hunter2" in content for content in snapshot(out).values())
    sys.modules.pop("own_rules").SECRET = "other"
    with pytest.raises(hpcabm.InputError, match=r"own_rules\.level > SECRET"):
        run(job(simulate), out)


def test_logs_and_caches_in_memory_are_no_change(out):
    names = cell(
        "LOG, CACHE, SEEN = [], {}, []\ndef keep(where): where.append(0)\n"
        "def simulate(params, block, rng):\n    LOG.append(1); keep(SEEN); CACHE[len(LOG)] = 2\n"
        "    return {'y': [rng.random()]}"
    )
    for runs in (2, 2, 2, 3):
        assert run(job(names["simulate"], runs), out).complete
        names["simulate"](None, None, np.random.default_rng())


@pytest.mark.parametrize("owner", ["A", "type(self)", "self.__class__"])
def test_a_counter_on_a_class_is_no_change(out, owner):
    text = f"class A:\n    made = 0\n    def count(self): {owner}.made += 1\ndef level(): return A().count()\n"
    names = cell(text + RARELY)
    run(job(names["simulate"]), out)
    names["level"]()
    assert run(job(names["simulate"], 3), out).complete


def test_a_script_that_knows_its_folder_may_move_with_it_or_be_run_from_another(tmp_path, monkeypatch):
    def extend(folder, runs, start):
        monkeypatch.chdir(start)
        text = f"from pathlib import Path\nHERE = Path({str(folder)!r})\ndef level(): return HERE\n{RARELY}"
        return run(job(cell(text)["simulate"], runs), folder / "store")

    old, new = tmp_path / "old", tmp_path / "new"
    old.mkdir()
    extend(old, 2, old)
    assert extend(old, 3, tmp_path).complete
    old.rename(new)
    assert extend(new, 4, new).complete


@pytest.mark.parametrize("writes", [True, False])
def test_a_database_is_watched_unless_the_model_changes_it(tmp_path, out, writes):
    def execute(statement):
        with closing(sqlite3.connect(tmp_path / "cache.db", isolation_level=None)) as connection:
            connection.execute("pragma synchronous = off")
            connection.execute(statement)

    def simulate(params, block, rng):
        y = rng.random()
        execute(f"insert or ignore into seen values ({y})" if writes else "select * from seen")
        return {"y": [y]}

    execute("create table seen (y primary key)")
    for runs in (2, 4, 6):
        assert run(job(simulate, runs), out).complete
    execute("insert into seen values (7)")
    with nullcontext() if writes else pytest.raises(hpcabm.InputError, match=r"cache\.db"):
        run(job(simulate, 8), out)


READS = "float(open(HERE / 'rate.txt').read())"


@pytest.mark.parametrize(
    "text", [f"def level(): return {READS}", f"RATE = {READS}\ndef level(): return RATE"], ids=["run", "import"]
)
def test_a_file_that_a_model_opens(tmp_path, out, client, text):
    (tmp_path / "rate.txt").write_text("1.0625")
    (tmp_path / "model.py").write_text(
        f"from pathlib import Path\nHERE = Path({str(tmp_path)!r})\n{text}\n"
        "def simulate(params, block, rng): return {'y': [level()]}"
    )
    model = f"{tmp_path}/model.py:simulate"
    assert mean(run(job(model), out, client=client)) == 1.0625
    before = snapshot(out)
    (tmp_path / "rate.txt").write_text("100")
    for attempt in (lambda: run(job(model, 4), out), lambda: hpcabm.resume(out, workers=0)):
        with pytest.raises(hpcabm.InputError, match=r"(?s)has changed.*rate\.txt"):
            attempt()
    assert mean(hpcabm.resume(out, workers=0, as_stored=True, progress=False)) == 1.0625
    assert mean(run(job(model), tmp_path / "new")) == 100
    (tmp_path / "rate.txt").write_text("1.0625")
    assert run(job(model), out).complete
    assert snapshot(out) == before


def test_a_file_that_is_edited_while_the_study_runs(tmp_path, out):
    rate, made = tmp_path / "rate.txt", []
    rate.write_text("1")

    def simulate(params, block, rng):
        made.append(1)
        if len(made) == 20:  # As an editor would, and not as the model's own file.
            editor = threading.Thread(target=rate.write_text, args=("100",))
            editor.start()
            editor.join()
        return {"y": [float(rate.read_text())]}

    with pytest.raises(hpcabm.StudyError, match=r"rate\.txt has changed since the study began"):
        run(job(simulate, 40), out)
    rate.write_text("1")
    assert mean(run(job(simulate, 40), out)) == 1


def test_files_that_the_model_writes_are_no_change(tmp_path, out):
    def simulate(params, block, rng):
        if not (tmp_path / "cache").exists():
            (tmp_path / "cache").write_text(f"1 {rng.random()}")
        (tmp_path / "count").write_text(str(int((tmp_path / "count").read_text()) + 1))
        return {"y": [float((tmp_path / "cache").read_text().split()[0])]}

    (tmp_path / "count").write_text("0")
    for runs in (2, 3, 4, 5):
        assert mean(run(job({"name": simulate, "watch": [str(tmp_path)]}, runs), out)) == 1
        if runs == 3:
            (tmp_path / "cache").unlink()


PROGRAM = """import random, sys
import own_helper
open(sys.argv[-1], "a").write("called")
print("y")
print(random.Random(sys.argv[1]).random())
"""


OTHERS = ["own_helper.py", "parts/more.xml", "lib/a.jar", "build/pack/Agent.class", "tables/new.csv"]


@pytest.mark.parametrize("file", ["main.xml", *(pytest.param(file, marks=pytest.mark.more) for file in OTHERS)])
def test_the_files_of_a_program(tmp_path, out, file):
    files = {"model.py": PROGRAM, "own_helper.py": "", "main.xml": '<include href="parts/more.xml"/>', "run.log": ""}
    files |= dict.fromkeys(("parts/more.xml", "lib/a.jar", "build/pack/Agent.class", "tables/old.csv"), "1")
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
        (tmp_path / name).write_text(text)
    words = ["model.py", "{seed}", "-Dconfig={folder}/main.xml", "-cp", "{folder}/lib/*:{folder}/build", "{folder}"]
    (tmp_path / "job.toml").write_text(
        f"model.command = {json.dumps([sys.executable, '-S', *words, '{folder}/run.log'])}\n"
        'model.watch = ["tables/*.csv"]\ndesign.periods = 1\nstudy = { kind = "simulate", runs = 2 }'
    )
    run(tmp_path / "job.toml", out)
    edit(tmp_path / "job.toml", "runs = 2", "runs = 3")
    assert run(tmp_path / "job.toml", out).complete
    (tmp_path / file).write_text("100")
    with pytest.raises(hpcabm.InputError, match=f"(?s)has changed.*the file {file}"):
        run(tmp_path / "job.toml", out)


def test_a_watch_list_may_be_added_later_and_must_match_something(tmp_path, out):
    simulate, rate = cell(RARELY)["simulate"], tmp_path / "rate.h5"
    run(job(simulate), out)
    with pytest.raises(hpcabm.InputError, match=r"model\.watch: .* matches no file"):
        run(job({"name": simulate, "watch": [str(rate)]}), out)
    rate.write_text("1")
    assert run(job({"name": simulate, "watch": [str(rate)]}), out).complete
    rate.write_text("2")
    with pytest.raises(hpcabm.InputError, match=r"rate\.h5"):
        run(job({"name": simulate, "watch": [str(rate)]}), out)


def redescribe(store, change):
    root = json.loads((store / "zarr.json").read_text())
    change(root["attributes"])
    (store / "zarr.json").write_text(json.dumps(root))


def without_witnesses(store):
    redescribe(store, lambda description: description.pop("witnesses"))


def shifted_job(kind, folder, monkeypatch):
    """A job whose model takes a number from the environment, which nothing watches."""
    path = kinds.write_job(kind, folder)
    edit(folder / "drift.py", "self.rng.normal()", "self.rng.normal() + float(os.environ['SHIFT'])")
    monkeypatch.setenv("SHIFT", "0")
    return path


def refused_until_restored(path, out, monkeypatch):
    before = snapshot(out)
    monkeypatch.setenv("SHIFT", "100")
    with pytest.raises(hpcabm.InputError, match="not those of the present model"):
        run(path, out)
    monkeypatch.setenv("SHIFT", "0")
    assert run(path, out).complete
    assert snapshot(out) == before


@pytest.mark.parametrize(
    "kind", [kind if kind == "simulate" else pytest.param(kind, marks=pytest.mark.more) for kind in kinds.JOBS]
)
def test_a_stored_run_is_made_again_in_every_kind_of_study(tmp_path, out, monkeypatch, kind):
    path = shifted_job(kind, tmp_path, monkeypatch)
    run(path, out)
    refused_until_restored(path, out, monkeypatch)
    without_witnesses(out)
    refused_until_restored(path, out, monkeypatch)


@pytest.mark.more
@pytest.mark.parametrize(
    ("kind", "old", "new"),
    [
        ("steady_state", "delta = 0.1", 'delta = 0.1, method = "autoBM"'),
        ("estimate", kinds.MOMENTS, kinds.DIRECT),
        (
            "estimate",
            kinds.MOMENTS + 'study = { kind = "estimate", replicates = 20, keep = "best" }',
            kinds.DIRECT + 'study = { kind = "estimate", replicates = 0, keep = "all" }',
        ),
        ("simulate", "runs = 150", 'runs = 3, keep = "none"'),
    ],
)
def test_other_stores_without_a_trial_run(tmp_path, out, monkeypatch, kind, old, new):
    edit(path := shifted_job(kind, tmp_path, monkeypatch), old, new)
    run(path, out)
    without_witnesses(out)
    refused_until_restored(path, out, monkeypatch)


def test_work_that_is_only_in_the_journal_is_compared_too(tmp_path, out, monkeypatch):
    made = []

    def simulate(params, block, rng):
        made.append(1)
        assert len(made) != 40
        return {"y": [rng.random() + float(os.environ["SHIFT"])]}

    monkeypatch.setenv("SHIFT", "0")
    with pytest.raises(hpcabm.StudyError):
        run(job(simulate, 60), out)
    without_witnesses(out)
    monkeypatch.setenv("SHIFT", "100")
    with pytest.raises(hpcabm.InputError, match="not those of the present model"):
        run(job(simulate, 60), out)
    monkeypatch.setenv("SHIFT", "0")
    assert mean(run(job(simulate, 60), out)) == mean(run(job(simulate, 60), tmp_path / "twin"))


@pytest.mark.more
def test_a_refused_extension_leaves_the_store_finished_and_an_accepted_one_is_recorded(tmp_path, out, monkeypatch):
    path = shifted_job("simulate", tmp_path, monkeypatch)
    run(path, out)
    run(path, tmp_path / "twin")
    edit(path, "runs = 150", "runs = 160")
    monkeypatch.setenv("SHIFT", "100")
    with pytest.raises(hpcabm.InputError, match="--accept-model-change"):
        run(path, out)
    assert_same_numbers(out, tmp_path / "twin")
    run(path, out, accept_model_change=True)
    assert tree(out).attrs["history"][-1]["runs_differ"]
    assert run(path, out).warnings


@pytest.mark.more
def test_a_difference_that_another_cpu_or_version_may_explain_is_told_as_that(tmp_path, out, monkeypatch, capsys):
    path = shifted_job("simulate", tmp_path, monkeypatch)
    run(path, out)
    monkeypatch.setenv("SHIFT", "1e-8")
    with pytest.raises(hpcabm.InputError, match=r"under one seed\. Restore"):
        run(path, out)
    redescribe(out, lambda description: description["witnesses"][0]["made_under"].update(CPU="Z80", numpy="1.0"))
    assert run(path, out, progress=True).complete
    assert "last digits" in capsys.readouterr().err
    monkeypatch.setenv("SHIFT", "1")
    with pytest.raises(hpcabm.InputError, match=r"explain it: numpy was 1\.0 and is .*CPU was Z80"):
        run(path, out)


def test_a_run_of_a_posterior_is_made_again(tmp_path, out, monkeypatch):
    path = shifted_job("estimate", tmp_path, monkeypatch)
    path.write_text(path.read_text().replace(kinds.MOMENTS, "").replace("study = { ", "study = { max_runs = 120, "))
    run(path, out)
    without_witnesses(out)
    refused_until_restored(path, out, monkeypatch)


@pytest.mark.skipif(not os.access("/dev/shm", os.W_OK), reason="there is no folder in memory")
def test_a_file_in_memory_is_watched_though_it_lies_under_dev(out):
    with tempfile.NamedTemporaryFile(dir="/dev/shm") as file:
        Path(file.name).write_text("1")
        model = cell(f"def simulate(params, block, rng):\n    with open({file.name!r}): return {{'y': [rng.random()]}}")
        run(job(model["simulate"]), out)
        Path(file.name).write_text("100")
        with pytest.raises(hpcabm.InputError, match=Path(file.name).name):
            run(job(model["simulate"], 3), out)
