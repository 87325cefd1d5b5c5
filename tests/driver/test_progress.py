"""Progress names the stage, never goes back, counts cost, and gives no time that it cannot stand behind."""

import bdb
import re
import signal
import sys
import threading
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest

import hpcabm
from hpcabm.driver import forecast, progress
from hpcabm.driver.forecast import Forecaster
from hpcabm.engine.engine import MOST_SAMPLED, Tally
from hpcabm.engine.pace import Kind
from hpcabm.engine.work import RUN
from hpcabm.report.progress import progress_line, read_progress
from hpcabm.simulation.budget import Budget
from hpcabm.simulation.outlook import Outlook
from hpcabm.store.store import Store
from tests import kinds
from tests.helpers import edit, run, start, wait_for

SLEEPER = """
import os, time

def simulate(params, block, rng):
    with open(params["log"], "a") as log:
        log.write(f"{params['sleep']}\\n")
    while os.path.getsize(params["log"]) > int(os.readlink(params["gate"])):
        time.sleep(0.01)
    time.sleep(params["sleep"])
    return {"y": rng.normal(size=(block.periods, block.units))}
"""


class Sleeper:
    """A job whose model logs its runs, and waits once that log is longer than is allowed."""

    def __init__(self, folder, sleeps, study):
        self.job, self.log, self.gate = (folder / name for name in ("job.toml", "calls.log", "gate"))
        (folder / "model.py").write_text(SLEEPER)
        self.job.write_text(
            f'model = {{ name = "model.py:simulate", options = {{ log = "{self.log}", gate = "{self.gate}" }} }}\n'
            f'parameters.sleep = 0\nvary."parameters.sleep" = {sleeps}\ndesign = {{ blocks = 1, periods = 2 }}\n'
            f'study = {{ outputs = ["y"], {study} }}\n'
        )
        self.allow(10**9)

    def allow(self, characters):
        (link := self.gate.with_name("next")).symlink_to(str(characters))
        link.replace(self.gate)

    def sleeps(self):
        return [float(line) for line in self.log.read_text().split()] if self.log.exists() else []


@pytest.fixture
def notes(monkeypatch):
    """Every status that a driver in this process notes, which it then does at each step."""
    seen, write_note = [], Store.write_note

    def noting(store, name, note):
        if name == "status" and "progress" in note:
            seen.append(dict(note))
        write_note(store, name, note)

    monkeypatch.setattr(Store, "write_note", noting)
    for name, value in {"DRAW_SECONDS": 0.005, "NOTE_SECONDS": 0, "LINE_SECONDS": 0, "THRIFT": 0}.items():
        monkeypatch.setattr(progress, name, value)
    return seen


def shares(notes):
    return [note["progress"]["share"] or 0 for note in notes]


def percents(text):
    return [int(number) for number in re.findall(r"^ *(\d+)%", text, re.MULTILINE)]


# Whole studies

MARKS = dict.fromkeys(("query", "transient", "steady_state", "regression", "monte_carlo"), pytest.mark.more)


@pytest.mark.parametrize("kind", [pytest.param(kind, marks=MARKS.get(kind, pytest.mark.verify)) for kind in kinds.JOBS])
def test_no_kind_of_study_goes_back_and_each_names_its_stages(kind, tmp_path, out, notes):
    result = run(kinds.write_job(kind, tmp_path), out)
    assert shares(notes) == sorted(shares(notes))
    assert shares(notes)[-1] < 1
    tables = {name for scenario in result.tree.children.values() for name in scenario.children}
    named = {note["progress"]["stage"] for note in notes if note["progress"]["running"]} - {"trial runs"}
    assert named and all(any(table.startswith(stage) for table in tables) for stage in named), (named, tables)
    is_open = kind in ("estimate", "transient", "query", "steady_state")
    assert any(note["progress"]["until"] for note in notes) == is_open


@pytest.mark.more
def test_the_log_of_a_study_in_rounds_never_goes_back_and_says_that_its_size_is_open(tmp_path, out, notes, capsys):
    study = Sleeper(tmp_path, [0.002], 'kind = "transient", delta = 0.2')
    made = run(study.job, out, progress=True).model_runs
    log = capsys.readouterr().err
    assert len(set(percents(log))) > 2 and percents(log) == sorted(percents(log))
    assert log.count("The study's size is open: it goes on until its intervals are narrow enough.") == 1
    assert re.search(r"%  transient: .*size open, likely [\d,]+ runs in all", log)
    assert {note["seconds_left"] for note in notes} == {None}
    assert notes[-1]["progress"]["likely_runs"] in (None, pytest.approx(made, rel=0.1))


