"""Batch scripts. dask-jobqueue words the request; every name and path below it is quoted."""

import shlex
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from hpcabm.base.errors import InputError
from hpcabm.cluster.logs import ENDED, NO_STORE, STARTED, STOPPED
from hpcabm.cluster.profile import Profile
from hpcabm.cluster.schedulers.terms import Request
from hpcabm.cluster.site import Site
from hpcabm.cluster.walltime import without_days

STORE_TRIES = 15
"""Five seconds apart: a network file system may take a minute to show a new folder."""


def worker_script(profile: Profile, site: Site, name: str, address: str, size: int = 1) -> str:
    """Return the script of a job whose workers, called NAME-0, NAME-1 and so on, join the driver at `address`.

    With a `size`, it is an array of so many jobs, which are called NAME_1, NAME_2 and so on.
    """
    scheduler = profile.scheduler
    own, word = scheduler.worker_directives, shlex.quote(name)
    if size > 1:
        own = [line.format(size=size) for line in scheduler.array_directives]
        word += f'_"${{{scheduler.index_variable}:?}}"'
    header = _header(profile, _request(profile, site.job_name("worker"), own, profile.settings.extra_directives))
    return _script(profile, [header, "", *_worker_lines(profile, site, word, address, profile.settings.cores)])


def node_script(profile: Profile, site: Site, name: str, address: str, cores: int) -> str:
    """Return what starts workers on a node that the driver's job already holds."""
    return _script(profile, _worker_lines(profile, site, shlex.quote(name), address, cores))


def driver_script(profile: Profile, site: Site) -> str:
    """Return the script of a job that resumes the stored study, and queues itself again near its walltime."""
    settings = profile.settings
    driver = profile.driver
    command = [settings.python, "-P", "-m", "hpcabm", "resume", str(site.store.path), "--as-stored"]
    command += ["--cluster", str(profile.path)]
    name, own = site.job_name("driver"), profile.scheduler.driver_directives
    if allocation := profile.allocation:
        each_node = _request(profile, name, own, settings.extra_directives)
        request = allocation.request(replace(each_node, nodes=settings.nodes))
        command = allocation.command(command)
    else:
        extra = settings.extra_directives if driver.extra_directives is None else driver.extra_directives
        request = replace(
            _request(profile, name, own, extra),
            queue=driver.queue or settings.queue,
            cores=1,
            memory=_bytes(driver.memory),
            walltime=without_days(driver.walltime or settings.walltime),
        )
    lines = [_header(profile, request), "", *_opening(site, _quoted(site.driver_log)), *_set_up(profile)]
    return _script(profile, [*lines, f'exec {_joined(command)} --resubmit "$0"'])


def _worker_lines(profile: Profile, site: Site, name: str, address: str, cores: int) -> list[str]:
    """`name` is a word of the shell."""
    settings = profile.settings
    program = _joined([settings.python, "-P", "-m", "hpcabm.cluster.worker", address])
    options = [str(cores)]
    options += ["--keys", str(site.keys(profile))] if settings.tls else []
    options += ["--interface", settings.worker_interface] if settings.worker_interface else []
    return [
        f"hpcabm_job={name}",
        *_opening(site, f'{_quoted(site.logs)}/worker-"$hpcabm_job".log'),
        f"trap {shlex.quote(f'echo {shlex.quote(STOPPED)}; exit 143')} TERM",
        f"trap {shlex.quote(f'echo {shlex.quote(ENDED)}')} EXIT",
        *_set_up(profile),
        f'{program} "$hpcabm_job" {_joined(options)}',
    ]


def _opening(site: Site, log: str) -> list[str]:
    """Return the lines that turn to the log, which is given as a word of the shell."""
    return [
        f"for _ in {{1..{STORE_TRIES}}}; do [[ -d {_quoted(site.logs)} ]] && break; sleep 5; done",
        f'exec >>{log} || {{ echo "{NO_STORE} $HOSTNAME"; exit 1; }}',
        "exec 2>&1",
        f'echo "{STARTED} $HOSTNAME"',
    ]


def _set_up(profile: Profile) -> list[str]:
    settings = profile.settings
    lines = [f"cd {_quoted(Path.cwd())}"]
    if settings.modules:  # Not every batch system heeds the -l of the first line.
        lines.append("command -v module >/dev/null || source /etc/profile")
    lines += [f"module load {_quoted(module)} || exit" for module in settings.modules]
    return [*lines, *settings.environment]


def _request(profile: Profile, name: str, own: Sequence[str], extra: Sequence[str]) -> Request:
    """Ask for the size of a worker job. `own` directives are hpcabm's, which the profile may skip."""
    settings = profile.settings
    unwanted = settings.skip_directives
    kept = [line for line in (*own, *profile.scheduler.directives) if not any(text in line for text in unwanted)]
    return Request(
        name=name,
        queue=settings.queue,
        account=settings.account,
        cores=settings.cores,
        memory=_bytes(settings.memory),
        walltime=without_days(settings.walltime),
        directives=[*kept, *extra],
        skip=unwanted,
        parallel_environment=settings.parallel_environment,
    )


def _header(profile: Profile, request: Request) -> str:
    header = profile.scheduler.header(request)
    if request.name not in header:
        raise InputError(
            f"{profile.path}: skip_directives would remove the job's name, by which it is found. Skip less."
        )
    return header


def _script(profile: Profile, lines: list[str]) -> str:
    return "\n".join(["#!/bin/bash -l" if profile.settings.modules else "#!/bin/bash", *lines, ""])


def _bytes(memory: str) -> int:
    from dask.utils import parse_bytes

    return parse_bytes(memory if memory.endswith("B") else f"{memory}iB")  # As schedulers read "24G".


def _quoted(word: str | Path) -> str:
    """Let no line of it begin with #, which some batch systems take for a directive anywhere in a script."""
    return shlex.quote(str(word)).replace("\n#", "\n''#")


def _joined(words: Iterable[str]) -> str:
    return " ".join(map(_quoted, words))
