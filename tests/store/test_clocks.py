"""A driver on another node, whose clock or whose file server's clock is not this node's.

The heartbeat's periods are shortened, and stamps are set as such clocks would set them.
"""

import json
import os
import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from hpcabm import InputError, StudyError
from hpcabm.driver import cancel as cancelling
from hpcabm.store import heartbeat
from hpcabm.store.store import Store
from tests.helpers import wait_for

HOURS = 3 * 3600


@pytest.fixture
def claim(out, monkeypatch):
    """The claim of a driver on node7, which does not beat by itself."""
    monkeypatch.setattr(heartbeat, "BEAT_SECONDS", 0.02)
    monkeypatch.setattr(heartbeat, "WATCH_SECONDS", 0.1)
    store = Store(out)
    made = store.claim()
    made.released.set()
    store.redescribe({})
    held = json.loads(made.file.read_text())
    made.file.write_text(json.dumps(held | {"host": "node7", "machine": "node7"}))
    return made


def stamp(claim, offset):
    os.utime(claim.file, (0, time.time() + offset))


@contextmanager
def beating(claim, offset, after=0.0):
    """Beat as on a file system that takes stamps from the writer's clock."""

    def beat():
        done.wait(after)
        while not done.wait(0.01):
            stamp(claim, offset)

    stamp(claim, offset)
    done, thread = threading.Event(), threading.Thread(target=beat)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def assert_in_use(out):
    with pytest.raises(InputError, match=r"in use .* node7"):
        Store(out).claim()


def test_a_driver_holds_the_store_until_its_heartbeat_is_stale(claim, out):
    assert_in_use(out)
    stamp(claim, -heartbeat.STALE_SECONDS - 1)
    Store(out).claim().release()
    with pytest.raises(StudyError, match="taken over"):
        claim.check()


@pytest.mark.parametrize("offset", [-HOURS, -300, 300, HOURS])
def test_a_driver_whose_clock_is_off_is_alive(claim, out, offset, monkeypatch):
    monkeypatch.setattr(heartbeat, "WATCH_SECONDS", 60)  # The first beat ends it.
    with beating(claim, offset):
        assert Store(out).owner()["host"] == "node7"
        assert_in_use(out)


@pytest.mark.parametrize("offset", [-HOURS, HOURS])
def test_this_nodes_clock_does_not_count_against_the_servers(claim, out, offset, monkeypatch):
    clock = SimpleNamespace(time=lambda: time.time() + offset, monotonic=time.monotonic, sleep=time.sleep)
    monkeypatch.setattr(heartbeat, "time", clock)
    stamp(claim, -60)  # It has paused, or NFS shows an old stamp.
    assert_in_use(out)
    stamp(claim, -600)
    assert Store(out).owner() is None


def test_a_dead_driver_whose_clock_was_ahead_lapses(claim, out, monkeypatch):
    monkeypatch.setattr(heartbeat, "STALE_SECONDS", 0.3)
    stamp(claim, HOURS)
    assert Store(out).owner()
    wait_for(lambda: not Store(out).owner(), 30)
    Store(out).claim().release()


def test_where_stamps_have_two_clocks_a_pause_does_not_lose_the_store(claim, out, monkeypatch, capsys):
    monkeypatch.setattr(heartbeat, "ONE_CLOCK", ())
    with beating(claim, -HOURS, after=3 * heartbeat.WATCH_SECONDS):
        assert_in_use(out)
    assert "to be sure" in capsys.readouterr().err
    monkeypatch.setattr(heartbeat, "STALE_SECONDS", 0.2)
    Store(out).claim().release()


def test_stopping_and_letting_go_need_no_name_to_appear_or_vanish(out, tmp_path, monkeypatch):
    """A hard link is what NFS's cache of names is: the same file, under a name that the other side cannot change."""
    monkeypatch.setattr(heartbeat, "BEAT_SECONDS", 0.02)
    claim = Store(out).claim()
    claim.file.write_text(json.dumps(json.loads(claim.file.read_text()) | {"machine": "node7"}))
    assert {file.name for file in claim.file.parent.iterdir()} == {"owner.json", "stop"}
    assert Store(out).ask_to_stop()
    wait_for(lambda: claim.stop_asked, 30)
    os.link(claim.file, tmp_path / "cached")
    claim.release()
    os.link(tmp_path / "cached", claim.file)
    assert Store(out).owner() is None


def test_cancel_outwaits_a_driver_that_died_on_another_node(claim, out, monkeypatch):
    monkeypatch.setattr(heartbeat, "STALE_SECONDS", 0.4)
    monkeypatch.setattr(cancelling, "STOP_SECONDS", 0.15)
    stamp(claim, HOURS)
    assert cancelling.cancel(Store(out)).startswith("Stopped the study")


def test_cancel_says_so_if_the_driver_lives_on(claim, out, monkeypatch):
    monkeypatch.setattr(heartbeat, "STALE_SECONDS", 0.2)
    monkeypatch.setattr(heartbeat, "WATCH_SECONDS", 60)
    monkeypatch.setattr(cancelling, "STOP_SECONDS", 0)
    with beating(claim, 0), pytest.raises(StudyError, match=r"on node7.*still alive"):
        cancelling.cancel(Store(out))
