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
    """The queue of the driver's job, which has one core. Default: that of the workers."""
    memory: Memory = Field("4GB", description=_SIZE)
    """The memory of the driver's job."""
    walltime: Walltime | None = Field(None, description=_TIME)
    """The time limit of the driver's job. Near it, the driver saves and queues itself again. Default: that of the
    workers."""
    extra_directives: list[Line] | None = Field(None, description=_LINES)
    """Further directives for the driver's job. Default: those of the workers."""


class DashboardSettings(Settings):
    enabled: bool = True
    """Whether to serve a dashboard."""
    host: Annotated[str, Field(pattern=r"^[\w.-]+$")] = Field("127.0.0.1", description="an address to listen on")
    """The address on which it listens. Read [who can get in](clusters.md#who-can-get-in) before you change it."""
    port: int = Field(0, ge=0, le=65535)
    """The port on which it listens; 0 takes any free one."""
    login: Word | None = Field(None, description="the login node, as you name it to ssh")
    """The login node, as you name it to ssh. Default: the node that you submitted from."""
    proxy: Line | None = Field(None, description="a web address with {host} and {port} in it")
    """The address of your site's web proxy, with `{host}` and `{port}` in it. hpcabm adds the link's secret."""

    @property
    def is_loopback(self) -> bool:
        return self.host == "localhost" or self.host.startswith("127.")


class ProfileSettings(Settings):
    scheduler: str
    """The batch system. `sge` is Grid Engine."""
    mode: Literal["jobs", "allocation"] = "jobs"
    """With `jobs`, a driver job submits worker jobs. With `allocation`, driver and workers share one job."""
    queue: Word | None = Field(None, description=_NAME)
    """The partition or queue. Default: the site's."""
    account: Word | None = Field(None, description=_NAME)
    """The account to charge, which Grid Engine calls a project. Default: the site's."""
    cores: int = Field(ge=1, description="the cores of one worker job, 1 or more")
    """The cores of one worker job, or of each node in an allocation. Each core is one worker with one thread."""
    memory: Memory = Field(description=_SIZE)
    """The memory of one worker job, or of each node in an allocation. `"1GB"` is 10⁹ bytes, and is requested as 954M;
    `"1G"` and `"1GiB"` are 2³⁰."""
    walltime: Walltime = Field(description=_TIME)
    """The time limit of a worker job or of the allocation, as `"HH:MM:SS"` or `"D-HH:MM:SS"`. Make it many times as
    long as one run, since a job's last runs are lost."""
    min_jobs: int = Field(1, ge=1)
    """The fewest worker jobs."""
    max_jobs: int = Field(1, ge=1)
    """The most worker jobs at one time."""
    nodes: int = Field(1, ge=1)
    """The nodes of an allocation."""
    idle_seconds: float = Field(60.0, ge=0)
    """How long to keep a worker job that is no longer needed."""
    poll_seconds: float = Field(60.0, ge=1, le=3600, description="the seconds between two queries of the queue")
    """The least time between two queries of the queue. Workers and logs tell of most changes sooner."""
    arrays: bool = True
    """Whether to submit worker jobs as arrays. If the site refuses one, smaller ones are tried, down to single jobs."""
    parallel_environment: Word = Field("smp", description=_NAME)
    """For Grid Engine, a parallel environment that keeps a job's cores on one node."""
    max_core_hours: float | None = Field(None, gt=0)
    """Stop once the store's jobs, the driver included, have held this many core-hours. Default: no cap."""
    modules: list[Line] = Field([], description="a list of module names")
    """The names to give to `module load` at the start of each job."""
    environment: list[str] = Field([], description="a list of shell lines")
    """Shell lines that run after those modules are loaded, just as you wrote them."""
    python: Line = Field(sys.executable, description="the path of Python on the compute nodes")
    """The path of Python on the compute nodes. Default: the one that you submit with."""
    extra_directives: list[Line] = Field([], description=_LINES)
    """Further lines for `#SBATCH`, `#PBS` or `#$`, but no job name or array. To submit to another cluster, export
    `SLURM_CLUSTERS`."""
    skip_directives: list[Line] = Field([], description=_LINES)
    """Leave out each of hpcabm's own directives that contains one of these texts."""
    driver_interface: Word | None = Field(None, description=_NAME)
    """The network interface on which the driver listens. Default: that of its host name."""
    worker_interface: Word | None = Field(None, description=_NAME)
    """The network interface on which workers listen. Default: the one that leads to the driver."""
    tls: bool = True
    """Whether to encrypt and authenticate. Without it, anyone who reaches the ports can run code as you."""
    keys: Line = Field(KEYS, description="a folder that all nodes share")
    """A folder that all nodes share, for [the key and the dashboard's link](clusters.md#who-can-get-in)."""
    driver: Any = Field({})
    """What the driver's job asks for, if not the same as the workers' jobs."""
    dashboard: Any = Field({})
    """Where the dashboard listens, and how you reach it."""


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
