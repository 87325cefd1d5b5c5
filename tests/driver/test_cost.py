"""`check` names what it measures, gives the likely cost beside the cap, and does not keep the user waiting for it."""

import re
import subprocess
import sys
import tempfile

import pytest

import hpcabm
from hpcabm.driver.check import check
from hpcabm.driver.cost import about_billing
from hpcabm.driver.description import Plan
from hpcabm.driver.pilot import likely_size
from hpcabm.simulation.stopwatch import Stopwatch, Times
from tests import kinds
from tests.helpers import edit, run, write_job

BURN = "import time\nend = time.process_time() + 0.2\nwhile time.process_time() < end: pass\n"


def noise(params, block, rng):
    return {"y": rng.normal(size=(block.periods, block.units))}


def transient(model=noise, periods=1, **study):
    study = {"kind": "transient", "outputs": ["y"], "delta": 0.1} | study
    return hpcabm.Job(model=model, design={"blocks": 1, "periods": periods}, study=study)


def likely_runs(found):
    return float(re.search(r"likely .* for ([\d,]+) runs?, and at most \d", str(found))[1].replace(",", ""))


@pytest.mark.more
def test_a_delayed_call_does_not_make_the_model_seem_quicker(tmp_path):
    """Calls on the largest block at the centre of the ranges take twice as long. Each of five blocks takes 0.05 s."""
    delay = "time.sleep(0.05 * (params['a'] == 0 and block.periods * block.units > 6))"
    found = hpcabm.check(write_job(tmp_path, extra=delay, model="options.sleep = 0.05"))
    assert float(re.search(r"all blocks takes about (\S+) s", str(found))[1]) >= 5 * 0.05


def test_a_model_that_waits_is_not_said_to_use_the_cpu(tmp_path):
    text = str(hpcabm.check(write_job(tmp_path, model="options.sleep = 0.02")))
    assert "CPU hours" not in text
    assert "Worker time in the model: about" in text and "bills that as core-hours, busy or not" in text
    assert int(re.search(r"computes for (\d+)% of that time", text)[1]) < 50


@pytest.mark.parametrize("is_kept_alive", [False, True])
def test_the_cpu_time_of_a_models_programs_counts(is_kept_alive):
    stopwatch = Stopwatch()
    words = [sys.executable, "-S", "-c", BURN + "print(flush=True)\n__import__('sys').stdin.read()"]
    with stopwatch.timing() as times:
        program = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        program.stdout.readline()
        if not is_kept_alive:
            program.communicate()
    if is_kept_alive:
        program.communicate()
    assert 0.18 <= times.cpu < 0.4


def test_a_model_on_several_cores_is_billed_for_all():
    assert "keeps 4.0 cores busy" in about_billing(Times(wall=1, cpu=4))[0]


@pytest.mark.more
@pytest.mark.parametrize("kind", ["transient", pytest.param("query", marks=pytest.mark.verify), "steady_state"])
def test_the_likely_cost_of_a_small_study_is_what_it_then_takes(kind, tmp_path, out, monkeypatch):
    monkeypatch.setattr("hpcabm.driver.pilot.USUAL_SECONDS", 100)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch := tmp_path / "scratch"))
    scratch.mkdir()
    job = kinds.write_job(kind, tmp_path)
    found = hpcabm.check(job)
    assert not list(scratch.iterdir())
    assert likely_runs(found) == pytest.approx(run(job, out).model_runs, rel=0.1)


@pytest.mark.more
@pytest.mark.parametrize("periods", [1, 100])
def test_the_first_round_alone_tells_the_likely_runs_of_a_large_study(periods, monkeypatch):
    """A mean of standard normals needs (2 x 1.96 / delta)² runs, however many such means there are."""
    monkeypatch.setattr("hpcabm.driver.pilot.USUAL_SECONDS", 0)
    found = hpcabm.check(transient(periods=periods, delta=0.05, block=100 if periods == 1 else 20))
    assert f"judged from {100 if periods == 1 else 20} runs" in str(found)
    assert likely_runs(found) == pytest.approx((2 * 1.96 / 0.05) ** 2, rel=0.4)


@pytest.mark.more
def test_a_slow_model_gets_a_smaller_first_round(monkeypatch):
    monkeypatch.setattr("hpcabm.driver.pilot.USUAL_SECONDS", 0)
    assert likely_size(Plan.of_job(transient()), run_seconds={0: 60.0}).judged_from == 5


@pytest.mark.more
@pytest.mark.parametrize(
    ("kind", "old", "new"),
    [
        ("sensitivity", "max_runs = 240", "max_runs = 20_000, delta = 0.3"),
        ("predict", "max_runs = 120", "max_runs = 5120, seen = 0"),
        ("transient", "delta = 0.3", "delta = 0.3, paired = true"),
        pytest.param("estimate", "replicates = 20", "replicates = 20", marks=pytest.mark.verify),
    ],
)
def test_every_other_open_size_has_a_likely_cost_beside_its_cap(kind, old, new, tmp_path, out):
    job = kinds.write_job(kind, tmp_path)
    edit(job, old, new)
    found = hpcabm.check(job)
    assert "The size is open" in str(found)
    assert 0.5 < likely_runs(found) / run(job, out).model_runs < 2


def test_where_the_first_round_is_too_long_no_likely_cost_is_made_up(tmp_path, monkeypatch):
    monkeypatch.setattr("hpcabm.driver.pilot.MOST_SECONDS", 0)
    job = kinds.write_job("sensitivity", tmp_path)
    edit(job, "max_runs = 240", "max_runs = 20_000, delta = 0.3")
    text = str(hpcabm.check(job))
    assert re.search(r"in the model: at least .*, and at most", text) and "too long to make here" in text


def test_a_failure_in_the_first_rounds_is_a_problem():
    def rarely_failing(params, block, rng):
        calls.append(None)
        assert len(calls) < 15, "the tenth run"
        return noise(params, block, rng)

    calls = []
    with pytest.raises(hpcabm.InputError, match="the tenth run"):
        hpcabm.check(transient(rarely_failing))


def test_the_cost_of_a_slow_model_is_told_after_its_first_run(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("hpcabm.driver.check.SLOW_SECONDS", 0)
    job = write_job(tmp_path, extra="print('a call', file=sys.stderr)")
    said = []
    found = check(Plan.of_job(hpcabm.Job.from_file(job)), say=lambda line: said.append((line, capsys.readouterr().err)))
    assert [line for line, _ in said] == found.lines
    assert said[0][0].startswith("Data") and said[0][1] == ""
    before, _, after = "".join(err for _, err in said).partition("Worker time in the model: about")
    assert before.count("a call") == 1 and after.count("a call") > 4
