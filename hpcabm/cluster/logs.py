"""What a batch job's log tells of the job, so that the batch system need not be asked."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from hpcabm.cluster.schedulers.base import remarks_file
from hpcabm.cluster.site import Site

STARTED = "hpcabm: this job started on"
STOPPED = "hpcabm: the batch system stopped this job."
ENDED = "hpcabm: this job has ended."
NO_STORE = "hpcabm: the store cannot be written from"
RUNNING = "hpcabm: Python and hpcabm run here."
UNSEEN = "may not see the store"
LINES_SHOWN = 20
BYTES_READ = 2**16
_OVER_A_LIMIT = re.compile(r"^.*(job killed: (?!walltime)|oom[-_]kill|exceeded job memory limit).*$", re.I | re.M)


def worker_log(site: Site, name: str) -> Path:
    return site.logs / f"worker-{name}.log"


@dataclass(frozen=True)
class Log:
    """The end of a job's log, and of the batch system's remarks on the job."""

    text: str

    @classmethod
    def read(cls, file: Path) -> "Log":
        return cls(_end_of(file) + _end_of(remarks_file(file)))

    @property
    def has_ended(self) -> bool:
        return ENDED in self.text or NO_STORE in self.text

    @property
    def was_stopped(self) -> bool:
        return STOPPED in self.text

    @property
    def ran_hpcabm(self) -> bool:
        return RUNNING in self.text

    @property
    def missed_the_store(self) -> bool:
        """Of a job that has ended. Its first act is to write to its log."""
        return not self.text.strip() or NO_STORE in self.text

    @property
    def limit_passed(self) -> str | None:
        """The batch system's words, if it has ended the job's last start for taking more than was asked for."""
        found = _OVER_A_LIMIT.search(self.text.rpartition(STARTED)[2])
        return found[0].strip() if found else None

    @property
    def last_lines(self) -> str:
        return "\n".join(
            [line for line in self.text.strip().splitlines() if line not in (RUNNING, ENDED)][-LINES_SHOWN:]
        )

    def explain(self, file: Path, site: Site) -> str:
        """Say why a job that has ended did not get to work."""
        if not self.missed_the_store:
            return f"Its log, {file}, says:\n{self.last_lines}"
        return (
            f"It wrote no log, so its node {UNSEEN}, {site.store.path}, or may not write there. "
            f"With --out, put the store on a file system that all nodes share.\n{self.last_lines}"
        ).strip()


def _end_of(file: Path) -> str:
    with suppress(OSError), file.open("rb") as opened:
        opened.seek(max(opened.seek(0, 2) - BYTES_READ, 0))
        return opened.read().decode(errors="replace")
    return ""
