import re
import shlex
import shutil

import pytest

import hpcabm
from tests.helpers import ROOT, cli, status, wait_for


@pytest.mark.busy
def test_the_tutorials_commands_take_its_model_through_slurm(slurm, tmp_path):
    folder = shutil.copytree(ROOT / "jobs/tutorial", tmp_path / "tutorial")
    shutil.copy(ROOT / "slurm/local.toml", folder / "mysite.toml")
    printed = ""
    for block in re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL):
        for line in block.splitlines():
            if "report" in line:
                wait_for(lambda: status(folder / "job.zarr")["state"] not in ("queued", "running"), 400)
            done = cli(*shlex.split(line)[1:], cwd=folder)
            assert done.returncode == 0, done.stderr
            printed += done.stdout
    assert "12 blocks of 6 periods" in printed
    assert "estimate, complete" in printed
    assert (folder / "report.html").stat().st_size
    estimates = hpcabm.open(folder / "job.zarr").tables["estimates"]
    assert (abs(estimates["estimate"] - [0.05, 0.4]) < 3 * estimates["std_error"]).all()
