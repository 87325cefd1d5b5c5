"""Progress: a bar or plain lines on standard error, and a note in the store for `status`."""

import os
import shlex
import sys
import threading
import time
import traceback
from contextlib import ExitStack, suppress
from importlib.util import find_spec
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn
from rich.table import Column

from hpcabm.cluster.dashboard import Directions
from hpcabm.cluster.links import kept_link, remove_link
from hpcabm.cluster.schedulers import own_job
from hpcabm.cluster.site import Site
from hpcabm.driver.forecast import Forecast, Forecaster
from hpcabm.engine.engine import Tally
from hpcabm.engine.work import RUN
from hpcabm.report.progress import percent, progress_line
from hpcabm.report.status_text import dashboard_lines, jobs_line
from hpcabm.simulation.trials import TRIAL
from hpcabm.store.store import Store

DRAW_SECONDS = 0.25
THRIFT = 50
"""With thousands of scenarios a forecast takes time, and gets no more than one part in so many."""
NOTE_SECONDS = 2.0
LINE_SECONDS = 15.0
REACHED = "reached"
"""The note that hands the share that is done to the next driver."""

SHOWING = threading.RLock()
# A model may fork this process, and the copy must not inherit a stream that another thread has locked.
os.register_at_fork(before=SHOWING.acquire, after_in_parent=SHOWING.release, after_in_child=SHOWING.release)


