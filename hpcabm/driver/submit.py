"""Handing a study to the batch system, and taking it back."""

import shlex
from pathlib import Path

from hpcabm.base.errors import InputError
from hpcabm.cluster.links import remove_link
from hpcabm.cluster.meter import Meter
from hpcabm.cluster.profile import Profile
from hpcabm.cluster.schedulers.terms import SchedulerError
from hpcabm.cluster.scripts import driver_script, worker_script
from hpcabm.cluster.site import Site
from hpcabm.cluster.submitter import uses_arrays
from hpcabm.driver.description import Plan
from hpcabm.driver.opening import claimed, open_study
from hpcabm.store.store import Store


def scripts(profile: Profile, store: Store) -> dict[str, str]:
    """Return the scripts that `submit` and its driver would submit, by role. An allocation has no worker script."""
    site = Site(store)
    found = {"driver": driver_script(profile, site)}
    if profile.settings.mode == "jobs":
        address = f"{'tls' if profile.settings.tls else 'tcp'}://DRIVER:PORT"
        found["worker"] = worker_script(
            profile, site, "NAME", address, profile.settings.max_jobs if uses_arrays(profile) else 1
        )
    return found


def submit(plan: Plan, store: Store, profile: Profile, *, job: Path, accept_model_change: bool) -> str:
    """Put the job, data and model into the store now, queue a driver for it, and return the driver's id."""
    site = Site(store)
    script = scripts(profile, store)["driver"]
    with claimed(plan, store):
        for other in site.queued():
            if site.role(other) == "driver":
                old_path = site.moved_from()
                mend = f"It will look for the store at {old_path}, so" if old_path else "Wait, or"
                raise InputError(
                    f"{store} already has a driver in the queue, job {other.id}. {mend} `hpcabm cancel` it."
                )
        Meter(store, profile).check()
        open_study(plan, store, accept_model_change)
        again = ["hpcabm", "submit", job.absolute(), "--cluster", profile.path, "--out", store.path]
        site.add_note(scheduler=profile.settings.scheduler, again=shlex.join(map(str, again)))
        try:
            id_ = site.submit_driver(profile, script)
        except SchedulerError as error:
            passing = error.is_outage or error.is_full
            advice = "Submit again later." if passing else f"Mend the request in {profile.path}."
            raise InputError(f"The driver's job was rejected. {error}\n{advice}") from None
        remove_link(site)
        store.write_note("status", {"state": "queued"})
    return id_
