"""Claiming a store and opening its study, for a driver or for `submit`."""

import errno
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hpcabm.base import signals
from hpcabm.base.errors import InputError, StudyError
from hpcabm.base.usercode import OBJECT
from hpcabm.driver.description import Plan
from hpcabm.driver.reconcile import reconcile
from hpcabm.driver.watched import objects_used
from hpcabm.report.status import read_only_advice, resume_command
from hpcabm.store.claim import Claim, StoreMoved
from hpcabm.store.store import Store

ACCEPTED = "change_accepted"


@contextmanager
def claimed(plan: Plan, store: Store, patience: float = 0.0) -> Iterator[Claim]:
    """Hold the store, and turn whatever stops the work into an error that says how to go on."""
    if store.is_read_only:
        raise InputError(read_only_advice(store))
    try:
        with signals.deferring():
            deadline = time.monotonic() + patience
            while time.monotonic() < deadline and store.owner():
                signals.check()
                time.sleep(1)
            is_new, claim = not store.path.exists(), store.claim()
            try:
                yield claim
            except Exception as error:
                if store.has_moved():  # Whatever failed first, this is why.
                    raise _moved(plan, store) from None
                if is_new and isinstance(error, InputError):
                    store.discard()
                raise
            finally:
                claim.release()
    except signals.Interrupted as error:
        error.add_note(f"Interrupted. {_how_to_resume(plan, store)}")
        raise
    except StoreMoved:
        raise
    except StudyError as error:
        error.add_note(_how_to_resume(plan, store))
        raise
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            stopped = StudyError(f"The disk or quota that holds {store} is full ({error.strerror}). Free some space.")
        elif store.is_read_only:
            stopped = StudyError(f"{store} has become read-only ({error.strerror}). Make it writable again.")
        elif os.access(store.path / "zarr.json", os.F_OK) and store.is_made:
            stopped = StudyError(f"{store} could not be read or written: {error}.")
        else:
            raise InputError(f"{store}: cannot write there ({error.strerror}). Choose another --out.") from None
        stopped.add_note(_how_to_resume(plan, store))
        raise stopped from error


def open_study(plan: Plan, store: Store, accept_model_change: bool) -> None:
    """Put the job into the store for a driver that is yet to start, and with it whether a change was accepted."""
    _, description = hold_against(plan, store, accept_model_change)
    store.redescribe(description | ({ACCEPTED: True} if accept_model_change else {}))


def hold_against(plan: Plan, store: Store, accept_model_change: bool) -> tuple[Plan, dict[str, Any]]:
    """Return the plan to run and the store's new description. A store with work in it keeps its old one for now."""
    if store.is_made and store.holds_work():
        plan, description = reconcile(plan, store, accept_model_change=accept_model_change)
        store.sweep()
        return plan, description
    description = plan.describe() | {"uses": objects_used(plan)}
    store.create(description, plan.panels())
    return plan, description


def _moved(plan: Plan, store: Store) -> StoreMoved:
    """Word the error, and leave the same in the store for `status`."""
    now = store.moved_to()
    what = f"was moved to {now}" if now else "was moved or deleted"
    message = f"{store.path} {what} while its driver ran, so the driver has stopped."
    store.write_note("status", {"state": "interrupted", "message": message})
    error = StoreMoved(message)
    if now is None:
        error.add_note("If it was moved, it holds its finished work. Resume it where it now lies.")
    elif _is_from_python(plan):
        error.add_note(f"Finished work is saved. To go on: call hpcabm.run with the same job and out={str(now)!r}")
    else:
        error.add_note(f"Finished work is saved. To go on: {resume_command(Store(now))}")
    return error


def _is_from_python(plan: Plan) -> bool:
    return any(code.name.startswith(OBJECT) for scenario in plan.scenarios for code in scenario.code.values())


def _how_to_resume(plan: Plan, store: Store) -> str:
    if store.has_moved():
        return "The store has been moved. Resume it where it now lies."
    if not store.is_made:
        return "To start again, repeat the command."
    how = "call hpcabm.run again with the same job" if _is_from_python(plan) else resume_command(store)
    return f"Finished work is saved. To go on: {how}"