@pytest.mark.more
def test_a_slow_scenario_is_timed_ahead_of_its_turn_and_counts_by_its_cost(tmp_path, out, notes, monkeypatch):
    study = Sleeper(tmp_path, [0, 0.001, 0.04], 'kind = "simulate", runs = 60')
    shown = []
    monkeypatch.setattr(progress, "progress_line", lambda note: shown.append((note["progress"], study.sleeps())) or "")
    run(study.job, out)
    sleeps = study.sleeps()
    assert sleeps[3:].index(0.04) < 60
    # While most slow runs are to come, two thirds of all runs may be done, but not of their cost.
    early = [now["share"] for now, made in shown if now["share"] and made.count(0.04) < 20]
    assert early and max(early) < 0.6


@pytest.mark.more
def test_a_resumed_study_goes_on_from_the_share_that_it_showed_and_an_extended_one_starts_anew(tmp_path, out, notes):
    study = Sleeper(tmp_path, [0.004], 'kind = "simulate", runs = 600')
    study.allow(6 * 500)
    driver = start("run", study.job, "--out", out, "--workers", 0)
    try:
        wait_for(lambda: len(study.sleeps()) > 500)
        shown = wait_for(lambda: (Store(out).note("status").get("progress") or {}).get("share"))
    finally:
        driver.send_signal(signal.SIGKILL)
        driver.communicate()
    study.allow(10**9)
    run(study.job, out)
    assert int(100 * shares(notes)[0]) >= int(100 * shown) and shares(notes)[0] > 0
    assert shares(notes) == sorted(shares(notes))
    notes.clear()
    edit(study.job, "runs = 600", "runs = 700")
    run(study.job, out)
    assert shares(notes)[0] == 0


def test_a_long_run_in_the_drivers_own_process_shows_that_it_is_alive(tmp_path, out, notes, monkeypatch, capsys):
    monkeypatch.setattr("hpcabm.report.progress.QUIET_SECONDS", 0.05)
    study = Sleeper(tmp_path, [0, 1e-9], 'kind = "simulate", runs = 4')
    study.allow(0)

    def release():
        try:
            wait_for(lambda: study.sleeps() and notes and notes[-1]["progress"]["quiet_seconds"] > 0.5, 30)
        finally:
            study.allow(10**9)

    threading.Thread(target=release).start()
    run(study.job, out, progress=True)
    assert re.search(r"trial runs: 1 task running \(with sleep 0\), no result for \d+ s", capsys.readouterr().err)


@pytest.mark.more
@pytest.mark.parametrize("in_process", [True, pytest.param(False, marks=pytest.mark.verify)])
def test_the_time_left_is_withdrawn_while_nothing_finishes(tmp_path, out, notes, monkeypatch, request, in_process):
    monkeypatch.setattr(forecast, "PATIENCE_SECONDS", 0)
    monkeypatch.setattr(forecast, "LEAST_SECONDS", 0.1)
    monkeypatch.setattr("hpcabm.engine.packing.target_seconds", lambda slots: 0.05)
    study = Sleeper(tmp_path, [0.005], 'kind = "simulate", runs = 10_000')
    study.allow(6 * 250)
    held = []

    def look_and_stop():
        try:
            wait_for(lambda: len(study.sleeps()) > 250)
            wait_for(lambda: notes[-1]["seconds_left"] is None and notes[-1]["progress"]["quiet_seconds"] > 0.3, 30)
            held.append(notes[-1])
        finally:
            signal.raise_signal(signal.SIGINT)
            study.allow(10**9)

    options = {} if in_process else {"client": request.getfixturevalue("client")}
    threading.Thread(target=look_and_stop).start()
    with pytest.raises(KeyboardInterrupt):
        run(study.job, out, **options)
    assert any(note["seconds_left"] for note in notes)
    assert "left" not in progress_line(held[0]) and "running" in progress_line(held[0])
    assert held[0]["runs_per_second"] is None


def test_a_driver_that_has_fallen_silent_vouches_for_no_time(tmp_path, out, notes):
    run(hpcabm.Job.from_file(Sleeper(tmp_path, [0], 'kind = "simulate", runs = 4').job), out)
    store = Store(out)
    note = notes[-1] | {"seconds_left": 37.0, "time": time.time()}
    assert "37 s left" in progress_line(note | read_progress(note, store))
    note["time"] -= 300
    store.write_note("status", note)
    status = note | read_progress(note, store)
    assert status["seconds_left"] is None
    assert re.fullmatch(r".*: no word from the driver for 5 min \d+ s", progress_line(status))
    threading.Timer(0.3, store.write_note, ["status", note | {"time": note["time"] + 2}]).start()
    assert "37 s left" in progress_line(note | read_progress(note, store))  # Its clock is only behind.


