"""The commands: thin layers over the Python API, which they import only when they run."""

import json
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import hpcabm
from hpcabm.base.errors import InputError

app = typer.Typer(
    help="Estimate and validate stochastic agent-based models, on a laptop or an HPC cluster.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

JobFile = Annotated[Path, Argument(metavar="JOB", help="A job file.")]
StorePath = Annotated[Path, Argument(metavar="STORE", help="A store made by `hpcabm run`.")]
Out = Annotated[Path | None, Option(metavar="STORE", help="The store; by default the job's name with .zarr.")]
WorkerCount = Annotated[
    int | None,
    Option(min=0, metavar="N", help="Worker processes; by default one a core. 0 runs in this process."),
]
Accept = Annotated[bool, Option("--accept-model-change", help="Go on although the model's source was edited.")]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"hpcabm {hpcabm.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt as error:
        notes = getattr(error, "__notes__", ["Interrupted. To go on, repeat the command."])
        typer.echo("\n".join(["", *notes]), err=True)
        raise typer.Exit(1) from None


def _say_what_next(store: Path, warnings: list[str], quiet: bool) -> None:
    if not quiet:
        doubts = f", with {len(warnings)} warning{'s' * (len(warnings) > 1)}" if warnings else ""
        typer.echo(f"For the results{doubts}: hpcabm report {shlex.quote(str(store))}", err=True)


@app.command()
def run(
    job: JobFile, out: Out = None, workers: WorkerCount = None, accept: Accept = False, quiet: Quiet = False
) -> None:
    """Start a job, or carry on with it."""
    with _stopping_cleanly():
        from hpcabm.api import default_store

        out = out or default_store(job)
        result = hpcabm.run(job, out, workers=workers, accept_model_change=accept, progress=not quiet)
    _say_what_next(out, result.warnings, quiet)


@app.command()
def resume(
    store: StorePath,
    workers: WorkerCount = None,
    accept: Accept = False,
    as_stored: Annotated[bool, Option("--as-stored", help="Use the store's copies of the model and data.")] = False,
    quiet: Quiet = False,
) -> None:
    """Carry on with the job that a store holds."""
    with _stopping_cleanly():
        result = hpcabm.resume(
            store, workers=workers, accept_model_change=accept, as_stored=as_stored, progress=not quiet
        )
    _say_what_next(store, result.warnings, quiet)


@app.command()
def status(store: StorePath, as_json: AsJson = False) -> None:
    """Say how far a study has come."""
    from hpcabm.report.status import format_status, read_status
    from hpcabm.store.store import Store

    state = read_status(Store(store))
    print(json.dumps(state, indent=2) if as_json else format_status(state))


@app.command()
def report(
    store: StorePath,
    as_json: AsJson = False,
    csv: Annotated[Path | None, Option(metavar="DIR", help="Write each table as a CSV file.")] = None,
) -> None:
    """Print or write the results."""
    if as_json and csv:
        raise InputError("--json prints, and --csv writes files. Give one at a time.")
    result = hpcabm.open(store)
    if csv:
        print(*result.to_csv(csv), sep="\n")
    else:
        print(json.dumps(result.to_dict(), indent=2, allow_nan=False) if as_json else result)
