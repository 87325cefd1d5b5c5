"""A program's command and its process: starting it in a scratch folder, waiting for it, and telling how it failed."""

import math
import os
import re
import select
import shutil
import signal
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any

from hpcabm.base.errors import InputError, suggest
from hpcabm.base.files import expand
from hpcabm.base.named_files import class_path_in
from hpcabm.base.opens import plain_path
from hpcabm.base.sources import located
from hpcabm.models.adaptors.program_folder import Preparation
from hpcabm.models.adaptors.program_templates import spelt
from hpcabm.models.adaptors.reaper import Reaper
from hpcabm.models.countdown import Countdown
from hpcabm.models.failures import Cause, Halted
from hpcabm.models.settings import ModelSettings

FIELD = re.compile(r"\{([A-Za-z_]\w*)\}")
PLACES = ("folder", "scratch")
SHOWN_BYTES = 2000


def filled_in(word: str, values: Mapping[str, Any]) -> str:
    """Put values into a word of a command. Other fields stay."""
    return FIELD.sub(lambda field: spelt(values.get(field[1], field[0])), word)


class Program:
    """`folder` is the job's, to which the command's paths are relative."""

    def __init__(self, folder: Path, settings: ModelSettings) -> None:
        assert isinstance(settings.command, list)
        self.folder, self.command = folder, settings.command
        self.limit = settings.timeout or math.inf
        self.preparation = Preparation(folder, settings)
        self.reaper: Reaper | None = None

    @cached_property
    def words(self) -> list[str]:
        """The command as it is run from a scratch folder."""
        return list(map(self._placed, ["", *self.command], self.command))

    @cached_property
    def command_fields(self) -> set[str]:
        return {name for word in self.command for name in FIELD.findall(word)}

    @cached_property
    def fields(self) -> set[str]:
        """Those of the command and of the templates."""
        return self.command_fields.union(*(own.fields for own in self.preparation.templates.values()))

    def _placed(self, before: str, word: str) -> str:
        if class_path_in(before, word) or self.preparation.holds(word):
            return word
        return str(located(word, self.folder) or word)

    def _with_class_path(self, before: str, word: str) -> str:
        """Place the entries of a class path. That waits for a run's values, since an option may give one."""
        if not (class_path := class_path_in(before, word)):
            return word
        option, entries = class_path
        return option + os.pathsep.join(path for entry in entries for path in self._on_class_path(entry))

    def _on_class_path(self, entry: str) -> list[str]:
        """Java looks through a class path in order, so what is prepared comes before the job's own."""
        base = entry.removesuffix("*") or "."
        if not entry or not os.path.exists(self.folder / expand(base)):  # noqa: PTH110 (It may be too long for Path.)
            return [entry]
        own = str(self.folder.absolute() / expand(entry))
        return [entry, own] if self.preparation.holds(base) else [own]

    def check(self, known: Sequence[str]) -> None:
        known = [*known, *PLACES]
        for name in sorted(self.command_fields - {*known}):
            raise InputError(f"the command has no value for {{{name}}}. {suggest(name, known)}")
        for place, template in self.preparation.templates.items():
            for name in sorted(template.fields - {*known}):
                raise InputError(
                    f"the template {template.source} has no value for {{{name}}}. {suggest(name, known)} "
                    f"To keep those braces, write {{{{{name}}}}}."
                )
            self._refuse_unfilled(template.source, place)
        program = self.words[0]
        if prepared := self.preparation.items.get(PurePath(program)) if "/" in program else None:
            program = str(prepared.source)
        if not FIELD.search(program) and not shutil.which(program):
            mend = (
                "Make it executable with chmod +x."
                if Path(program).is_file()
                else "Build or install it; write ./name for one beside the job file."
            )
            raise InputError(f"the program {program!r} cannot be started. {mend}")

    def _refuse_unfilled(self, source: Path, place: PurePath) -> None:
        for word in self.words:
            path = filled_in(word, {"folder": self.folder.absolute()}).rpartition("=")[2]
            if path.startswith("/") and plain_path(path) == source:
                raise InputError(f"the command names the template {source} itself. Write {place} for the filled one.")

    @property
    def is_fresh(self) -> bool:
        """Whether nothing is left of earlier runs."""
        return not (self.reaper and self.reaper.is_alive)

    @property
    def printed(self) -> Path:
        """The file for standard output, or a link to it."""
        assert self.reaper is not None
        return self.reaper.folder / "printed"

    @contextmanager
    def running(self) -> Iterator[Path]:
        """Yield the worker's own folder for one run. If that fails in any way, all that it started is ended."""
        if not self.reaper or self.is_fresh:
            self.reaper = Reaper()
        (self.reaper.folder / "errors").write_bytes(b"")
        self.printed.unlink(missing_ok=True)
        try:
            yield self.reaper.folder
            self.preparation.refuse_written_links()
        except BaseException:
            self.reaper.end()
            raise

    def places(self, scratch: Path) -> dict[str, Any]:
        return {"folder": self.folder, "scratch": scratch}

    def start(self, values: Mapping[str, Any], scratch: Path, **streams: Any) -> "subprocess.Popen[bytes]":
        assert self.reaper is not None
        words = [filled_in(word, values) for word in self.words]
        words = list(map(self._with_class_path, ["", *words], words))
        try:
            with (self.reaper.folder / "errors").open("ab") as errors:
                environment = os.environ | {"PWD": str(scratch)}
                return self.reaper.start(words, cwd=scratch, env=environment, stderr=errors, **streams)
        except OSError as error:
            raise InputError(
                f"{words[0]} cannot be started ({error.strerror}). Every worker must be able to."
            ) from None

    def failure(self, reason: str, cause: Cause = Cause.FAILED) -> Halted:
        assert self.reaper is not None
        ends = {"standard": _end_of(self.printed), "error": _end_of(self.reaper.folder / "errors")}
        said = [f"The program's {stream} output ends:\n{text}" for stream, text in ends.items() if text]
        return Halted(reason, "\n".join(said), cause)

    def overran(self, detail: str = "") -> Halted:
        return self.failure(f"ran past its time limit of {self.limit:g} s, which `timeout` sets{detail}", Cause.OVERRAN)

    def ended(self, status: int) -> Halted:
        return self.failure(f"was killed: {signal.strsignal(-status)}" if status < 0 else f"ended with status {status}")


def _end_of(file: Path) -> str:
    with suppress(FileNotFoundError), file.open("rb") as opened:
        opened.seek(max(opened.seek(0, os.SEEK_END) - SHOWN_BYTES, 0))
        return opened.read().decode(errors="replace").strip()
    return ""


def ends_within(process: "subprocess.Popen[bytes]", seconds: float) -> bool:
    def ends(seconds: float) -> bool:
        with suppress(subprocess.TimeoutExpired):
            process.wait(seconds)
        return process.returncode is not None

    with suppress(AttributeError, OSError):  # Python's own wait polls, at up to 50 ms a time.
        handle = os.pidfd_open(process.pid)
        try:
            return ends(1.0 if Countdown(seconds).wait(lambda seconds: is_readable(handle, seconds)) else 0.0)
        finally:
            os.close(handle)
    return Countdown(seconds).wait(ends)


def is_readable(file: Any, seconds: float) -> bool:
    return bool(select.select([file], [], [], seconds)[0])
