"""The job that users hold: its tables, read as the kinds of study that hpcabm has."""

import os
from pathlib import Path
from typing import Any

from hpcabm.base.files import expand
from hpcabm.base.jsonable import as_json
from hpcabm.base.settings import Origin, read_toml
from hpcabm.job.job import ParsedJob
from hpcabm.studies import read_study


class Job:
    """A job built in code. Each keyword is a table of the [job file](reference-jobs.md), as a dict.

    The settings are checked at once, and a wrong one raises `InputError`. Paths are relative to the current folder.
    To resume a job that holds Python objects, call `run` again with the same job and store.

    A callable may stand wherever a file names code, and a DataFrame as the `path` of `data`.
    `model` may be given as just the model, and `study` as just its kind::

        Job(
            model=simulate,
            parameters={"slope": (0, 2)},
            data={"path": frame, "block": "firm", "time": "year", "outputs": ["sales"]},
            study={"kind": "estimate", "replicates": 200},
        )
    """

    def __init__(self, **tables: Any) -> None:
        self._parsed = ParsedJob.read(tables, Origin("The job"), Path.cwd(), read_study)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> "Job":
        """Read a job file. The paths in it are relative to the file."""
        file = expand(path)
        tables, origin = read_toml(file)
        job = cls.__new__(cls)
        job._parsed = ParsedJob.read(tables, origin, file.absolute().parent, read_study)
        return job

    def __repr__(self) -> str:
        return f"Job({', '.join(f'{name}={table!r}' for name, table in as_json(self._parsed.tables).items())})"
