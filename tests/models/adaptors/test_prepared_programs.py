"""Programs that run in a prepared folder: what they find there, what is watched and what is exported."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import tomli_w

import hpcabm
from hpcabm import Block
from hpcabm.base.named_files import files_in_command
from hpcabm.models.adaptors.program_folder import Preparation
from hpcabm.models.adaptors.programs import CsvProgram, LineProgram
from hpcabm.models.settings import ModelSettings
from hpcabm.store.store import Store
from tests.helpers import ROOT, assert_same_numbers, edit, run

NOTE = "a \"b\" <c> & 'd'\ne"
PROGRAM = """
import json, os, sys
config = json.load(open(sys.argv[1]))
assert config["note"] == {note!r} and not os.listdir("out")
level = config["a"] + sum(float(open(name).read()) for name in ("input/deep/base.txt", "maps/map.txt"))
open("input/deep/base.txt", "w").write("1000")
open("maps/index", "x").close()
{extra}
open(sys.argv[2], "a").write("time,y\\n" + "".join(f"{{t}},{{level * t}}\\n" for t in (1, 2)))
open("out/b.csv", "a").write("z\\n" + f"{{config['seed']}}\\n" * 2)
"""
MODEL = {
    "command": [sys.executable, "-S", "program.py", "config.json", "out/a.csv"],
    "templates": [{"path": "config.json.in", "to": "config.json"}],
    "files": ["input", "out"],
    "links": ["../maps"],
    "tables": ["out/a*.csv", "out/b.csv"],
    "options": {"note": NOTE},
}
needs_java = pytest.mark.skipif(not shutil.which("javac"), reason="javac is not installed")


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def write_job(folder, extra="", **model):
    job = {"model": MODEL | model, "parameters": {"a": 1}, "design": {"periods": 2}}
    files = {
        "job/job.toml": tomli_w.dumps(job | {"study": {"kind": "simulate", "runs": 2, "outputs": ["y", "z"]}}),
        "job/program.py": PROGRAM.format(note=NOTE, extra=extra),
        "job/config.json.in": '{"a": {a}, "seed": {seed}, "note": "{note}"}',
        "job/input/deep/base.txt": "10",
        "job/out/a.csv": "time,y\n1,-1\n2,-1\n",
        "maps/map.txt": "100",
    }
    write(folder, files)
    return folder / "job/job.toml"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def runs_of(result):
    return result.tree["scenario_0/simulate"]["runs"].values[:, :, 0]


def test_from_a_prepared_folder_to_a_package_that_needs_no_original(tmp_path, out):
    job = write_job(tmp_path / "own", "os.remove('maps/map.txt')")
    before = contents(tmp_path / "own")
    runs = runs_of(run(job, out))[..., 0]
    assert runs[:, 0].tolist() == [[111, 222]] * 2
    assert runs[0, 1, 0] != runs[1, 1, 0]
    assert contents(tmp_path / "own") == before
    assert hpcabm.export(out, tmp_path / "package") == []
    shutil.rmtree(tmp_path / "own")
    run(tmp_path / "package/job.toml", tmp_path / "again")
    assert_same_numbers(out, tmp_path / "again")


@pytest.mark.more
def test_every_prepared_file_is_watched(tmp_path, out):
    job = write_job(tmp_path)
    run(job, out)
    for name in ("job/config.json.in", "job/input/deep/base.txt", "maps/map.txt", "job/input/new.txt"):
        file = tmp_path / name
        was = file.read_text() if file.exists() else ""
        file.write_text(was + " ")
        with pytest.raises(hpcabm.InputError, match=f"(?s)has changed.*{file.name}"):
            run(job, out)
        file.write_text(was)
    file.unlink()
    (tmp_path / "job/out/a.csv").write_text("A run by hand")
    assert run(job, out).complete


@pytest.mark.more
def test_a_program_that_writes_through_a_link_harms_no_original(tmp_path, out):
    extra = "open('maps/map.txt', 'w').write('0')"
    with pytest.raises(hpcabm.InputError, match=r"changes maps/map\.txt.*under `files`"):
        run(write_job(tmp_path, extra), out)
    assert (tmp_path / "maps/map.txt").read_text() == "100"
    job = write_job(tmp_path, extra, links=[], files=["input", "out", "../maps/"])
    assert runs_of(run(job, out))[:, 0, :, 0].tolist() == [[111, 222]] * 2


@pytest.mark.more
def test_the_whole_folder_with_a_template_from_elsewhere_for_each_scenario(tmp_path):
    job = """design.periods = 1
    model = { command = ["./run.sh"], files = ["."], tables = ["y.csv"] }
    vary."model.templates" = [[{ path = "../one", to = "c" }], [{ path = "../two", to = "c" }]]
    study = { kind = "simulate", runs = 2 }"""
    script = "#!/bin/sh\n. ./c\necho y > y.csv\necho $Y >> y.csv"
    write(tmp_path, {"own/job/job.toml": job, "own/job/run.sh": script, "own/one": "Y={seed}", "own/two": "Y=-{seed}"})
    (tmp_path / "own/job/run.sh").chmod(0o755)
    run(tmp_path / "own/job/job.toml", store := tmp_path / "own/job/job.zarr")
    edit(tmp_path / "own/job/job.toml", "runs = 2", "runs = 3")
    run(tmp_path / "own/job/job.toml", store)
    hpcabm.export(store, tmp_path / "package")
    shutil.rmtree(tmp_path / "own")
    found = run(tmp_path / "package/job.toml", tmp_path / "package/job.zarr").tree
    assert found["scenario_0/simulate"]["runs"].min() > 0 > found["scenario_1/simulate"]["runs"].max()


def test_scenarios_share_one_copy_and_a_read_only_file_needs_none(tmp_path):
    write(tmp_path, {"open.txt": "1", "locked.txt": "2"})
    (tmp_path / "locked.txt").chmod(0o444)
    settings = ModelSettings.read({"command": ["true"], "links": ["*.txt"]})
    for name in "ab":
        Preparation(tmp_path, settings).lay_out(tmp_path / name, {})
    assert (tmp_path / "a/open.txt").readlink() == (tmp_path / "b/open.txt").readlink() != tmp_path / "open.txt"
    is_root = os.getuid() == 0  # Who may write to any file.
    assert ((tmp_path / "a/locked.txt").readlink() == tmp_path / "locked.txt") != is_root


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"files": ["inptu"]}, "'inptu' under `files` matches no file"),
        ({"files": [{"path": "input", "to": "../input"}]}, "not inside the run's scratch folder"),
        ({"tables": ["{folder}/a.csv"]}, "not inside the run's scratch folder"),
        ({"tables": [{"path": "a.csv", "tme": "t"}]}, "Did you mean 'time'"),
        ({"files": ["out/a.csv"]}, "`tables` matches it too"),
        ({"options": {"notes": 1}}, r"config\.json\.in has no value for \{note\}"),
        ({"options": {"note": 1, "more": 2}}, "does not pass 'more'"),
        ({"command": ["cat", "config.json.in"]}, "names the template .* itself. Write config.json"),
        ({"command": ["cat", "--in={folder}/config.json.in"]}, "names the template"),
        ({"protocol": "lines"}, "is asked for its outputs"),
    ],
)
def test_a_bad_preparation_is_refused(tmp_path, out, model, message):
    with pytest.raises(hpcabm.InputError, match=message):
        run(write_job(tmp_path, **model), out)


def test_a_living_program_has_fresh_files_and_starts_again_if_its_configuration_changes(tmp_path):
    program = """import os, sys
