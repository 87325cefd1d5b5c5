"""Trying a profile with a tiny study, which is submitted just as a real one would be."""

import json
import shlex
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from hpcabm.base.errors import InputError, StudyError
from hpcabm.base.machine import Node, differences
from hpcabm.base.settings import read_toml
from hpcabm.cluster.logs import UNSEEN, Log
from hpcabm.cluster.profile import Profile
from hpcabm.cluster.schedulers.terms import TOO_LARGE, SchedulerError
from hpcabm.cluster.site import Site
from hpcabm.cluster.walltime import clock, seconds_of
from hpcabm.driver.cancel import cancel
from hpcabm.driver.description import Plan
from hpcabm.driver.job import Job
from hpcabm.driver.site_visitor import whole_node
from hpcabm.driver.submit import submit
from hpcabm.report.status import read_status
from hpcabm.report.status_text import jobs_line
from hpcabm.store.store import Store

TRIAL_SECONDS = 15 * 60
"""The walltime of the trial's jobs."""
QUESTIONS = (
    "The batch system takes the request",
    "A driver starts",
    "A worker starts",
    "It sees the store",
    "It reaches the driver",
    "It has the same packages",
)
TAKEN, DRIVER, WORKER, STORE, REACH, PACKAGES = QUESTIONS
SET_UP = "`python` names Python on the nodes. `modules` and `environment` set up what it needs."
MENDS = {
    TAKEN: "Look at `queue`, `account`, `cores`, `memory` and `walltime`. `extra_directives` adds what the site "
    "demands, and `skip_directives` leaves out what it forbids.",
    DRIVER: SET_UP,
    WORKER: SET_UP,
    STORE: "Keep stores on a file system that all nodes share, and name a folder there with --out.",
    REACH: "`driver_interface` and `worker_interface` name the network, and `keys` a folder that all nodes share.",
    PACKAGES: f"Use one installation for all nodes. {SET_UP}",
}


@dataclass(frozen=True)
class Findings:
    passed: list[str]
    failed: str | None = None
    why: str = ""
    remark: str = ""

    def __str__(self) -> str:
        answers = dict.fromkeys(QUESTIONS, "not known") | dict.fromkeys(self.passed, "yes")
        answers |= {self.failed: "NO"} if self.failed else {}
        lines = [f"  {question + ':':<38}{answer}" for question, answer in answers.items()]
        return "\n".join([*lines, *filter(None, [self.remark])])

    @property
    def problem(self) -> str:
        """What went wrong and what mends it, or nothing."""
        return f"{self.why}\nTo mend it: {MENDS[self.failed]}" if self.failed else self.why


def try_profile(profile: Profile, where: Path, minutes: float, say: Callable[[str], None]) -> Findings:
    """Run the trial in a new folder under `where`. That is kept, for its logs, only if a job ran and did not finish."""
    if too_long := _over_a_limit(profile):
        return Findings([], TAKEN, too_long)
    try:
        folder = Path(tempfile.mkdtemp(prefix="hpcabm-trial-", dir=where)).absolute()
    except OSError as error:
        raise InputError(f"{where}: cannot write there ({error.strerror}). Name another folder with --out.") from None
    site = Site(Store(folder / "trial.zarr"))
    small, job = _write_trial(profile, folder)
    try:
        id_ = submit(Plan.of_job(Job.from_file(job)), site.store, small, job=job, accept_model_change=False)
    except InputError as error:
        shutil.rmtree(folder)
        return Findings([], TAKEN, str(error).replace(str(small.path), str(profile.path)))
    say(f"Trying {profile.path} with job {id_}.")
    try:
        status = _wait(site, small, minutes, say)
    finally:
        _take_back(site.store)
    status["message"] = (status["message"] or "").replace(str(small.path), str(profile.path))
    findings = _findings(site, status, minutes)
    if status["complete"] or not (findings.failed or site.store.note("usage")):
        shutil.rmtree(folder, ignore_errors=True)
    return findings


def _take_back(store: Store) -> None:
    try:
        cancel(store)
    except StudyError as error:
        mend = shlex.join(["hpcabm", "cancel", str(store.path)])
        raise StudyError(f"The trial's jobs may still be in the queue. {error}\nTo remove them: {mend}") from None


def _over_a_limit(profile: Profile) -> str | None:
    """The trial's jobs are shorter than real ones, so they cannot show this."""
    settings, driver = profile.settings, profile.driver
    requests = [(settings.queue, settings.walltime)]
    if not profile.allocation:
        requests.append((driver.queue or settings.queue, driver.walltime or settings.walltime))
    with suppress(SchedulerError):
        for queue in profile.scheduler.queues():
            for name, walltime in requests:
                is_meant = queue.name == name if name else queue.is_default
                if is_meant and queue.seconds and (seconds_of(walltime) or 0) > queue.seconds:
                    return f"The queue {queue.name} allows a walltime of {clock(queue.seconds)}, and not {walltime}."
    return None