def test_a_notebook_without_widgets_gets_the_lines_of_a_log(tmp_path, out, notes, monkeypatch, recwarn):
    shown = []
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    monkeypatch.setattr("rich.jupyter.display", lambda segments, text: shown.append(text))
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    run(Sleeper(tmp_path, [0, 1e-9], 'kind = "simulate", runs = 4').job, out, progress=True)
    assert any("trial runs" in line for line in shown)
    assert not [warning for warning in recwarn if "ipywidgets" in str(warning.message)]


def test_the_bar_leaves_a_debuggers_prompt_alone():
    class Prompt(bdb.Bdb):
        def user_line(self, frame):
            seen.append(progress._is_in_debugger(threading.get_ident()))
            self.set_continue()

    seen = []
    Prompt().run(
        "seen.append(probe())", {"seen": seen, "probe": lambda: progress._is_in_debugger(threading.get_ident())}
    )
    assert seen == [True, False]


# The arithmetic, on a clock of the test's own


class Workers:
    """Workers that each take one run at a time, in step."""

    def __init__(self, slots, runs, outlook=None):
        self.tally = Tally(slots=slots, running=slots, left=sum(runs))
        self.now = 0.0
        scenarios = [SimpleNamespace(runnable=[SimpleNamespace(index=index)]) for index in range(len(runs))]
        self.simulators = [
            SimpleNamespace(scenario=own, budget=Budget(1e9, {"runs": size}), outlook=replace(outlook or Outlook(size)))
            for own, size in zip(scenarios, runs, strict=True)
        ]
        for family, size in enumerate(runs):
            self.tally.paces[Kind(RUN, family)].left = size
        self.forecaster = Forecaster(self.simulators)
        self.wait(0)

    def wait(self, seconds):
        self.now += seconds
        return self.forecaster.foresee(self.tally, self.now)

    def finish(self, family, seconds, times=1):
        tally, pace = self.tally, self.tally.paces[Kind(RUN, family)]
        for _ in range(times):
            for _ in range(tally.slots):
                pace.left -= 1
                pace.measure(1, seconds)
            tally.left -= tally.slots
            tally.done += tally.slots
            tally.tasks += tally.slots
            tally.busy_seconds += tally.slots * seconds
            tally.last_seconds = tally.longest_seconds = seconds
            tally.quiet_since = tally.last_sent = self.now + seconds
            found = self.wait(seconds)
        return found


def test_no_share_and_no_time_are_given_until_every_scenario_is_timed():
    workers = Workers(2, [100, 100])
    found = workers.finish(0, 1.0, times=10)
    assert (found.share, found.seconds, found.stage_seconds) == (None, None, None)
    found = workers.finish(1, 9.0, times=2)
    assert found.seconds == pytest.approx((80 * 1 + 96 * 9) / 2)
    assert found.share == pytest.approx((20 * 1 + 4 * 9) / 1000)


def test_among_very_many_scenarios_a_sample_stands_for_the_others():
    workers = Workers(4, [8] * 200)
    for family in range(MOST_SAMPLED):
        found = workers.finish(family, 1.0)
    assert found.seconds == pytest.approx(1600 / 4 - MOST_SAMPLED)


def test_runs_that_are_not_laid_out_yet_count_and_a_study_that_grows_does_not_go_back():
    workers = Workers(1, [20], Outlook(100, until="it is precise"))
    found = workers.finish(0, 1.0, times=10)
    assert (found.stage_seconds, found.seconds, found.share) == pytest.approx((10, 90, 0.1))
    workers.simulators[0].outlook.runs = 1000
    later = workers.finish(0, 1.0)
    assert (later.seconds, later.likely_runs) == pytest.approx((989, 1000))
    assert later.share == pytest.approx(0.1 + 0.9 / 990)


def test_a_run_that_goes_on_until_it_settles_has_no_time_left():
    workers = Workers(1, [100], Outlook(None, until="it settles", is_blind=True))
    found = workers.finish(0, 1.0, times=10)
    assert (found.share, found.stage_seconds) == (None, None)


def test_hours_without_a_result_are_no_stall_if_runs_take_hours():
    workers = Workers(5000, [50_000])
    assert workers.finish(0, 3600.0).seconds is None
    assert workers.finish(0, 3600.0).seconds == pytest.approx(8 * 3600)
    assert workers.wait(1800).seconds == pytest.approx(7.5 * 3600)
    assert workers.wait(3 * 3600).seconds is None
