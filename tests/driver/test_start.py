"""Local workers start while the driver lays out the work."""

import multiprocessing

import psutil
import pytest

import hpcabm
from tests.helpers import is_gone, line_job, wait_for


@pytest.mark.more
@pytest.mark.parametrize("error", [hpcabm.InputError, KeyboardInterrupt])
def test_a_study_that_ends_before_they_have_joined_leaves_none(out, monkeypatch, error):
    others, started = set(multiprocessing.active_children()), []

    def refuse(*_):
        started.extend(psutil.Process(child.pid) for child in set(multiprocessing.active_children()) - others)
        raise error("No work can be laid out.")

    with monkeypatch.context() as patch, pytest.raises(error, match="laid out"):
        patch.setattr("hpcabm.driver.session.joint_waves", refuse)
        hpcabm.run(line_job(), out, workers=2, progress=False)
    assert len(started) == 2
    wait_for(lambda: all(is_gone(worker.pid) for worker in started), 10)
    assert hpcabm.run(line_job(), out, workers=2, progress=False).complete