a = open("a.txt").read()
for line in sys.stdin:
    print("Heard", line)
    if line.startswith("reset"):
        os.remove("input/x.txt")
    print(f"{a} {os.getpid()}" if line.startswith("observe") else "ok", flush=True)"""
    write(tmp_path, {"p.py": program, "a.txt": "{a}", "input/x.txt": ""})
    table = {"command": [sys.executable, "-S", "p.py"], "protocol": "lines", "templates": ["a.txt"], "files": ["input"]}
    living = LineProgram(tmp_path, "p", ModelSettings.read(table))
    seen = [living.simulate({"a": a}, Block(1, 2), 1, ["y"])["y"][0].tolist() for a in (1, 1, 2)]
    assert [a for a, _ in seen] == [1, 1, 2]
    assert seen[0][1] == seen[1][1] != seen[2][1]


@pytest.mark.parametrize("stated", [{}, pytest.param({"timeout": 3600}, marks=pytest.mark.more)])
def test_the_hour_that_stores_were_given_unasked_is_no_limit_and_no_change(out, stated):
    model = {"command": ["sh", "-c", "echo y; echo {seed}"]}
    job = {"design": {"periods": 1}, "study": {"kind": "simulate", "runs": 2}}
    run(hpcabm.Job(model=model, **job), out)
    store = Store(out)
    description = store.describe()
    stored = description["scenarios"][0]["job"]["model"]
    assert stored["timeout"] is None
    assert ModelSettings.read(stored | {"timeout": 3600.0}).timeout == 3600
    for key in ("templates", "files", "links", "tables"):
        del stored[key]
    stored["timeout"] = 3600.0
    claim = store.claim()
    store.redescribe(description)
    claim.release()
    assert ModelSettings.read(stored).timeout is None
    assert run(hpcabm.Job(model=model | stated, **job), out).complete
    assert [event["event"] for event in Store(out).describe()["history"]] == ["created"]


@pytest.mark.more
@needs_java
@pytest.mark.parametrize(
    "words",
    [["-cp", "classes:lib/*"], ["--class-path=classes:lib/two.jar"], ["-cp", ".:classes:{jar}"], ["-jar", "one.jar"]],
)
def test_a_relative_class_path_runs_and_is_watched(tmp_path, compiled, words):
    command = ["java", *words, *["One"] * (words[0] != "-jar")]
    program = CsvProgram(compiled, ModelSettings.read({"command": command}))
    assert program.simulate({"jar": "lib/two.jar"}, Block(1, 1), 1, ["y"])["y"].tolist() == [2]
    named = [word.replace("{jar}", "lib/two.jar") for word in command]
    watched = {path.name for path in files_in_command(named, compiled, since=2**63)}
    assert watched == {"two.jar", "one.jar" if words[0] == "-jar" else "One.class"} | (
        {"one.jar"} if "{jar}" in words[-1] else set()
    )


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("java")
    source = """class One { public static void main(String[] a) { System.out.println("y\\n" + Two.two()); } }
    class Two { static int two() { return 2; } }"""
    write(folder, {"One.java": source, "manifest": "Main-Class: One\nClass-Path: lib/two.jar\n"})
    (folder / "lib").mkdir()
    for command in ("javac -d classes One.java", "jar cf lib/two.jar -C classes Two.class", "rm classes/Two.class"):
        subprocess.run(command.split(), cwd=folder, check=True)
    subprocess.run(["jar", "cfm", "one.jar", "manifest", "-C", "classes", "One.class"], cwd=folder, check=True)
    return folder


@needs_java
@pytest.mark.parametrize(
    "is_compiled", [pytest.param(True, marks=pytest.mark.busy), pytest.param(False, marks=pytest.mark.verify)]
)
def test_the_shipped_java_program_that_takes_only_xml(tmp_path, out, client, is_compiled):
    folder = shutil.copytree(ROOT / "jobs/programs", tmp_path / "programs")
    if is_compiled:  # Java otherwise compiles it for each run.
        subprocess.run(["javac", "-d", "classes", "Epidemic.java"], cwd=folder, check=True)
        edit(folder / "epidemic.toml", '"Epidemic.java"', '"-cp", "classes", "Epidemic"')
    infected, cases = runs_of(run(folder / "epidemic.toml", out, client=client)).transpose(1, 0, 2, 3)
    risk, people = 1 - np.exp(-0.5 * 0.1), np.array([600, 300, 100])
    expected = people * (0.9 * risk + 0.1 * 0.8)
    variance = people * (0.9 * risk * (1 - risk) + 0.1 * 0.8 * 0.2)
    assert (np.abs(infected[:, 0].mean(axis=0) - expected) < 4 * np.sqrt(variance / len(infected))).all()
    assert abs(cases[:, 0, 0].mean() - 900 * risk) < 4 * np.sqrt(900 * risk / len(cases))
    assert (np.diff(infected.sum(axis=2), prepend=100) <= cases[..., 0]).all()
    assert not (folder / "output").exists()
