"""Programs in other languages, and the processes and folders that they leave."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import hpcabm
from hpcabm.base.sources import program_files
from tests.helpers import ROOT, assert_same_numbers, edit, is_gone, run, start, wait_for

ONCE = """
import json, os, subprocess, sys, time
a, seed, periods, note = float(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]), sys.argv[4]
assert os.listdir() == ["output.csv"]
open("litter", "w").close()
{extra}
print("time,y,seed")
for t in range(periods + 2):
    print(t, a * t, seed, sep=",")
"""
ALIVE = """
import json, os, subprocess, sys, time
from urllib.parse import unquote
for line in sys.stdin:
    verb, *words = line.split()
    if verb == "reset":
        given, t = {{key: unquote(value) for key, value in (word.split("=") for word in words)}}, 0
        a, note = float(given["a"]), given["note"]
        assert not os.listdir(given["scratch"])
        assert os.path.samefile(".", given["scratch"])
        open("litter", "w").close()
        {extra}
    t += verb == "step"
    shown = {{"y": a * t, "seed": given["seed"], "pid": os.getpid()}}
    print(shown[words[0]] if verb == "observe" else "stop" if t == a else "ok", flush=True)
"""
FAMILY = (
    "child = subprocess.Popen(['sleep', '600']); "
    "open(note + '.part', 'w').write(json.dumps([os.getpid(), child.pid, os.getcwd()])); "
    "os.rename(note + '.part', note); time.sleep(600)"
)
both = pytest.mark.parametrize("protocol", ["csv", "lines"])


def write_job(folder, protocol, extra="", note="", a=0.1, runs=3, model="", study="", outputs=("y", "seed")):
    (folder / "program.py").write_text((ONCE if protocol == "csv" else ALIVE).format(extra=extra))
    command = [sys.executable, "-S", "program.py", *(["{a}", "{seed}", "{periods}", "{note}"] * (protocol == "csv"))]
    (folder / "job.toml").write_text(
        f"parameters.a = {a}\ndesign.periods = 3\n[model]\ncommand = {json.dumps(command)}\nprotocol = {protocol!r}\n"
        f"options.note = {json.dumps(str(note))}\n{model}\n"
        f"[study]\nkind = 'simulate'\nruns = {runs}\noutputs = {list(outputs)}\n{study}"
    )
    return folder / "job.toml"


def paths(result):
    return result.tree["scenario_0/simulate"]["runs"].values[:, :, 0, :, 0]


@both
def test_settings_arrive_whole_and_never_pass_through_a_shell(tmp_path, out, client, protocol):
    note = f"a b; touch {tmp_path}/hacked $(id) 'é' = {{seed}} %41"
    job = write_job(tmp_path, protocol, f"assert note == {note!r}", note, a=1 / 3)
    found = paths(run(job, out))
    np.testing.assert_array_equal(found[:, 0], [np.arange(1, 4) * (1 / 3)] * 3)
    assert len(set(found[:, 1, 0])) == 3
    assert 0 < found[:, 1].min() < found[:, 1].max() < 2**31
    assert not (tmp_path / "hacked").exists()
    run(job, tmp_path / "again", client=client)
    assert_same_numbers(out, tmp_path / "again")


def test_a_program_that_is_kept_alive_starts_once_and_may_stop_a_run(tmp_path, out):
    found = paths(run(write_job(tmp_path, "lines", a=2, model='after_stop = "missing"', outputs=["y", "pid"]), out))
    np.testing.assert_array_equal(found[:, 0], [[2, 4, np.nan]] * 3)
    assert len(set(found[:, 1, 0])) == 1


@both
def test_error_output_reaches_the_user_and_the_next_run_starts_afresh(tmp_path, out, protocol):
    seed = "seed" if protocol == "csv" else "int(given['seed'])"
    job = write_job(tmp_path, protocol, f"{seed} % 2 and sys.exit('the market has crashed')", runs=8)
    with pytest.raises(hpcabm.StudyError, match=r"(?s)ended with status 1 .*a = 0.1.*the market has crashed"):
        run(job, out)
    edit(job, "runs = 8", "runs = 8\non_failure = 'skip'")
    seeds = paths(run(job, out))[:, 1, 0]
    assert 0 < np.isnan(seeds).sum() < 8
    assert not np.nansum(seeds % 2)


@both
def test_a_run_past_its_time_limit_is_ended_with_all_that_it_started(tmp_path, out, protocol):
    with pytest.raises(hpcabm.StudyError, match="ran past its time limit of 2 s, which `timeout` sets"):
        run(write_job(tmp_path, protocol, FAMILY, tmp_path / "family", model="timeout = 2"), out)
    *pids, scratch = json.loads((tmp_path / "family").read_text())
    wait_for(lambda: all(map(is_gone, pids)), 10)
    assert not Path(scratch).exists()


@pytest.mark.parametrize("protocol", ["csv", pytest.param("lines", marks=pytest.mark.busy)])
def test_no_child_outlives_a_killed_worker(tmp_path, out, protocol):
    driver = start(
        "run", write_job(tmp_path, protocol, FAMILY, tmp_path / "family", runs=1), "--out", out, "--workers", 1
    )
    wait_for((tmp_path / "family").exists)
    *pids, scratch = json.loads((tmp_path / "family").read_text())
    psutil.Process(pids[0]).parent().kill()
    driver.kill()
    driver.communicate()
    wait_for(lambda: all(map(is_gone, pids)) and not Path(scratch).exists(), 20)


@pytest.mark.parametrize(
    ("protocol", "extra", "message"),
    [
        ("csv", "sys.exit()", "there was none"),
        ("csv", "print('time,y,seed\\n1,many,1'); sys.exit()", "output.csv, line 2: column 'y' holds 'many'"),
        ("csv", "print('time,Z,seed\\n1,1,1'); sys.exit()", "there is no column 'y'"),
        ("csv", "print('time,y,seed\\n1,1,1\\n1,2,1'); sys.exit()", "several rows for one time"),
        ("csv", "print('time,y,seed\\n1,,1\\n2,1,1\\n3,1,1'); sys.exit()", "returned NaN for 'y' in period 1"),
        ("csv", "os.kill(os.getpid(), 9)", "was killed"),
        ("csv", "print('No licence'); sys.exit('Giving up')", "(?s)standard output ends:.No licence.*Giving up"),
        ("lines", "print('No licence'); sys.exit(3)", "(?s)status 3.*standard output ends:.No licence"),
        ("lines", "print('stop')", "answered 'reset' with 'stop'"),
        ("lines", "print('error a is too small')", "a is too small"),
    ],
)
def test_unusable_answers_are_failures_that_say_why(tmp_path, out, protocol, extra, message):
    with pytest.raises(hpcabm.StudyError, match=message):
        run(write_job(tmp_path, protocol, extra), out)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("./nowhere {a} {seed}", "cannot be started. Build or install it"),
        ("echo {a} {sed}", r"no value for \{sed\}. Did you mean 'seed'"),
        ("echo {seed}", "does not pass 'a'"),
        ("echo {a}", "does not pass 'seed'"),
        ("echo {a} {seed} > out.csv", "no shell reads this"),
        ("echo {a} {seed} {inputs}", r"asks for \{inputs\}"),
    ],
)
def test_a_bad_command_is_refused(out, command, message):
    with pytest.raises(hpcabm.InputError, match=message):
        run(hpcabm.Job(model={"command": command}, parameters={"a": 1}, design={"periods": 2}, study="simulate"), out)


def test_a_program_is_given_its_blocks_inputs(out):
    frame = pd.DataFrame({"t": [1, 1, 2, 2], "u": list("abab"), "x": [0.1, 2, 3, 4e-9]})
    model = {"command": [sys.executable, "-c", "import sys; print(open(sys.argv[1]).read())", "{inputs}", "{seed}"]}
    data = {"path": frame, "time": "t", "unit": "u", "inputs": ["x"]}
    found = run(hpcabm.Job(model=model, data=data, study="simulate"), out).tree["scenario_0/simulate"]["runs"]
    assert found.values.ravel().tolist() == frame["x"].tolist()


def test_a_unit_that_a_program_leaves_out_moves_no_other(out):
    model = {"command": [sys.executable, "-c", r"print('time,unit,y\n1,3,30\n1,1,10')", "{seed}"]}
    result = run(hpcabm.Job(model=model, design={"periods": 1, "units": 3}, study="simulate"), out)
    np.testing.assert_array_equal(result.tree["scenario_0/simulate"]["runs"].values.ravel(), [10, np.nan, 30])


def test_an_edited_program_is_refused_and_an_unedited_one_resumes(tmp_path, out):
    job = write_job(tmp_path, "csv")
    run(job, out)
    assert hpcabm.resume(out, workers=0, progress=False).complete
    edit(tmp_path / "program.py", "a * t", "a + t")
    with pytest.raises(hpcabm.InputError, match=r"(?s)The code has changed.*a \+ t"):
        run(job, out)
    with pytest.raises(hpcabm.InputError, match="program's files have changed"):
        hpcabm.resume(out, workers=0, as_stored=True)


@pytest.mark.busy
@pytest.mark.parametrize(("name", "tool"), [("cpp", "c++"), ("java", "java"), ("r", "Rscript")])
def test_a_shipped_example_has_the_expected_path(tmp_path, out, client, name, tool):
    if not shutil.which(tool):
        pytest.skip(f"{tool} is not installed")
    folder = shutil.copytree(ROOT / "jobs/programs", tmp_path / "programs")
    if name == "cpp":
        subprocess.run(["c++", "-O2", "-o", "adoption", "adoption.cpp"], cwd=folder, check=True)
    shares = (
        run(folder / f"{name}.toml", out, client=client)
        .tree["scenario_0/simulate"]["runs"]
        .values.mean(axis=4)[:, 0, 0]
    )
    misses = shares.mean(axis=0) - 0.4 * (1 - 0.6 ** np.arange(1, 9))
    assert (np.abs(misses) < 4 * shares.std(axis=0) / np.sqrt(len(shares))).all()


def test_each_of_a_commands_own_files_is_noted_however_it_is_named(tmp_path):
    for name in "abc":
        (tmp_path / name).mkdir()
        (tmp_path / name / "x.R").write_text(name)
    assert program_files(f"/bin/sh a/x.R {{folder}}/b/x.R {tmp_path}/c/x.R", tmp_path) == {
        "a/x.R": "a",
        "b/x.R": "b",
        f"{tmp_path}/c/x.R": "c",
    }
