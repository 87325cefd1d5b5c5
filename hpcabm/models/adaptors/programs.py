"""Programs in any language: started for each run, or kept alive and driven line by line. No shell is involved."""

import os
import re
import select
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from hpcabm.base.errors import InputError, suggest
from hpcabm.base.sources import located
from hpcabm.data.panel import Block
from hpcabm.models.adaptors.program_files import FILES, read_outputs, write_block
from hpcabm.models.adaptors.reaper import Reaper
from hpcabm.models.countdown import Countdown
from hpcabm.models.early_stops import to_length
from hpcabm.models.failures import Cause, Halted
from hpcabm.models.settings import ModelSettings
from hpcabm.models.stepping import Params, Paths, State, Stepped

FIELD = re.compile(r"\{([A-Za-z_]\w*)\}")
GIVEN = ("seed", "periods", "units", "block")
SHOWN_BYTES = 2000


def spelt(value: Any) -> str:
    """Spell a setting for a program. A float keeps all its digits."""
    if isinstance(value, list | tuple):
        return ",".join(map(spelt, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def filled_in(word: str, values: Mapping[str, Any]) -> str:
    """Put values into a word of a command. Other fields stay."""
    return FIELD.sub(lambda field: spelt(values.get(field[1], field[0])), word)


class _Program:
    """`folder` is the job's, to which the command's paths are relative."""

    def __init__(self, folder: Path, settings: ModelSettings) -> None:
        assert isinstance(settings.command, list) and settings.timeout
        self.folder, self.limit = folder, settings.timeout
        self.words = [str(located(word, folder) or word) for word in settings.command]
        self.fields = {name for word in self.words for name in FIELD.findall(word)}
        self.reaper: Reaper | None = None

    def check(self, known: Sequence[str]) -> None:
        for name in sorted(self.fields - {*known, "folder"}):
            raise InputError(f"the command has no value for {{{name}}}. {suggest(name, [*known, 'folder'])}")
        if not FIELD.search(program := self.words[0]) and not shutil.which(program):
            mend = (
                "Make it executable with chmod +x."
                if Path(program).is_file()
                else "Build or install it; write ./name for one beside the job file."
            )
            raise InputError(f"the program {program!r} cannot be started. {mend}")

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """Give one run a folder. If it fails in any way, everything that it started is ended."""
        if not (self.reaper and self.reaper.is_alive):
            self.reaper = Reaper()
        folder = Path(tempfile.mkdtemp(dir=self.reaper.folder))
        try:
            yield folder
        except BaseException:
            self.reaper.end()
            raise
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def start(self, values: dict[str, Any], folder: Path, **streams: Any) -> "subprocess.Popen[bytes]":
        assert self.reaper is not None
        values = values | {"folder": self.folder}
        words = [filled_in(word, values) for word in self.words]
        try:
            with (self.reaper.folder / "errors").open("ab") as errors:
                return self.reaper.start(words, cwd=folder, stderr=errors, **streams)
        except OSError as error:
            raise InputError(
                f"{words[0]} cannot be started ({error.strerror}). Every worker must be able to."
            ) from None

    def forget_errors(self) -> None:
        assert self.reaper is not None
        (self.reaper.folder / "errors").write_bytes(b"")

    def failure(self, reason: str, cause: Cause = Cause.FAILED) -> Halted:
        assert self.reaper is not None
        with (self.reaper.folder / "errors").open("rb") as errors:
            errors.seek(max(errors.seek(0, os.SEEK_END) - SHOWN_BYTES, 0))
            said = errors.read().decode(errors="replace").strip()
        return Halted(reason, f"The program's error output ends:\n{said}" if said else "", cause)

    def overran(self, detail: str = "") -> Halted:
        return self.failure(f"ran past its time limit of {self.limit:g} s{detail}", Cause.OVERRAN)

    def ended(self, status: int) -> Halted:
        return self.failure(f"was killed: {signal.strsignal(-status)}" if status < 0 else f"ended with status {status}")


class CsvProgram:
    """Started for each run, with the settings in its arguments. It writes CSV to `{output}`, or else prints it."""

    small_seeds = True

    def __init__(self, folder: Path, settings: ModelSettings) -> None:
        self.program, self.settings = _Program(folder, settings), settings

    def check(self, params: Params, block: Block) -> None:
        self.program.check([*params, *GIVEN, *FILES, "output"])
        for name in params.keys() & {*GIVEN, *FILES, "output", "folder"}:
            raise InputError(f"hpcabm fills in {{{name}}} itself. Give the setting {name!r} another name.")
        for name in sorted({*params, "seed"} - self.program.fields):
            raise InputError(f"the command does not pass {name!r} to the program. Put {{{name}}} in it.")

    def simulate(self, params: Params, block: Block, seed: int, outputs: Sequence[str]) -> Paths:
        program = self.program
        with program.scratch() as folder:
            values = {**params, **_about(block, seed), "output": folder / "output.csv"}
            values |= write_block(block, folder, program.fields & set(FILES))
            program.forget_errors()
            with (folder / ("printed" if "output" in program.fields else "output.csv")).open("wb") as printed:
                process = program.start(values, folder, stdin=subprocess.DEVNULL, stdout=printed)
            if not _ends_within(process, program.limit):
                raise program.overran()
            if process.returncode:
                raise program.ended(process.returncode)
            try:
                found = read_outputs(folder / "output.csv", block, outputs, self.settings.observe)
            except InputError as error:
                raise program.failure(f"wrote unusable output: {str(error).replace(f'{folder}/', '')}") from None
        return {name: to_length(path, block, self.settings) for name, path in found.items()}


def _ends_within(process: "subprocess.Popen[bytes]", seconds: float) -> bool:
    def ends(seconds: float) -> bool:
        with suppress(subprocess.TimeoutExpired):
            process.wait(seconds)
        return process.returncode is not None

    with suppress(AttributeError, OSError):  # Python's own wait polls, at up to 50 ms a time.
        handle = os.pidfd_open(process.pid)
        try:
            return ends(1.0 if _is_readable_in_time(handle, Countdown(seconds)) else 0.0)
        finally:
            os.close(handle)
    return Countdown(seconds).wait(ends)


def _is_readable_in_time(file: Any, countdown: Countdown) -> bool:
    return countdown.wait(lambda seconds: select.select([file], [], [], seconds)[0])


def _about(block: Block, seed: int) -> dict[str, Any]:
    return dict(zip(GIVEN, (seed, block.periods, block.units, block.name), strict=True))


class LineProgram(Stepped):
    """Kept alive from run to run. Each request is one line, and so is each answer."""

    def __init__(self, folder: Path, label: str, settings: ModelSettings) -> None:
        super().__init__(None, label, settings)
        self.program = _Program(folder, settings)
        self.process: subprocess.Popen[bytes] | None = None
        self.running, self.countdown, self.unread = True, Countdown(0), b""

    def check(self, params: Params, block: Block) -> None:
        for name in self.program.fields - {"folder"}:
            raise InputError(f"a program that is kept alive gets its settings with `reset`. Remove {{{name}}}.")
        self.program.check([])
        for name in params.keys() & {*GIVEN, *FILES, "scratch"}:
            raise InputError(f"hpcabm sends {name!r} itself. Give this setting another name.")

    @contextmanager
    def start(self, params: Params, block: Block, seed: int) -> Iterator[State]:
        is_new = not (self.program.reaper and self.program.reaper.is_alive)
        with self.program.scratch() as folder:
            self.program.forget_errors()
            if is_new or not self.process or self.process.poll() is not None:
                pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
                self.process, self.unread = self.program.start({}, folder.parent, **pipes), b""
            self.running, self.countdown = True, Countdown(self.program.limit)
            values = {**_about(block, seed), "scratch": folder, **params, **write_block(block, folder, None)}
            self._expect("reset " + " ".join(f"{name}={quote(spelt(v), '/,+:')}" for name, v in values.items()), "ok")
            yield self

    def step(self) -> None:
        self.running = self._expect("step", "ok", "stop") == "ok"

    def observe(self, name: str) -> Any:
        answer = self._ask(request := f"observe {name}")
        try:
            numbers = [float(word) for word in answer.split() or [answer]]
        except ValueError:
            raise self._misunderstood(request, answer, "numbers") from None
        return numbers[0] if len(numbers) == 1 else np.array(numbers)

    def _expect(self, request: str, *allowed: str) -> str:
        if (answer := self._ask(request)) not in allowed:
            raise self._misunderstood(request, answer, " or ".join(allowed))
        return answer

    def _misunderstood(self, request: str, answer: str, wanted: str) -> Halted:
        return self.program.failure(
            f"answered {request.split()[0]!r} with {answer!r:.80} and not with {wanted}; "
            "messages belong on standard error"
        )

    def _ask(self, request: str) -> str:
        assert self.process and self.process.stdin and self.process.stdout
        with suppress(BrokenPipeError):
            self.process.stdin.write(f"{request}\n".encode())
        while b"\n" not in self.unread:
            if not _is_readable_in_time(self.process.stdout, self.countdown):
                raise self.program.overran(f" without answering {request.split()[0]!r}; does it flush each line?")
            if not (more := self.process.stdout.read(2**16)):
                ended = _ends_within(self.process, 5)
                raise (
                    self.program.ended(self.process.returncode) if ended else self.program.failure("closed its output")
                )
            self.unread += more
            if self.countdown.is_over():
                raise self.program.overran()
        line, _, self.unread = self.unread.partition(b"\n")
        answer = line.decode(errors="replace").strip()
        if answer.partition(" ")[0] == "error":
            raise self.program.failure(f"answered {request.split()[0]!r} with: {answer}")
        return answer