class Monitor:
    """It has a thread of its own, so that it goes on while the driver runs a model or decides on a round.

    Args:
        names: Those of the scenarios and their candidates, each at its index.
    """

    def __init__(self, store: Store, forecaster: Forecaster, names: list[str], *, show: bool) -> None:
        self.store, self.forecaster, self.names = store, forecaster, names
        self.console = Console(stderr=True, quiet=not show, markup=False, highlight=False, soft_wrap=True)
        # In a notebook, Rich draws the bar in a widget.
        self.has_bar = self.console.is_terminal or (self.console.is_jupyter and bool(find_spec("ipywidgets")))
        self.bar: Progress | None = None
        self.started = time.monotonic()
        self.next_draw = self.next_note = 0.0
        self.next_line = self.started + LINE_SECONDS / 3
        self.note: dict[str, Any] = {"state": "running", "job": own_job()}
        self.tally: Tally | None = None
        self.details: dict[str, Any] = {}
        self.errand: tuple[str, float] | None = ("opening the store", self.started)
        """What the driver does while no task is out, and since when."""
        self.reached = percent(forecaster.share)
        self.until = ""
        self.trouble: str | None = None
        self.stack = ExitStack()
        self.closed = threading.Event()
        self.driver = threading.get_ident()
        remove_link(Site(store))
        store.write_note("status", self.note)
        threading.Thread(target=self._keep_showing, name="hpcabm-progress", daemon=True).start()

    def say(self, message: str) -> None:
        with SHOWING:
            self.console.print(message)

    def point_to(self, directions: Directions | None) -> None:
        if directions is None:
            return
        file = self.stack.enter_context(kept_link(Site(self.store), directions))
        with SHOWING:
            self.note["link_file"] = str(file)
            self.store.write_note("status", self.note)
        # Not Rich's `is_terminal`, which FORCE_COLOR makes true of a log. A notebook saves its output, as a log does.
        if self.console.file.isatty() and not self.console.is_jupyter:
            link = directions.link
        else:
            link = f"{directions.server}/... (for the whole link: hpcabm status {shlex.quote(str(self.store))})"
        for line in dashboard_lines(link, directions.tunnel):
            self.say(line)

    def turn_to(self, errand: str) -> None:
        """Name what the driver does until the engine's next `update`."""
        self.errand = (errand, time.monotonic())

    def update(self, tally: Tally, details: dict[str, Any]) -> None:
        self.tally, self.details, self.errand = tally, details, None
        self._show_if_due()  # A model that holds the GIL may leave the thread no turn.

    def close(self, state: str, message: str | None = None) -> None:
        with SHOWING:
            self.closed.set()
            self.stack.close()
            ended = {"state": state, "message": message, "runs_left": self.note.get("runs_left")}
            self.store.write_note("status", ended)
            if state == "complete" and self.store.note(REACHED):
                self.store.write_note(REACHED, {})
            if self.bar:
                self.bar.stop()

    def _keep_showing(self) -> None:
        while not self.closed.wait(DRAW_SECONDS):
            if not (self.console.is_terminal and _is_in_debugger(self.driver)):  # The bar would wipe out its prompt.
                with suppress(OSError):  # The terminal may be gone.
                    self._show_if_due()

    def _show_if_due(self) -> None:
        if time.monotonic() < self.next_draw:
            return
        with SHOWING:
            now = time.monotonic()
            if now >= self.next_draw and not self.closed.is_set():
                self._show(now)

    def _show(self, now: float) -> None:
        tally, cpu = self.tally, time.thread_time()
        forecast = self.forecaster.foresee(tally, now) if tally else Forecast(self.forecaster.share or None)
        self.next_draw = now + max(0.9 * DRAW_SECONDS, THRIFT * (time.thread_time() - cpu))
        self.note |= self._describe(tally or Tally(), forecast, now)
        share = forecast.share
        if share and percent(share) != self.reached:  # Before it is shown, so that no later driver shows less.
            self.reached = percent(share)
            self.store.write_note(REACHED, {"share": share})
        is_line_due = not self.has_bar and now >= self.next_line
        if now >= self.next_note or is_line_due:  # So that `status` is never behind the log.
            self.next_note = now + NOTE_SECONDS
            self.store.write_note("status", self.note)
        if (trouble := self.details.get("trouble")) and trouble != self.trouble:
            self.say(trouble)
        self.trouble = trouble
        if forecast.until and not self.until:
            self.until = forecast.until
            self.say(f"The study's size is open: it goes on until {self.until}.")
        text = progress_line(self.note)
        done = percent(share) if share else ""
        if self.has_bar:
            self._draw(share, done, text)
        elif is_line_due:  # A log file gets fewer lines as the study grows long.
            self.next_line = now + min(max(LINE_SECONDS, (now - self.started) / 10), 600)
            self.say(f"{done:>4}  {text}")

    def _describe(self, tally: Tally, forecast: Forecast, now: float) -> dict[str, Any]:
        """Return what a status tells of a running study."""
        errand = self.errand
        running = 0 if errand else tally.running
        if errand:
            stage, since = errand
        elif tally.slots:
            stage, since = "trial runs" if tally.unit == TRIAL else tally.stage, tally.quiet_since
        else:
            jobs = self.details.get("jobs")
            stage, since = "waiting for workers" + (f": {jobs_line(jobs)}" if jobs else ""), now
        is_whole = not (forecast.until or forecast.then)
        return {
            "time": time.time(),
            "workers": tally.slots,
            "runs_per_second": forecast.runs_per_second,
            "seconds_left": forecast.seconds if is_whole else None,
            "runs_left": max(tally.left, 0) if self.tally and tally.unit == RUN else None,
            "progress": {
                "share": forecast.share,
                "stage": stage,
                "stage_seconds": max(now - tally.begun, 0) if running else None,
                "stage_seconds_left": forecast.stage_seconds,
                "until": forecast.until,
                "then": forecast.then,
                "likely_runs": forecast.likely_runs,
                "likely_seconds_left": forecast.seconds,
                "running": running,
                "scenario": self.names[tally.family] if running else "",
                "quiet_seconds": max(now - since, 0),
            },
            **self.details,
        }

    def _draw(self, share: float | None, done: str, text: str) -> None:
        if self.bar is None:
            self.bar = Progress(
                BarColumn(16),
                TextColumn("{task.fields[done]:>4}"),
                TextColumn("{task.description}", markup=False, table_column=Column(overflow="fold")),
                console=self.console,
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self.bar.add_task(text, total=None, done=done)
            self.bar.start()
        total = 1.0 if share else None  # Without one, the bar pulses.
        self.bar.update(
            self.bar.task_ids[0], total=total, completed=share or 0, description=text, done=done, refresh=True
        )


def _is_in_debugger(thread: int) -> bool:
    innermost = sys._current_frames().get(thread)
    frames = traceback.walk_stack(innermost) if innermost else ()
    return any(frame.f_globals.get("__name__") == "bdb" and frame.f_code.co_name != "run" for frame, _ in frames)
