"""The `hpcabm` command."""

import gc
import io
import sys

from hpcabm.base.errors import InputError, StudyError


def main() -> None:
    """Exit with 0 when done, 2 on bad input, and 1 when the study failed or was interrupted."""
    gc.set_threshold(20_000)  # Imports make many objects and no garbage.
    from hpcabm.cli.commands import app

    if isinstance(sys.stdout, io.TextIOWrapper):  # Batch jobs often run in an ASCII locale.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="hpcabm")
    except (InputError, StudyError) as error:
        print(f"Error: {error}", *getattr(error, "__notes__", []), sep="\n", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
