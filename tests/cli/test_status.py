"""`status` gives the stage and the share of a running study, and a time only while results come."""

import re

import pytest

from tests.driver.test_progress import Sleeper
from tests.helpers import cli, start, status, wait_for


@pytest.mark.verify
@pytest.mark.parametrize("workers", [0, 2])
def test_status_withdraws_the_time_left_when_nothing_finishes(tmp_path, out, workers):
    study = Sleeper(tmp_path, [0.02], 'kind = "simulate", runs = 100_000')
    driver = start("run", study.job, "--out", out, "--workers", workers, "--no-dashboard")
    try:
        wait_for(lambda: study.sleeps() and status(out)["seconds_left"])
        assert re.search(r"Progress: \d+% done, \w+: .* left; .* runs/s", cli("status", out).stdout)
        study.allow(0)
        wait_for(lambda: status(out)["seconds_left"] is None and status(out)["progress"]["quiet_seconds"] > 10)
        line = re.search("Progress: .*", cli("status", out).stdout)[0]
        assert "left" not in line and re.search(r"tasks? running.*, no result for \d+ s", line)
    finally:
        driver.terminate()
        driver.communicate()
