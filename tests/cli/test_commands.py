import csv
import json
import subprocess
import sys

import pytest

from hpcabm.report.readable import readable
from tests.helpers import cli, edit, run, snapshot, write_job


@pytest.mark.more
@pytest.mark.parametrize(
    ("file", "old", "new", "parts"),
    [
        ("data.csv", "year,x,y", "year,x,yy", ["data.csv, line 1", "no column 'y'", "Did you mean 'yy'?"]),
        ("data.csv", "f000,1,2000", "f000,0,2000", ["data.csv, lines 2 and 3", "duplicate", "Remove one"]),
        ("data.csv", "f000,1,2000,", "f000,1,2000,about ", ["data.csv, line 3", "'x'", "Write a number"]),
        ("job.toml", "[0, 4]", "[4, 0]", ["job.toml, line 10", "parameters.b", "Write [0, 4]"]),
        ("job.toml", "replicates", "replicas", ["job.toml, line 27", "Did you mean 'replicates'?"]),
        ("model.py", "].shape)}", "].shape)[None]}", ["model.py:simulate", "'y'", "block f000", "Return the shape"]),
        ("model.py", "def simulate(", "def simulate((", ["model.py, line 4", "Mend that line"]),
        ("model.py", "import os,", "import oss,", ["model.py, line 2", "No module named 'oss'"]),
    ],
)
def test_bad_input_exits_2_with_one_message(tmp_path, out, file, old, new, parts):
    job = write_job(tmp_path)
    edit(tmp_path / file, old, new)
    done = cli("run", job, "--out", out, "--workers", 1, "--quiet")
    messages = [line for line in done.stderr.splitlines() if not line.startswith("  ")]  # Those are to be pasted.
    assert (done.returncode, done.stdout, len(messages)) == (2, "", 1), done.stderr
    for part in parts:
        assert part in done.stderr
    assert not out.exists()


@pytest.mark.more
@pytest.mark.parametrize("content", ["thesis.tex", "zarr.json", "driver/notes.txt"])
def test_a_folder_that_is_no_store_is_left_alone(tmp_path, out, content):
    (out / content).parent.mkdir(parents=True)
    (out / content).write_text("{}")
    before = sorted(out.rglob("*")), snapshot(out)
    done = cli("run", write_job(tmp_path), "--out", out)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert f"{out}: this folder is not an hpcabm store" in done.stderr
    assert (sorted(out.rglob("*")), snapshot(out)) == before


@pytest.mark.more
@pytest.mark.parametrize("name", ["run", "resume", "status", "report"])
def test_a_path_that_does_not_exist(out, name):
    done = cli(name, out)
    assert done.returncode == 2
    assert "there is no such" in done.stderr


@pytest.mark.more
def test_the_three_forms_of_a_report_agree(tmp_path, out):
    run(write_job(tmp_path), out)
    report = json.loads(cli("report", out, "--json").stdout)
    assert list(report) == ["kind", "complete", "model_runs", "warnings", "tables"]
    assert report["tables"]["validity"][0]["p_value"] is None
    cli("report", out, "--csv", tmp_path / "csv")
    rows = csv.DictReader((tmp_path / "csv/estimates.csv").read_text().splitlines())
    text = cli("report", out).stdout
    for row, written in zip(report["tables"]["estimates"], rows, strict=True):
        for column in ("estimate", "std_error", "lower", "upper"):
            assert float(written[column]) == row[column]
            assert f"{row[column]:.4g}" in text
    assert "[-5, 5]" in text
    assert "complete" in cli("status", out).stdout


def test_help_imports_nothing_heavy():
    script = "import sys, hpcabm.cli.commands; print({'numpy', 'pydantic', 'dask'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"


def test_the_text_shows_as_many_digits_as_the_standard_error_needs():
    columns = readable([{"estimate": 0.9999712345, "std_error": 4e-6, "lower": 0.9999634, "upper": 0.9999791}])
    assert [column.cells[0] for column in columns] == ["0.99997123", "4e-06", "0.9999634", "0.9999791"]
