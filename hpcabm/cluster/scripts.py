"""Batch scripts. dask-jobqueue words the request; every name and path below it is quoted."""

import shlex
import signal
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from hpcabm.base.errors import InputError
from hpcabm.cluster.profile import Profile, seconds_of
from hpcabm.cluster.site import Site

STOPPED = "hpcabm: the batch system stopped this job."


@cache
def jobqueue() -> Any:
    """Import dask-jobqueue, without letting it replace the handler of Ctrl-C as it does."""
    install, signal.signal = signal.signal, lambda *_: None  # type: ignore[assignment]
    try:
        import dask_jobqueue
        import dask_jobqueue.slurm
    finally:
        signal.signal = install
    return dask_jobqueue


def worker_script(profile: Profile, site: Site, name: str, address: str) -> str:
    settings = profile.settings
    own = {"slurm": ["--no-requeue"], "pbs": ["-r n"]}[settings.scheduler]  # The driver replaces workers itself.
    header = _header(
        profile,
        site.job_name("worker"),
        settings.queue,
        settings.cores,
        settings.memory,
        settings.walltime,
        own,
        settings.extra_directives,
    )
    command = [settings.python, "-P", "-m", "hpcabm.cluster.worker", address, name, str(settings.cores)]
    command += ["--keys", str(site.keys(profile))] if settings.tls else []
    command += ["--interface", settings.worker_interface] if settings.worker_interface else []
    trap = f"trap {shlex.quote(f'echo {shlex.quote(STOPPED)}; exit 143')} TERM"
    return _script(profile, header, worker_log(site, name), [trap], shlex.join(command))


def driver_script(profile: Profile, site: Site) -> str:
    settings, driver = profile.settings, profile.driver
    own = {"slurm": ["--requeue"], "pbs": ["-r y"]}[settings.scheduler]
    command = [settings.python, "-P", "-m", "hpcabm", "resume", str(site.store.path), "--as-stored"]
    launch = f'{shlex.join([*command, "--cluster", str(profile.path)])} --resubmit "$0"'
    name = site.job_name("driver")
    if settings.mode == "allocation":
        own += [f"--nodes={settings.nodes}", f"--ntasks-per-node={settings.cores}"]
        header = _header(
            profile,
            name,
            settings.queue,
            1,
            settings.memory,
            settings.walltime,
            own,
            settings.extra_directives,
            ["#SBATCH -n 1"],
        )
        launch = f"srun --kill-on-bad-exit=1 {launch}"
    else:
        extra = settings.extra_directives if driver.extra_directives is None else driver.extra_directives
        header = _header(
            profile,
            name,
            driver.queue or settings.queue,
            1,
            driver.memory,
            driver.walltime or settings.walltime,
            own,
            extra,
        )
    return _script(profile, header, site.logs / "driver.log", [], f"exec {launch}")


def worker_log(site: Site, name: str) -> Path:
    return site.logs / f"worker-{name}.log"


def _header(
    profile: Profile,
    name: str,
    queue: str | None,
    cores: int,
    memory: str,
    walltime: str,
    own: list[str],
    extra: list[str],
    skip: Sequence[str] = (),
) -> str:
    settings, (minutes, seconds) = profile.settings, divmod(seconds_of(walltime) or 0, 60)
    slurm = settings.scheduler == "slurm"
    own = own + (["--output=/dev/null"] if slurm else ["-S /bin/bash", "-V", "-j oe", "-o /dev/null"])
    job = (jobqueue().SLURMCluster if slurm else jobqueue().PBSCluster).job_cls(
        "address",
        job_name=name,
        queue=queue,
        account=settings.account,
        cores=cores,
        processes=cores,
        memory=memory,
        walltime=f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}",
        job_directives_skip=[*settings.skip_directives, *skip],
        job_extra_directives=[line for line in own if not any(s in line for s in settings.skip_directives)] + extra,
    )
    if name not in job.job_header:
        raise InputError(
            f"{profile.path}: skip_directives would remove the job's name, by which it is found. Skip less."
        )
    return str(job.job_header)


def _script(profile: Profile, header: str, log: Path, first: list[str], command: str) -> str:
    settings = profile.settings
    lines = ["#!/bin/bash -l" if settings.modules else "#!/bin/bash", header, ""]
    lines += [f"exec >>{shlex.quote(str(log))} 2>&1", *first, f"cd {shlex.quote(str(Path.cwd()))}"]
    lines += [f"module load {shlex.quote(module)} || exit" for module in settings.modules]
    return "\n".join([*lines, *settings.environment, command, ""])
