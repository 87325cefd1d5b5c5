"""Every command on a store that lies on a read-only mount."""

import json
import shutil
import sys
import tarfile

import pytest

from hpcabm.store.store import Store
from tests import mounts
from tests.formats.test_released import ARCHIVES
from tests.helpers import ROOT, edit, run, write_job

COMMANDS = """
import contextlib, io, json, sys
from hpcabm.cli import main
answers = []
for words in json.loads(sys.argv[1]):
    sys.argv[1:], said = words, io.StringIO()
    with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
        try:
            main()
        except SystemExit as end:
            answers.append([end.code, said.getvalue()])
print(json.dumps(answers))
"""
ADVICE = "is read-only here. To go on with its study, make it writable, or copy it"


def answers(folder, commands):
    """Return the exit status and the output of each command, with `folder` read-only. One process runs them all."""
    words = json.dumps([list(map(str, command)) for command in commands])
    done = mounts.under(mounts.read_only(folder), [sys.executable, "-c", COMMANDS, words])
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.more
def test_every_command(tmp_path):
    job, shelf = write_job(tmp_path, replicates=1), tmp_path / "shelf"
    finished = run(job, shelf / "finished").path
    names = ("half", "runs", "row", "table", "labels", "data", "held")
    half, runs, row, table, labels, data, held = (shutil.copytree(finished, shelf / name) for name in names)
    edit(half / "zarr.json", '"complete": true', '"complete": false')
    min(runs.glob("scenario_0/bootstrap/runs/c.*")).write_bytes(b"torn")
    (row / "scenario_0/estimate/loss/c.0").unlink()
    shutil.rmtree(table / "scenario_0/bootstrap")
    (labels / "scenario_0/estimate/parameter/c.0").unlink()
    min(data.glob("data/outputs/c.*")).unlink()
    longer = shutil.copy(job, tmp_path / "longer.toml")
    edit(longer, "replicates = 1", "replicates = 2")
    submit = ("submit", job, "--no-check", "--cluster", ROOT / "slurm/local.toml", "--out")
    expected = {
        ("resume", finished): (0, "is finished and read-only. The checksums of its data and"),
        ("run", job, "--out", finished): (0, "is finished and read-only"),
        ("status", finished): (0, "complete"),
        ("report", finished): (0, "estimate"),
        ("report", finished, "--csv", tmp_path / "csv"): (0, "estimates.csv"),
        ("report", finished, "--csv", shelf / "csv"): (2, "Read-only file system"),
        ("export", finished, tmp_path / "package"): (0, "Wrote"),
        ("cancel", finished): (0, "Nothing was running"),
        (*submit, finished): (2, ADVICE),
        ("run", longer, "--out", finished): (2, f"The job has changed since the study was finished. {finished}"),
        ("run", job, "--out", shelf / "new"): (2, "cannot write there (Read-only file system). Choose another --out"),
        ("resume", half): (2, f"The study is unfinished. {half} {ADVICE}"),
        ("run", job, "--out", half): (2, ADVICE),
        (*submit, half): (2, ADVICE),
        ("status", half): (0, ADVICE),
        ("cancel", held): (2, "is read-only here, so its study was not stopped"),
        ("resume", runs): (2, "damaged, in 1 row of scenario_0/bootstrap"),
        ("resume", row): (2, "damaged, in 1 row of scenario_0/estimate"),
        ("resume", table): (2, "the table scenario_0/bootstrap is missing"),
        ("resume", labels): (2, "damaged, in the labels scenario_0/estimate/parameter"),
        ("resume", data): (2, f"copy of the data, data, is damaged. {data} {ADVICE}"),
    }
    claim = Store(held).claim()
    found = answers(shelf, expected)
    claim.release()
    for (command, (code, part)), (status, said) in zip(expected.items(), found, strict=True):
        assert (status, part in said) == (code, True), (command, said)
    assert (tmp_path / "package/job.toml").exists()


@pytest.mark.verify
@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda archive: archive.name)
def test_every_finished_store_of_a_released_format_is_verified(archive, tmp_path):
    with tarfile.open(archive) as packed:
        packed.extractall(tmp_path, filter="data")
    stores = sorted(tmp_path.glob("*/finished"))
    found = answers(tmp_path, [("resume", store) for store in stores])
    assert stores
    assert [said for status, said in found if status or "is finished and read-only" not in said] == []
