"""The core-hours that a store's batch jobs have held, over all its drivers."""

import time

from hpcabm.base.errors import StudyError
from hpcabm.cluster.profile import Profile
from hpcabm.store.store import Store


class Meter:
    def __init__(self, store: Store, profile: Profile) -> None:
        self.store, self.profile = store, profile
        self.hours = float(store.note("usage").get("core_hours", 0.0))
        self.last = self.saved = time.monotonic()

    def charge(self, cores: int, seconds: float = 0.0) -> None:
        """Add `cores` for the time since the last call, and `seconds` of one core besides."""
        now = time.monotonic()
        self.hours += (cores * (now - self.last) + seconds) / 3600
        self.last = now
        if now > self.saved + 2:
            self.save()

    def check(self) -> None:
        cap = self.profile.settings.max_core_hours
        if cap is not None and self.hours >= cap:
            raise StudyError(
                f"The study has used {self.hours:.3g} core-hours, and the cap is {cap:g}. "
                f"Raise max_core_hours in {self.profile.path} to go on."
            )

    def save(self) -> None:
        self.saved = time.monotonic()
        self.store.write_note("usage", {"core_hours": self.hours})
