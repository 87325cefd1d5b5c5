import re
import subprocess
import sys

import pytest

import hpcabm
from tests.helpers import ROOT

pytestmark = pytest.mark.verify


def test_the_example_in_the_readme_recovers_its_trend(tmp_path):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    row = hpcabm.open(tmp_path / "growth.zarr").tables["estimates"].sel(parameter="trend")
    assert row["estimate"].item() == pytest.approx(0.3, abs=3 * row["std_error"].item())
