"""Run the examples on a page of the manual: `python -m tests.manual.examples PAGE...` prints what they print.

A page's blocks are taken in order, in one empty folder:

- A block whose first line is a comment with a file's name, such as `# job.toml`, writes that file.
- In a `console` block, each line after `$ ` is a command. The lines below it are among those that it prints, and
  `...` stands for any that are left out.
- An image `figures/PAGE/NAME.png` is the `figures/NAME.png` that the commands draw. This module's command renews it.
"""

import io
import math
import os
import re
import shlex
import subprocess
import sys
import tempfile
from contextlib import chdir, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from unittest.mock import patch

from PIL import Image

from hpcabm.cli import main

NUMBER = r"-?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?"


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```$", page.read_text(), re.MULTILINE | re.DOTALL)


def figures(page):
    return re.findall(rf"\]\(figures/{page.stem}/([\w-]+\.png)\)", page.read_text())


def has_examples(page):
    return any(language == "console" for language, _ in blocks(page))


def run_page(page, *, in_this_process=True):
    """Work in the current folder, and yield each command with the text that the page shows, and what it printed."""
    for language, text in blocks(page):
        if named := re.match(r"# ([\w./-]+\.\w+)\n", text):
            Path(named[1]).parent.mkdir(exist_ok=True)
            Path(named[1]).write_text(text[named.end() :] if language == "csv" else text)
        elif language == "console":
            for entry in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]:
                command, _, shown = entry.partition("\n")
                is_ours = in_this_process and command.startswith("hpcabm ")
                status, printed = _call(command) if is_ours else _shell(command)
                assert bool(status) == ("Error:" in shown), f"{command}\n{printed}"
                yield command, shown, printed


def _call(command):
    """A process and workers for each command would take longer than the examples do."""
    words = shlex.split(command, comments=True)
    if words[1] in ("run", "resume") and "--workers" not in words:
        words += ["--workers", "0"]
    printed, status = io.StringIO(), 0
    with patch.object(sys, "argv", words), redirect_stdout(printed), redirect_stderr(printed):
        try:
            main()
        except SystemExit as end:
            status = end.code
    return status, printed.getvalue()


def _shell(command):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = subprocess.run(
        command, shell=True, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    return done.returncode, done.stdout


def assert_prints(shown, printed, *, tolerance=None):
    """The words must be there, in order. Numbers differ between machines, so they count only with a `tolerance`."""
    rest = " ".join(printed.split())
    for passage in shown.split("...") if shown.strip() else ():
        passage = " ".join(passage.split())
        pattern = f"({NUMBER})".join(map(re.escape, re.split(NUMBER, passage)))
        wanted = [_value(number) for number in re.findall(NUMBER, passage)]
        starts = [start.start() for start in re.finditer(rf"(?<![\d.])(?={pattern})", rest)]  # Matches may overlap.
        matches = (re.compile(pattern).match(rest, start) for start in starts)
        found = next((own for own in matches if _are_close(own.groups(), wanted, tolerance)), None)
        assert found, f"The page shows\n{passage}\nbut the command printed\n{printed}"
        rest = rest[found.end() :]


def _value(number):
    return float(number.replace(",", ""))


def _are_close(numbers, wanted, tolerance):
    pairs = zip(map(_value, numbers), wanted, strict=True)
    return tolerance is None or all(math.isclose(*pair, rel_tol=tolerance, abs_tol=tolerance / 10) for pair in pairs)


def renew(page):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for command, shown, printed in run_page(page):
            print(f"$ {command}\n{printed}")
            try:
                assert_prints(shown, printed, tolerance=0.01)
            except AssertionError:
                print("^^^ The page shows something else.\n")
        with suppress(FileNotFoundError):
            print("Drawn:", *sorted(file.name for file in Path("figures").iterdir()))
        for name in figures(page):
            (page.parent / "figures" / page.stem).mkdir(exist_ok=True)
            small = Image.open(Path("figures", name)).convert("RGB").quantize(256)
            small.save(page.parent / "figures" / page.stem / name, optimize=True)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        renew(Path(name).resolve())
