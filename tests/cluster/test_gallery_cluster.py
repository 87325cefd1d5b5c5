import re
import shlex
import shutil

import pytest

import hpcabm
from hpcabm.cli.init import write_starter
from tests.helpers import ROOT, cli, status, wait_for


@pytest.mark.verify
def test_the_gallerys_commands_take_its_model_through_slurm(slurm, tmp_path):
    folder = tmp_path / "villages"
    write_starter(folder, "cluster")
    shutil.copy(ROOT / "slurm/local.toml", folder / "mysite.toml")
    printed = ""
    for block in re.findall(r"```sh\n(.*?)```", (ROOT / "docs/gallery-cluster.md").read_text(), re.DOTALL):
        for line in block.splitlines():
            if "report" in line:
                wait_for(lambda: status(folder / "cluster.zarr")["state"] not in ("queued", "running"), 400)
            done = cli(*shlex.split(line)[1:], cwd=folder)
            assert done.returncode == 0, done.stderr
            printed += done.stdout
    assert "estimate, complete" in printed
    assert (folder / "report.html").stat().st_size
    estimates = hpcabm.open(folder / "cluster.zarr").tables["estimates"]
    assert (abs(estimates["estimate"] - [0.05, 0.4]) < 3 * estimates["std_error"]).all()
