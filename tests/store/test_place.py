"""A copy of a store has no claim to the original's driver, and a store that moves keeps its own."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

import hpcabm
from hpcabm.cluster.site import Site, path_tag
from hpcabm.driver.cancel import cancel
from hpcabm.report.status import read_status, resume_command
from hpcabm.store.arrays import Bulk
from hpcabm.store.columns import create_array
from hpcabm.store.store import Store
from hpcabm.store.table import Layout
from tests import mounts
from tests.helpers import assert_same_numbers, calls, cli, run, start, wait_for, write_job

COPIES = {
    "cp -r": "cp -r out.zarr copy.zarr",
    "cp -a": "cp -a out.zarr copy.zarr",
    "cp -al": "cp -al out.zarr copy.zarr",
    "rsync": "rsync -a out.zarr/ copy.zarr",
    "tar": "mkdir copy.zarr && tar -C out.zarr -c . | tar -C copy.zarr -x",
}
ASK = """
import sys
from pathlib import Path
from hpcabm.cluster.site import Site
from hpcabm.store.store import Store
for store in map(Store, map(Path, sys.argv[1:])):
    print(bool(store.owner()), bool(Site(store).note()), Site(store).moved_from())
"""


def noted(path):
    """Make a store that this process holds, and that has been on a cluster."""
    store = Store(path)
    claim = store.claim()
    store.redescribe({})
    Site(store).add_note(again=f"hpcabm submit job.toml --out {path}")
    return claim


@pytest.fixture
def claim(out):
    made = noted(out)
    yield made
    made.release()


@pytest.fixture
def other_file_system(tmp_path):
    if not Path("/dev/shm").is_dir() or Path("/dev/shm").stat().st_dev == tmp_path.stat().st_dev:
        pytest.skip("there is no second file system")
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        yield Path(folder)


def is_the_original(path):
    has_owner, has_note = bool(Store(path).owner()), bool(Site(Store(path)).note())
    assert has_owner == has_note
    return has_owner


@pytest.mark.parametrize("way", COPIES)
def test_a_copy_is_free_and_has_jobs_of_its_own(claim, out, tmp_path, way):
    if not shutil.which(way.split()[0]):
        pytest.skip(f"{way} is not installed")
    subprocess.run(COPIES[way], shell=True, check=True, cwd=tmp_path)
    copy = Store(tmp_path / "copy.zarr")
    assert not is_the_original(copy.path)
    assert cancel(copy).startswith("Nothing was running")
    copy.claim().release()
    Site(copy).add_note()
    assert Site(Store(out)).tag not in str(Site(copy).note())
    assert is_the_original(out)
    claim.check()


def test_a_renamed_store_is_itself_also_through_links_and_its_earlier_copy_is_not(claim, out, tmp_path):
    tag = Site(Store(out)).tag
    copy = shutil.copytree(out, tmp_path / "copy.zarr")
    (tmp_path / "link").symlink_to(out)
    assert Site(Store(tmp_path / "link")).tag == tag
    moved = out.rename(tmp_path / "moved.zarr")
    (tmp_path / "new link").symlink_to(moved)
    assert [is_the_original(path) for path in (moved, tmp_path / "new link", copy)] == [True, True, False]
    assert resume_command(Store(moved)) == f"hpcabm submit job.toml --out {moved}"
    noted(out).release()  # Another store takes its path, and not its jobs.
    assert tag not in str(Site(Store(out)).note())
    assert Site(Store(moved)).moved_from() == str(out)
    Site(Store(moved)).add_note()
    assert Site(Store(moved)).note()["former_tags"] == [tag]


def test_mv_to_another_file_system_is_a_move_and_cp_is_not(claim, out, other_file_system):
    copy = shutil.copytree(out, other_file_system / "copy.zarr")
    assert not is_the_original(copy)
    subprocess.run(["mv", out, other_file_system], check=True)
    assert is_the_original(other_file_system / out.name)


def test_a_node_that_mounts_it_elsewhere_tells_it_from_copies(tmp_path, other_file_system):
    claim = noted(tmp_path / "home/out.zarr")
    for copy in (tmp_path / "home/copy.zarr", other_file_system / "copy.zarr"):
        shutil.copytree(tmp_path / "home/out.zarr", copy)
    stores = tmp_path / "net/out.zarr", tmp_path / "net/copy.zarr", other_file_system / "copy.zarr"
    done = mounts.under(mounts.elsewhere(tmp_path / "home", tmp_path / "net"), [sys.executable, "-c", ASK, *stores])
    claim.release()
    assert done.stdout.splitlines() == ["True True None", "False False None", "False False None"], done.stderr


@pytest.mark.more
def test_a_node_with_other_device_numbers_knows_it(tmp_path):
    """An overlay of one file system shows the inodes of its folders under a device number of its own."""
    claim = noted(tmp_path / "home/out.zarr")
    for name in ("net", "empty"):
        (tmp_path / name).mkdir()
    overlay = ["mount", "-t", "overlay", "-o", f"lowerdir={tmp_path}/home:{tmp_path}/empty", "none", tmp_path / "net"]
    seen = mounts.under([overlay], ["stat", "-c", "%d %i", tmp_path / "net/out.zarr"]).stdout.split()
    here = (tmp_path / "home/out.zarr").stat()
    if not seen or seen[0] == str(here.st_dev) or seen[1] != str(here.st_ino):
        pytest.skip("no overlay with the same inodes can be mounted here")
    done = mounts.under([overlay], [sys.executable, "-c", ASK, tmp_path / "net/out.zarr"])
    claim.release()
    assert done.stdout == "True True None\n", done.stderr


def test_the_jobs_that_an_earlier_version_noted_are_still_known(claim, out, tmp_path):
    tag = path_tag(str(out.resolve()))
    Store(out).write_note("cluster", {"tag": tag, "user": "ada"})
    assert not Site(Store(shutil.copytree(out, tmp_path / "copy.zarr"))).note()
    Site(Store(out)).add_note()
    assert Site(Store(out)).note()["former_tags"] == [tag]


def test_no_write_brings_a_moved_store_back(claim, out, tmp_path):
    store = Store(out)
    store.describe()
    create_array(out / "runs", ["run"], [2], [1])
    out.rename(tmp_path / "moved.zarr")
    with pytest.raises(FileNotFoundError):
        Bulk(out / "runs").write((), 0, np.zeros(1))
    with pytest.raises(FileNotFoundError):
        store.lay_out("scenario_0/paths", Layout("row", 1, {}, {}))
    with pytest.raises(hpcabm.InputError, match="moved or deleted while its driver was starting"):
        store.claim()
    assert not out.exists()


@pytest.mark.more
@pytest.mark.parametrize("is_replaced", [False, True])
def test_a_store_moved_in_mid_run_says_so_and_resumes(tmp_path, out, is_replaced):
    moved, log, armed = tmp_path / "moved.zarr", tmp_path / "calls.log", tmp_path / "armed"
    move = (
        f"if os.path.exists('{armed}') and os.path.getsize(params['log']) > 15_000:\n"
        f"    os.unlink('{armed}')\n"
        f"    os.rename('{out}', '{moved}')\n"
        f"    {is_replaced} and os.makedirs('{out}/driver/files/claims')"
    )
    job = write_job(tmp_path, extra=move, model=f"options = {{ log = '{log}' }}", replicates=1)
    armed.touch()
    with pytest.raises(hpcabm.StudyError, match=f"was moved to {moved} while its driver ran") as stopped:
        run(job, out)
    assert stopped.value.__notes__ == [f"Finished work is saved. To go on: hpcabm resume {moved}"]
    assert out.exists() == is_replaced
    assert not [file for file in out.rglob("*") if file.is_file()]
    status = read_status(Store(moved))
    assert (status["state"], status["message"]) == ("interrupted", str(stopped.value))
    assert Store(moved).holds_work()
    run(job, moved)
    run(job, tmp_path / "twin.zarr")
    assert_same_numbers(moved, tmp_path / "twin.zarr")


@pytest.mark.verify
def test_a_real_driver_outlives_cancel_on_its_copy_and_stops_when_it_is_moved(tmp_path, out):
    log, gate, moved = tmp_path / "calls.log", tmp_path / "gate", tmp_path / "moved.zarr"
    slow = f"time.sleep(0.05 * os.path.exists('{gate}'))"
    job = write_job(tmp_path, extra=slow, model=f"options = {{ log = '{log}' }}", replicates=8)
    gate.touch()
    driver = start("run", job, "--out", out, "--workers", 1)
    try:
        wait_for(lambda: len(calls(log)) > 200)
        subprocess.run(COPIES["cp -r"], shell=True, cwd=tmp_path)  # A temporary file may vanish under it.
        assert read_status(Store(tmp_path / "copy.zarr"))["state"] == "interrupted"
        assert "Nothing was running" in cli("cancel", tmp_path / "copy.zarr").stdout
        assert read_status(Store(out))["state"] == "running"
        out.rename(moved)
        said = driver.communicate(timeout=100)[1]
    finally:
        driver.kill()
    assert (driver.returncode, f"was moved to {moved}" in said, "Traceback" in said) == (1, True, False), said
    assert not out.exists()
    gate.unlink()
    before = calls(log)
    run(job, moved)
    repeated = {call for call, _, _ in calls(log)[len(before) :]}
    assert len({task for call, _, task in before if call in repeated}) <= 3  # Two in flight, and one just landing.
    run(job, tmp_path / "twin.zarr")
    assert_same_numbers(moved, tmp_path / "twin.zarr")
