"""A profile: what to ask of a site's batch system."""

import os
import sys
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, create_model

from hpcabm.base.errors import SettingError, count
from hpcabm.base.files import expand
from hpcabm.base.settings import Settings, read_toml
from hpcabm.cluster.schedulers import SCHEDULERS
from hpcabm.cluster.schedulers.allocations import Allocation
from hpcabm.cluster.schedulers.base import Scheduler
from hpcabm.cluster.walltime import seconds_of

# What goes into a directive cannot be quoted, so it is held to characters that need no quotes.
WORD = r"^[A-Za-z0-9_][A-Za-z0-9_.,@:/+-]*$"
Word = Annotated[str, Field(pattern=WORD)]
Line = Annotated[str, Field(pattern=r"^[^\r\n]+$")]
Walltime = Annotated[str, Field(pattern=r"^(\d+-)?\d+:[0-5]\d:[0-5]\d$")]
Memory = Annotated[str, Field(pattern=r"^\d+(\.\d+)? ?[MGT](i?B)?$")]
KEYS = "~/.hpcabm/keys"
_NAME, _TIME = "a name without spaces", 'hours, minutes and seconds in quotes, such as "04:00:00"'
_SIZE, _LINES = 'a size such as "16GB"', "a list of single lines"


class DriverSettings(Settings):
    queue: Word | None = Field(None, description=_NAME)
    memory: Memory = Field("4GB", description=_SIZE)
    walltime: Walltime | None = Field(None, description=_TIME)
    extra_directives: list[Line] | None = Field(None, description=_LINES)


class DashboardSettings(Settings):
    enabled: bool = True
    host: Annotated[str, Field(pattern=r"^[\w.-]+$")] = Field("127.0.0.1", description="an address to listen on")
    port: int = Field(0, ge=0, le=65535)
    login: Word | None = Field(None, description="the login node, as you name it to ssh")
    proxy: Line | None = Field(None, description="a web address with {host} and {port} in it")

    @property
    def is_loopback(self) -> bool:
        return self.host == "localhost" or self.host.startswith("127.")


class ProfileSettings(Settings):
    scheduler: str
    """A name in `SCHEDULERS`, which `Profile.read` checks."""
    mode: Literal["jobs", "allocation"] = "jobs"
    queue: Word | None = Field(None, description=_NAME)
    account: Word | None = Field(None, description=_NAME)
    cores: int = Field(ge=1, description="the cores of one worker job, 1 or more")
    memory: Memory = Field(description=_SIZE)
    walltime: Walltime = Field(description=_TIME)
    min_jobs: int = Field(1, ge=1)
    max_jobs: int = Field(1, ge=1)
    nodes: int = Field(1, ge=1)
    idle_seconds: float = Field(60.0, ge=0)
    poll_seconds: float = Field(60.0, ge=1, le=3600, description="the seconds between two queries of the queue")
    arrays: bool = True
    parallel_environment: Word = Field("smp", description=_NAME)
    max_core_hours: float | None = Field(None, gt=0)
    modules: list[Line] = Field([], description="a list of module names")
    environment: list[str] = Field([], description="a list of shell lines")
    python: Line = Field(sys.executable, description="the path of Python on the compute nodes")
    extra_directives: list[Line] = Field([], description=_LINES)
    skip_directives: list[Line] = Field([], description=_LINES)
    driver_interface: Word | None = Field(None, description=_NAME)
    worker_interface: Word | None = Field(None, description=_NAME)
    tls: bool = True
    keys: Line = Field(KEYS, description="a folder that all nodes share")
    driver: Any = Field({})
    dashboard: Any = Field({})


@dataclass(frozen=True)
class Profile:
    path: Path
    settings: ProfileSettings
    driver: DriverSettings
    dashboard: DashboardSettings

    @classmethod
    def read(cls, path: Path) -> "Profile":
        """Read and check a profile. This asks nothing of the batch system, and does not import Dask."""
        tables, origin = read_toml(expand(path))
        with origin.locating():
            settings = _settings_class(tuple(SCHEDULERS)).parse(tables)
            driver = DriverSettings.parse(settings.driver, "driver")
            dashboard = DashboardSettings.parse(settings.dashboard, "dashboard")
            _check(settings, driver, dashboard)
            settings = settings.model_copy(update={key: _expanded(settings, key) for key in ("keys", "python")})
        return cls(expand(path).absolute(), settings, driver, dashboard)

    @property
    def scheduler(self) -> Scheduler:
        return SCHEDULERS[self.settings.scheduler]

    @property
    def allocation(self) -> Allocation | None:
        """How the tasks of the one job are started, or `None` if workers are jobs of their own."""
        return self.scheduler.allocation if self.settings.mode == "allocation" else None

    @property
    def keys(self) -> Path:
        return self.path.parent / self.settings.keys

    def without_dashboard(self) -> "Profile":
        return replace(self, dashboard=self.dashboard.model_copy(update={"enabled": False}))


@cache
def _settings_class(schedulers: tuple[str, ...]) -> type[ProfileSettings]:
    """Return `ProfileSettings` with these names as the choices for `scheduler`."""
    choices: Any = Literal[schedulers]
    field = Field(description=" or ".join(f'"{name}"' for name in schedulers))
    return create_model("ProfileSettings", __base__=ProfileSettings, scheduler=(choices, field))


def _expanded(settings: ProfileSettings, key: str) -> str:
    path = str(expand(os.path.expandvars(getattr(settings, key))))
    if path.startswith("~") or "$" in path:
        raise SettingError((key,), f"{path} names a user or variable that is not known here. Give the full path.")
    return path


def _check(settings: ProfileSettings, driver: DriverSettings, dashboard: DashboardSettings) -> None:
    if settings.min_jobs > settings.max_jobs:
        raise SettingError(("min_jobs",), f"this is more than max_jobs = {settings.max_jobs}. Raise that one.")
    for key, walltime in ((("walltime",), settings.walltime), (("driver", "walltime"), driver.walltime)):
        if walltime and (seconds_of(walltime) or 0) < 60:
            raise SettingError(key, 'a job needs a minute at least. Give hours first, as in "04:00:00".')
    scheduler = SCHEDULERS[settings.scheduler]
    _check_directives(scheduler, ("extra_directives",), settings.extra_directives)
    _check_directives(scheduler, ("driver", "extra_directives"), driver.extra_directives or [])
    if settings.mode == "allocation":
        if scheduler.allocation is None:
            launchers = [
                f"{other.title}'s {other.allocation.launcher}" for other in SCHEDULERS.values() if other.allocation
            ]
            problem = f'an allocation needs {" or ".join(launchers)}. Under {scheduler.title}, use mode = "jobs".'
            raise SettingError(("mode",), problem)
        taken = scheduler.allocation.own_cores
        if settings.nodes * settings.cores <= taken:
            raise SettingError(
                ("cores",), f"the driver takes {count(taken, 'core')}. Ask for {taken + 1} or more in all."
            )
    elif settings.nodes > 1:
        raise SettingError(("nodes",), 'each worker job has one node. Raise max_jobs, or set mode = "allocation".')
    if dashboard.proxy and dashboard.is_loopback:
        raise SettingError(("dashboard", "proxy"), 'a proxy cannot reach loopback. Also set host = "0.0.0.0".')


def _check_directives(scheduler: Scheduler, key: tuple[str, ...], lines: list[str]) -> None:
    for line in lines:
        if any(word.startswith(tuple(scheduler.reserved_options)) for word in line.split()):
            problem = f"hpcabm names and tracks its own jobs, so remove {line!r}."
            raise SettingError(key, f"{problem} {scheduler.reserved_advice}".strip())
