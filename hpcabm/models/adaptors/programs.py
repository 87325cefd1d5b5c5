"""Programs in any language: started for each run, or kept alive and driven line by line. No shell is involved."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote

import numpy as np

from hpcabm.base.errors import InputError
from hpcabm.data.panel import Block, Panel
from hpcabm.models.adaptors.program_files import FILES, write_block
from hpcabm.models.adaptors.program_idleness import Idleness
from hpcabm.models.adaptors.program_outputs import read_outputs
from hpcabm.models.adaptors.program_process import PLACES, SHOWN_BYTES, Program, ends_within, is_readable
from hpcabm.models.adaptors.program_settings import OUTPUT
from hpcabm.models.adaptors.program_tables import OUTPUT_FILE
from hpcabm.models.adaptors.program_templates import spelt
from hpcabm.models.countdown import Countdown
from hpcabm.models.early_stops import to_length
from hpcabm.models.failures import Halted
from hpcabm.models.settings import ModelSettings
from hpcabm.models.stepping import Params, Paths, State, Stepped

GIVEN = ("seed", "periods", "units", "block")


class CsvProgram:
    """Started for each run, with the settings in its arguments or templates. It writes tables, or prints one."""

    small_seeds = True

    def __init__(self, folder: Path, settings: ModelSettings, data: Panel | None = None) -> None:
        self.program, self.settings, self.data = Program(folder, settings), settings, data

    def check(self, params: Params, block: Block) -> None:
        self.program.check([*params, *GIVEN, *FILES, "output"])
        for name in params.keys() & {*GIVEN, *FILES, "output", "folder"}:
            raise InputError(f"hpcabm fills in {{{name}}} itself. Give the setting {name!r} another name.")
        for name in sorted({*params, "seed"} - self.program.fields):
            raise InputError(
                f"the command does not pass {name!r} to the program. Put {{{name}}} in it, or in one of its "
                "`templates`, outside any comment."
            )

    def simulate(self, params: Params, block: Block, seed: int, outputs: Sequence[str]) -> Paths:
        with self.program.running() as home:
            scratch = Path(tempfile.mkdtemp(dir=home))
            self._run(params, block, seed, scratch)
            try:
                found = read_outputs(scratch, block, outputs, self.settings, self._unit_names(block))
            except InputError as error:
                problem = str(error).replace(f"{scratch}/", "")
                raise self.program.failure(f"wrote unusable output: {problem}") from None
            shutil.rmtree(scratch, ignore_errors=True)
        return {name: to_length(path, block, self.settings) for name, path in found.items()}

    def _unit_names(self, block: Block) -> list[str]:
        return [] if self.data is None else list(map(str, self.data.unit_names[block.index, : block.units]))

    def _run(self, params: Params, block: Block, seed: int, scratch: Path) -> None:
        program = self.program
        values = {**program.places(scratch), **params, **_about(block, seed), "output": scratch / OUTPUT_FILE}
        values |= write_block(block, scratch, program.fields & set(FILES))
        if self._prints_its_table:
            (scratch / OUTPUT_FILE).touch()
            program.printed.symlink_to(scratch / OUTPUT_FILE)
        program.preparation.lay_out(scratch, program.preparation.filled(values))
        with program.printed.open("wb") as printed:
            process = program.start(values, scratch, stdin=subprocess.DEVNULL, stdout=printed)
        if not ends_within(process, program.limit):
            raise program.overran()
        if process.returncode:
            raise program.ended(process.returncode)

    @property
    def _prints_its_table(self) -> bool:
        paths = [table.path for table in self.settings.output_tables] or [OUTPUT]
        return OUTPUT in paths and "output" not in self.program.fields


def _about(block: Block, seed: int) -> dict[str, Any]:
    return dict(zip(GIVEN, (seed, block.periods, block.units, block.name), strict=True))


class LineProgram(Stepped):
    """Kept alive from run to run. Each request is one line, and so is each answer. Other lines are its log."""

    def __init__(self, folder: Path, label: str, settings: ModelSettings) -> None:
        super().__init__(None, label, settings)
        self.program = Program(folder, settings)
        self.process: subprocess.Popen[bytes] | None = None
        self.running, self.countdown, self.unread = True, Countdown(0), b""
        self.log = b""
        """The end of what it has printed in this run, but for its answers."""
        self.asked = ""
        """The last request that was answered."""
        self.filled: dict[PurePath, bytes] = {}
        """The templates as they were when the process started."""

    def check(self, params: Params, block: Block) -> None:
        for name in self.program.command_fields - {*PLACES}:
            raise InputError(f"a program that is kept alive gets its settings with `reset`. Remove {{{name}}}.")
        self.program.check([*params, *GIVEN])
        for name in params.keys() & {*GIVEN, *FILES, "scratch"}:
            raise InputError(f"hpcabm sends {name!r} itself. Give this setting another name.")

    @contextmanager
    def start(self, params: Params, block: Block, seed: int) -> Iterator[State]:
        program = self.program
        if program.reaper and self._filled(params, block, seed, program.reaper.folder) != self.filled:
            program.reaper.end()  # It may read its configuration only when it starts.
        is_new = program.is_fresh
        with program.running() as home:
            scratch = _emptied(home / "scratch")
            files = write_block(block, scratch, None)
            self.filled = self._filled(params, block, seed, home)
            program.preparation.lay_out(scratch, self.filled)
            if is_new or not self.process or self.process.poll() is not None:
                pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
                self.process = program.start(program.places(scratch), scratch, **pipes)
                self.unread, self.asked = b"", ""
            self.running, self.countdown, self.log = True, Countdown(program.limit), b""
            values = {**_about(block, seed), "scratch": scratch, **params, **files}
            self._ask("reset " + " ".join(f"{name}={quote(spelt(v), '/,+:')}" for name, v in values.items()), "ok")
            yield self

    def _filled(self, params: Params, block: Block, seed: int, home: Path) -> dict[PurePath, bytes]:
        return self.program.preparation.filled(
            {**params, **_about(block, seed), **self.program.places(home / "scratch")}
        )

    def step(self) -> None:
        self.running = self._ask("step", "ok", "stop") == "ok"

    def observe(self, name: str) -> Any:
        numbers = self._ask(f"observe {name}")
        return numbers[0] if len(numbers) == 1 else np.array(numbers)

    def _ask(self, request: str, *words: str) -> Any:
        """Return the answer: one of `words` or, if there are none, a list of numbers."""
        assert self.process and self.process.stdin
        verb = request.partition(" ")[0]
        with suppress(BrokenPipeError):
            self.process.stdin.write(f"{request}\n".encode())
        while True:
            raw = self._line(verb)
            line = raw.decode(errors="replace").strip()
            if line.partition(" ")[0] == "error":
                raise self._failure(f"answered {verb!r} with: {line}")
            numbers = _numbers_in(line)
            if line in words or (numbers and not words):
                self.asked = verb
                return line if words else numbers
            if line in ("ok", "stop"):
                raise self._failure(f"answered {verb!r} with {line!r} and not with {' or '.join(words) or 'numbers'}")
            if numbers and self.asked == "observe":
                # Either line may have been the answer, and that run may be over. So no run can be trusted.
                raise InputError(
                    f"after answering 'observe', the program printed another line of numbers, {line!r:.80}. A log "
                    "like that cannot be told from an answer. Put a word into it, or print it on standard error."
                )
            self.log = (self.log + raw + b"\n")[-SHOWN_BYTES:]

    def _line(self, verb: str) -> bytes:
        assert self.process and self.process.stdout
        while b"\n" not in self.unread:
            self._wait(verb)
            if not (more := self.process.stdout.read(2**16)):
                self._keep_log()
                ended = ends_within(self.process, 5)
                raise self.program.ended(self.process.returncode) if ended else self._failure("closed its output")
            self.unread += more
            if self.countdown.is_over():
                self._keep_log()
                raise self.program.overran()
        line, _, self.unread = self.unread.partition(b"\n")
        return line

    def _wait(self, verb: str) -> None:
        """Wait for more output. Without a `timeout`, a program that will never answer must be found in another way."""
        assert self.process is not None
        output, idleness = self.process.stdout, Idleness(self.process)
        mend = "does it flush each line, and give each answer a line of its own?"

        def has_printed(seconds: float) -> bool:
            if is_readable(output, seconds):
                return True
            if not self.settings.timeout and idleness.has_lasted():
                raise self._failure(f"waits for its next request without having answered {verb!r}; {mend}")
            return False

        if not self.countdown.wait(has_printed):
            self._keep_log()
            raise self.program.overran(f", without answering {verb!r}; {mend}")

    def _keep_log(self) -> None:
        self.program.printed.write_bytes(self.log + self.unread)

    def _failure(self, reason: str) -> Halted:
        self._keep_log()
        return self.program.failure(reason)


def _numbers_in(line: str) -> list[float]:
    try:
        return [float(word) for word in line.split()]
    except ValueError:
        return []


def _emptied(folder: Path) -> Path:
    """The folder itself stays, since the program is in it."""
    folder.mkdir(exist_ok=True)
    for path in folder.iterdir():
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink(missing_ok=True)
    return folder
