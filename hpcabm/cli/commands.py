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

app = typer.Typer(
    help="Estimate and validate stochastic agent-based models, on a laptop or an HPC cluster.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

JobFile = Annotated[Path, Argument(metavar="JOB", help="A job file.")]
StorePath = Annotated[Path, Argument(metavar="STORE", help="A store made by `hpcabm run`.")]
Out = Annotated[
    Path | None, Option(metavar="STORE", help="The store; by default the job's name with .zarr, in this folder.")
]
WorkerCount = Annotated[
    int | None,
    Option(min=0, metavar="N", help="Worker processes; by default one for each usable core. 0 runs in this process."),
]
Cluster = Annotated[
    str | None, Option(metavar="PROFILE|ADDRESS", help="A cluster profile, or the address of a Dask scheduler.")
]
Resubmit = Annotated[
    Path | None, Option(metavar="SCRIPT", help='In a batch script, give "$0" to queue it again near its walltime.')
]
Accept = Annotated[
    bool, Option("--accept-model-change", help="Go on although the model, or something that it relies on, has changed.")
]
NoDashboard = Annotated[bool, Option("--no-dashboard", help="Serve no dashboard, and no other page.")]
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
def init(
    folder: Annotated[Path, Argument(metavar="[DIR]", help="Where to write; by default here.")] = Path(),
    example: Annotated[
        str | None,
        Option(metavar="NAME", help="Write an analysis of the gallery: epidemic, predators, laboratory or cluster."),
    ] = None,
) -> None:
    """Write a small model, data and job that run."""
    from hpcabm.cli.init import write_starter

    job, *others, last = write_starter(folder, example)
    print(f"Wrote {', '.join(map(str, [job, *others]))} and {last}. Next:")
    print("\n".join(f"  hpcabm {command} {shlex.quote(str(job))}" for command in ("check", "run")))


@app.command()
def check(job: JobFile) -> None:
    """Say how the data are read, try the model, and estimate the cost."""
    with _stopping_cleanly():
        from hpcabm.driver.check import check
        from hpcabm.driver.description import Plan

        found = check(Plan.of_job(hpcabm.Job.from_file(job)), say=lambda line: print(line, flush=True))
    for warning in found.warnings:
        print(f"Warning: {warning}", flush=True)
    if found.problems:
        raise hpcabm.InputError("\n".join(found.problems))
    print(f"Ready. To start: hpcabm run {shlex.quote(str(job))}")


@app.command()
def run(
    job: JobFile,
    out: Out = None,
    workers: WorkerCount = None,
    cluster: Cluster = None,
    accept: Accept = False,
    resubmit: Resubmit = None,
    no_dashboard: NoDashboard = False,
    quiet: Quiet = False,
) -> None:
    """Start a job, or carry on with it."""
    with _stopping_cleanly():
        from hpcabm.api import default_store, run_with
        from hpcabm.driver.launch import Launch

        out = out or default_store(job)
        launch = Launch(workers, None, cluster, accept, not quiet, resubmit, not no_dashboard)
        result = run_with(launch, job, out)
    _say_what_next(out, result.warnings, quiet)


@app.command()
def resume(
    store: StorePath,
    workers: WorkerCount = None,
    cluster: Cluster = None,
    accept: Accept = False,
    as_stored: Annotated[
        bool, Option("--as-stored", help="Use the store's copies of the model and data, whatever the files now hold.")
    ] = False,
    resubmit: Resubmit = None,
    no_dashboard: NoDashboard = False,
    quiet: Quiet = False,
) -> None:
    """Carry on with the job that a store holds."""
    with _stopping_cleanly():
        from hpcabm.api import resume_with
        from hpcabm.driver.launch import Launch

        launch = Launch(workers, None, cluster, accept, not quiet, resubmit, not no_dashboard)
        result = resume_with(launch, store, as_stored)
    _say_what_next(store, result.warnings, quiet)


@app.command()
def site(
    profile: Annotated[
        Path, Argument(metavar="[PROFILE]", help="The profile to try. It is written if it does not exist.")
    ] = Path("site.toml"),
    scheduler: Annotated[
        str | None, Option(metavar="NAME", help="The batch system of a new profile; by default the one here.")
    ] = None,
    queue: Annotated[
        str | None, Option(metavar="NAME", help="The queue of a new profile; by default an ordinary one.")
    ] = None,
    account: Annotated[str | None, Option(metavar="NAME", help="The account that a new profile charges.")] = None,
    out: Annotated[Path, Option(metavar="DIR", help="Where your stores will lie; by default here.")] = Path(),
    wait: Annotated[float, Option(min=0, metavar="MINUTES", help="How long the trial may take.")] = 30,
    dry_run: Annotated[bool, Option("--dry-run", help="Write the profile, and submit nothing.")] = False,
) -> None:
    """Write a first profile for this cluster, and try it with a tiny job."""
    with _stopping_cleanly():
        from hpcabm.cluster.first_profile import write_first_profile
        from hpcabm.cluster.profile import Profile
        from hpcabm.driver.site_trial import try_profile

        if not profile.exists():
            print(f"Wrote {profile}:\n\n{write_first_profile(profile, scheduler, queue, account)}", flush=True)
        elif scheduler or queue or account:
            raise hpcabm.InputError(f"{profile} exists, and was left as it is. Edit it, or name a new file.")
        written = Profile.read(profile)
        if dry_run:
            return
        findings = try_profile(written, out, wait, lambda line: print(line, flush=True))
    print(findings, flush=True)
    if findings.problem:
        raise hpcabm.StudyError(f"{findings.problem}\nThen try again: hpcabm site {shlex.quote(str(profile))}")
    print(f"Ready. To start a study: hpcabm submit JOB --cluster {shlex.quote(str(profile))}")


@app.command()
def submit(
    job: JobFile,
    cluster: Annotated[Path, Option(metavar="PROFILE", help="A cluster profile.")],
    out: Out = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Print the batch scripts, and submit nothing.")] = False,
    accept: Accept = False,
    no_check: Annotated[bool, Option("--no-check", help="Do not try the model here first.")] = False,
) -> None:
    """Start a job, or carry on with it, as a batch job that needs no further attention."""
    with _stopping_cleanly():
        from hpcabm.api import default_store
        from hpcabm.cluster.profile import Profile
        from hpcabm.driver import submit as batch
        from hpcabm.driver.check import check
        from hpcabm.driver.description import Plan
        from hpcabm.store.store import Store

        profile, store = Profile.read(cluster), Store(out or default_store(job))
        plan = Plan.of_job(hpcabm.Job.from_file(job))
        typer.echo(plan.headline(store), err=True)
        if not no_check and (found := check(plan, quick=True)).problems:
            raise hpcabm.InputError(
                "\n".join([*found.problems, "If it only runs on the cluster's nodes, add --no-check."])
            )
        for warning in () if no_check else found.warnings:
            typer.echo(f"Warning: {warning}", err=True)
        if dry_run:
            for role, script in batch.scripts(profile, store).items():
                typer.echo(f"\nThe {role}'s script:", err=True)
                print(script, flush=True)
        else:
            id_ = batch.submit(plan, store, profile, job=job, accept_model_change=accept)
            print(f"Submitted the driver as job {id_}.")
            print(f"You can log out. To watch: hpcabm status {shlex.quote(str(store))}")


@app.command()
def cancel(store: StorePath) -> None:
    """Stop a study, wherever it runs, and remove its batch jobs. It can be resumed."""
    with _stopping_cleanly():
        from hpcabm.driver.cancel import cancel
        from hpcabm.store.store import Store

        print(cancel(Store(store)))


@app.command()
def status(store: StorePath, as_json: AsJson = False) -> None:
    """Say how far a study has come, and give the link to its dashboard."""
    from hpcabm.report.status import read_status
    from hpcabm.report.status_text import format_status
    from hpcabm.store.store import Store

    state = read_status(Store(store))
    print(json.dumps(state, indent=2) if as_json else format_status(state))


@app.command()
def compare(
    baseline: Annotated[Path, Argument(metavar="BASELINE", help="A store of a transient analysis.")],
    store: StorePath,
    as_json: AsJson = False,
) -> None:
    """Test whether two transient analyses differ, from their stored runs."""
    from hpcabm.report.text import body

    found = hpcabm.open(store).compare(hpcabm.open(baseline))
    print(json.dumps(found, indent=2, allow_nan=False) if as_json else body(found["tables"], [], found["warnings"]))


@app.command()
def export(
    store: StorePath, folder: Annotated[Path, Argument(metavar="DIR", help="A new folder for the package.")]
) -> None:
    """Write the job, model, data and versions as a replication package."""
    for caveat in hpcabm.export(store, folder):
        typer.echo(f"Warning: {caveat}", err=True)
    print(f"Wrote {folder}. To replicate: hpcabm run {shlex.quote(str(folder / 'job.toml'))}")


@app.command()
def report(
    store: StorePath,
    as_json: AsJson = False,
    html: Annotated[
        Path | None, Option(metavar="FILE", help="Write one page with figures, which works offline.")
    ] = None,
    with_source: Annotated[
        bool, Option("--with-source", help="Put the model's source and its tracebacks into the --html page.")
    ] = False,
    csv: Annotated[Path | None, Option(metavar="DIR", help="Write each table as a CSV file.")] = None,
    latex: Annotated[Path | None, Option(metavar="DIR", help="Write the tables and methods for LaTeX.")] = None,
    beside: Annotated[
        list[Path] | None, Option(metavar="STORE", help="Add this store's estimates to the journal's table.")
    ] = None,
    beneath: Annotated[
        str | None, Option(metavar="interval|std_error", help="What stands beneath an estimate in the journal's table.")
    ] = None,
    svg: Annotated[Path | None, Option(metavar="DIR", help="Write each figure as an SVG file.")] = None,
    pdf: Annotated[Path | None, Option(metavar="DIR", help="Write each figure as a PDF file.")] = None,
    png: Annotated[Path | None, Option(metavar="DIR", help="Write each figure as a PNG file.")] = None,
    width: Annotated[
        float | None,
        Option(metavar="MM", help="Lay figures out for print, in millimetres; 85 is one column."),
    ] = None,
    methods: Annotated[bool, Option("--methods", help="Print a paragraph of methods, with its references.")] = False,
) -> None:
    """Print or write the results."""
    if with_source and not html:
        raise hpcabm.InputError("--with-source adds to the web page. Also give --html FILE.")
    if (beside or beneath) and not latex:
        raise hpcabm.InputError("--beside and --beneath shape a table for LaTeX. Also give --latex DIR.")
    if width is not None and not (svg or pdf or png):
        raise hpcabm.InputError("--width is that of figures. Also give --pdf, --svg or --png DIR.")
    result = hpcabm.open(store)
    written = [result.to_html(html, with_source=with_source)] if html else []
    written += result.to_csv(csv) if csv else []
    if latex:
        written += result.to_latex(latex, beside=list(map(hpcabm.open, beside or ())), beneath=beneath or "interval")
    written += result.to_figures(svg, "svg", width=width) if svg else []
    written += result.to_figures(pdf, "pdf", width=width) if pdf else []
    written += result.to_figures(png, "png", width=width) if png else []
    if as_json:
        print(json.dumps(result.to_dict(), indent=2, allow_nan=False))
    elif methods:
        print(result.methods)
    elif html or csv or latex or svg or pdf or png:
        print("\n".join(map(str, written)) or "There is nothing to write yet.")
        if not result.complete:
            typer.echo("The study is unfinished, so these are provisional.", err=True)
    else:
        print(result)


@app.command()
def schema() -> None:
    """Print the JSON Schema of job files, with which an editor completes and checks their keys."""
    from hpcabm.cli.schema import job_schema

    print(json.dumps(job_schema(), indent=1))
