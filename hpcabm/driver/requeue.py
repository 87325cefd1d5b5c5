"""Carries a batch driver over its own walltime."""

import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from hpcabm.base.errors import InputError, StudyError
from hpcabm.base.text_files import read_text
from hpcabm.cluster.profile import Profile
from hpcabm.cluster.schedulers import SCHEDULERS, own_job, own_scheduler
from hpcabm.cluster.schedulers.terms import SchedulerError
from hpcabm.cluster.site import Site
from hpcabm.cluster.walltime import age_of, seconds_of
from hpcabm.driver.session import OutOfTime
from hpcabm.store.claim import STALE_SECONDS

FRUITLESS_WALLTIMES = 3


class Requeue:
    """Stops a driver that runs as a batch job before its walltime, and queues its script again.

    The driver asks how much time it has and stops by itself: a batch system's warning signal can come up to a minute
    off, and some have none.
    """

    def __init__(self, script: Path, site: Site, profile: Profile | None) -> None:
        running_under = own_scheduler()
        job = own_job()
        if running_under is None or job is None:
            raise InputError("--resubmit works only inside a batch job. Submit the script, or leave it out.")
        self.job = job
        self.script = script
        self.site = site
        self.profile = profile
        self.scheduler_name = profile.settings.scheduler if profile else running_under
        self.scheduler = SCHEDULERS[self.scheduler_name]
        refusal = self.scheduler.why_not_resubmit(job)
        if refusal:
            raise InputError(refusal)

    def limits(self) -> dict[str, Any]:
        """Return the `deadline` and `patience` of the driver's `Options`."""
        left = self._seconds_left()
        deadline = None
        if left is not None:
            spare = min(max(left / 20, 15), 300)
            deadline = time.monotonic() + left - spare
        # After a node failed, the last driver's claim must first go stale.
        return {"deadline": deadline, "patience": STALE_SECONDS + 30}

    def carry_on(self, error: OutOfTime) -> None:
        """Queue the script again. Everything is saved by now, as it must be: a requeue kills at once."""
        progressed, had_workers = error.args
        fruitless = 0 if progressed else self.site.note().get("fruitless", 0) + 1
        # Workers that are still in the queue deserve patience; workers that finish nothing do not.
        if fruitless and (had_workers or fruitless >= FRUITLESS_WALLTIMES):
            self.site.add_note(fruitless=0)
            advice = (
                "Give the driver more time than one run takes"
                if had_workers
                else "Ask for smaller or shorter worker jobs"
            )
            self._fail(f"No run finished in the driver's whole walltime, so it does not queue itself again. {advice}.")
        self.site.add_note(fruitless=fruitless)
        print("The walltime is near. Work is saved, and the driver queues itself again.", file=sys.stderr, flush=True)
        try:
            self.site.store.write_note("status", {"state": "queued"})
            if not self.scheduler.requeue(self.job):
                if self.scheduler.is_array_task(self.job):
                    raise InputError("It is one task of an array, and the site does not let it be requeued.")
                script = read_text(self.script).content
                self.announce(self._ask(lambda: self.scheduler.submit_again(self.job, script)))
        except (SchedulerError, InputError) as failure:
            self._fail(
                f"The walltime is near and all work is saved, but the driver could not queue itself again. {failure}\n"
                "Submit the study again, and it goes on from here."
            )
        raise SystemExit(0)

    def _seconds_left(self) -> float | None:
        """Some sites keep the queue's commands from their nodes. The profile then tells the walltime."""
        profile = self.profile
        try:
            if profile and profile.allocation:  # Which holds too many cores to wait for an answer.
                return self.scheduler.seconds_left(self.job)
            return self._ask(lambda: self.scheduler.seconds_left(self.job))
        except SchedulerError as error:
            if not profile:
                raise
            walltime = (not profile.allocation and profile.driver.walltime) or profile.settings.walltime
            print(f"{error}\nThe job is taken to have the profile's walltime, {walltime}.", file=sys.stderr, flush=True)
            return (seconds_of(walltime) or 0) - age_of(os.getpid())

    def retire(self) -> None:
        """The job may go on to other work, and must then not be taken for this store's."""
        if (self.site.note().get("driver_job") or [None])[0] == self.job:
            self.site.add_note(driver_job=None)

    def _fail(self, message: str) -> NoReturn:
        self.site.store.write_note("status", {"state": "failed", "message": message})
        self.retire()
        raise StudyError(message) from None

    def announce(self, id_: str) -> None:
        """Note this job as the store's driver, so that `status` and `cancel` find it whatever its name."""
        with suppress(SchedulerError, KeyError):
            name = self.scheduler.look_up([id_])[id_].name
            self.site.add_note(scheduler=self.scheduler_name, driver_job=[id_, name])

    @staticmethod
    def _ask(question: Callable[[], Any]) -> Any:
        for pause in (2, 5, 10, 20, 30, 60, 60):
            try:
                return question()
            except SchedulerError as error:
                if not error.is_outage:
                    raise
                time.sleep(pause)
        return question()
