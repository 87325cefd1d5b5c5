"""A missing or truncated chunk is noticed and made again, in every array of every kind of store."""

import random
import shutil
from contextlib import suppress

import pytest

import hpcabm
from hpcabm.store import table
from tests.helpers import assert_same_numbers, edit, run
from tests.kinds import JOBS, write_job


def harm(file, rng):
    if rng.random() < 0.5:
        file.unlink()
    else:
        file.write_bytes(file.read_bytes()[: rng.randrange(file.stat().st_size)])


def assert_mended(files, twin, out, rng):
    shutil.rmtree(out, ignore_errors=True)
    shutil.copytree(twin, out)
    for file in files:
        harm(out / file.relative_to(twin), rng)
    with suppress(hpcabm.InputError):
        report = hpcabm.open(out).to_dict()
        is_told = not report["complete"] or any("damaged" in warning for warning in report["warnings"])
        assert is_told or report == hpcabm.open(twin).to_dict(), files
    hpcabm.resume(out, workers=0, progress=False)
    assert_same_numbers(out, twin)


@pytest.fixture(params=JOBS)
def twin(request, tmp_path):
    return run(write_job(request.param, tmp_path), tmp_path / "twin.zarr").path


@pytest.mark.more
def test_a_chunk_of_every_table_at_once(twin, out):
    rng = random.Random(0)
    tables = [sorted(folder.glob("*/c.*")) for folder in sorted(twin.glob("scenario_*/*/"))]
    assert_mended([rng.choice(files) for files in tables if files], twin, out, rng)


@pytest.mark.verify
def test_each_table_alone_and_every_chunk_at_once(twin, out):
    rng = random.Random(1)
    for folder in sorted(twin.glob("scenario_0/*/")):
        files = sorted(folder.glob("*/c.*"))
        assert_mended([rng.choice(files)], twin, out, rng)
        assert_mended([file for file in files if file.parent.name != "mark"], twin, out, rng)
    assert_mended(sorted(twin.glob("scenario_*/*/*/c.*")), twin, out, rng)


def test_the_copy_of_the_data_is_mended_from_the_job(tmp_path, out):
    job, rng = write_job("similarity", tmp_path), random.Random(2)
    shutil.copytree(run(job, tmp_path / "twin.zarr").path, out)
    for file in sorted(out.glob("data/*/c.*")):
        harm(file, rng)
        with pytest.raises(hpcabm.InputError, match="copy of the data is damaged"):
            hpcabm.open(out).to_dict()
        run(job, out)
    assert_same_numbers(out, tmp_path / "twin.zarr")


@pytest.mark.more
@pytest.mark.parametrize("seed", [0, 1])
def test_the_quick_check_of_a_large_unfinished_store_notices_it_too(tmp_path, out, monkeypatch, seed):
    monkeypatch.setattr(table, "QUICK_BYTES", 0)
    edit(job := write_job("simulate", tmp_path), "runs = 150", "runs = 9000")
    edit(job, 'vary = { "parameters.level" = [1, 1.5] }', "")
    shutil.copytree(run(job, tmp_path / "twin.zarr").path, out)
    edit(out / "zarr.json", '"complete": true', '"complete": false')
    harm(min(out.glob("scenario_0/simulate/runs/c.*")), random.Random(seed))
    hpcabm.resume(out, workers=0, progress=False)
    assert_same_numbers(out, tmp_path / "twin.zarr")


@pytest.mark.parametrize("folder", ["simulate", "simulate/sum", "simulate/mark", "simulate/runs"])
def test_damaged_metadata_is_named_with_a_mend_that_works(tmp_path, out, folder):
    edit(job := write_job("simulate", tmp_path), "runs = 150", "runs = 3")
    shutil.copytree(run(job, tmp_path / "twin.zarr").path, out)
    (out / "scenario_0" / folder / "zarr.json").write_text('{"sha')
    with pytest.raises(hpcabm.InputError, match=f"{folder}/zarr.json is missing or damaged.*delete the folder"):
        hpcabm.resume(out, workers=0, progress=False)
    shutil.rmtree(out / "scenario_0" / folder)
    hpcabm.resume(out, workers=0, progress=False)
    assert_same_numbers(out, tmp_path / "twin.zarr")