def _write_trial(profile: Profile, folder: Path) -> tuple[Profile, Path]:
    """Write the profile for one short job of the same size, and the study."""
    tables, _ = read_toml(profile.path)
    settings = profile.settings
    walltimes = [seconds_of(text or "") or TRIAL_SECONDS for text in (settings.walltime, profile.driver.walltime)]
    walltime = clock(min(TRIAL_SECONDS, *walltimes))
    tables |= {"walltime": walltime, "min_jobs": 1, "max_jobs": 1, "keys": str(profile.keys)}
    tables["driver"] = tables.get("driver", {}) | {"walltime": walltime}
    (folder / "profile.toml").write_text(tomli_w.dumps(tables), encoding="utf-8")
    job = {
        "model": {"name": "hpcabm.driver.site_visitor:visit", "options": {"folder": str(folder)}},
        "design": {"periods": 2},
        "study": {"kind": "simulate", "outputs": ["y"], "runs": 1},
    }
    (folder / "trial.toml").write_text(tomli_w.dumps(job), encoding="utf-8")
    return Profile.read(folder / "profile.toml"), folder / "trial.toml"


def _wait(site: Site, profile: Profile, minutes: float, say: Callable[[str], None]) -> dict[str, Any]:
    """Follow the store's notes, and ask the queue only as often as the profile allows."""
    deadline = time.monotonic() + 60 * minutes
    next_query = time.monotonic() + min(profile.settings.poll_seconds, 10)
    told = ""
    while True:
        time.sleep(0.5)
        now = time.monotonic()
        has_ended = site.store.note("status").get("state") not in ("queued", "running") and not site.store.owner()
        if has_ended or now > min(next_query, deadline):
            next_query = now + profile.settings.poll_seconds
            status = read_status(site.store)
            if status["state"] not in ("queued", "running") or now > deadline or _is_too_large(status):
                return status
            waiting = [job for job in status["jobs"] if job["state"] == "waiting"]
            if waiting and jobs_line(waiting) != told:
                say(told := jobs_line(waiting))


def _is_too_large(status: dict[str, Any]) -> bool:
    return any(TOO_LARGE in job["reason"] for job in status["jobs"])


def _findings(site: Site, status: dict[str, Any], minutes: float) -> Findings:
    message = status["message"]
    workers = [Log.read(file) for file in site.logs.glob("worker-*") if file.suffix != ".log" or file.stat().st_size]
    started = [log for log in workers if not log.missed_the_store]
    if status["complete"]:
        return _compare(Node(**json.loads((site.store.path.parent / "node.json").read_bytes())))
    if _is_too_large(status):
        return Findings([], TAKEN, f"A job can never start: {jobs_line(status['jobs'])}.")
    if status["state"] in ("queued", "running"):
        why = f"The trial did not end in {minutes:g} minutes, and was cancelled. {jobs_line(status['jobs'])}"
        passed = [TAKEN, DRIVER] if status["driver"] else [TAKEN]
        return Findings(passed, None, f"{why}\nAllow more with --wait, or try another `queue` or fewer `cores`.")
    if not site.store.note("usage"):  # Which a driver writes once it has begun.
        log = Log.read(site.driver_log)
        why = f"The driver's job did not get to work. {log.explain(site.driver_log, site)}"
        return Findings([TAKEN], STORE if log.missed_the_store else DRIVER, why)
    if "was rejected" in message:
        return Findings([DRIVER], TAKEN, message)
    if not started and UNSEEN in message:
        return Findings([TAKEN, DRIVER], STORE, message)
    if not started:
        is_about_network = any(key in message for key in ("interface", "`keys`"))
        return Findings([TAKEN, DRIVER], REACH if is_about_network else None, message)
    if not any(log.ran_hpcabm for log in started):
        return Findings([TAKEN, DRIVER, STORE], WORKER, message)
    return Findings([TAKEN, DRIVER, STORE, WORKER], REACH, message)


def _compare(there: Node) -> Findings:
    here = whole_node()
    remark = ""
    if here.type != there.type:
        remark = (
            f"The CPU here is {here.type}, and on {there.host} it is {there.type}. "
            "So the last digits of a run may differ between the two. `hpcabm submit` keeps a study off this one."
        )
    if differing := differences(here.software, there.software):
        why = f"The versions here and on {there.host} differ: {differing}."
        return Findings(list(QUESTIONS[:-1]), PACKAGES, why, remark)
    return Findings(list(QUESTIONS), remark=remark)
