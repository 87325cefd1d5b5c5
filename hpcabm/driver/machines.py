"""The nodes that compute a study. Where their CPUs or packages differ, so may its numbers."""

import errno
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hpcabm.base.errors import StudyError
from hpcabm.base.machine import Node, differences, this_node
from hpcabm.driver.description import PACKAGES
from hpcabm.engine.tasks import Outcome
from hpcabm.results.machines import Machine, machine_warnings
from hpcabm.store.store import Store

_OUT_OF_REACH = (errno.ENOENT, errno.EACCES, errno.EROFS)


class Machines:
    def __init__(self, description: dict[str, Any], say: Callable[[str], None], *, accepts_change: bool) -> None:
        self.say = say
        self.accepts_change = accepts_change
        self.packages = tuple(dict.fromkeys(["hpcabm", *PACKAGES, *description.get("packages", ())]))
        self.driver = this_node(self.packages)
        self.stored: list[Machine] = description.get("machines", [])
        self.known = list(self.stored)
        self.first_worker: Node | None = None

    def vet(self, node: Node) -> bool:
        """Take note of a node whose results are about to be recorded. Return whether its kind is new to the store."""
        first = self.first_worker = self.first_worker or node
        was_accepted = self._kind(first) in self.stored and self._kind(node) in self.stored
        if node.software != first.software and not (self.accepts_change or was_accepted):
            raise StudyError(
                f"The workers on {first.host} and on {node.host} have different versions "
                f"({differences(first.software, node.software)}), so they may run two models. Give all nodes one "
                "installation, as with `python` in the profile. If the difference does not matter, add "
                "--accept-model-change (accept_model_change=True in Python)."
            )
        if self._kind(self.driver) in self.known and self._kind(node) in self.known:
            return False
        said = machine_warnings(self.known)
        for kind in map(self._kind, (self.driver, node)):
            if kind not in self.known:
                self.known.append(kind)
        for warning in machine_warnings(self.known):
            if warning not in said:
                self.say(f"Warning: {warning[0].lower()}{warning[1:]}")
        return True

    def _kind(self, node: Node) -> Machine:
        """Hosts' names are left out, since stores are published."""
        return {"type": node.type, "differences": differences(self.driver.software, node.software)}


def refuse_unseen_store(outcome: Outcome, store: Store) -> None:
    """Stop if a worker failed to write where the driver can."""
    error = outcome.error
    if not (outcome.node and isinstance(error, OSError) and error.errno in _OUT_OF_REACH and error.filename):
        return
    folder = Path(error.filename).parent
    if folder.is_relative_to(store.path) and os.access(folder, os.W_OK):
        raise StudyError(
            f"A worker on {outcome.node.host} does not see the store, {store.path}, or may not write there "
            f"({error.strerror}). With --out, put the store on a file system that all nodes share, at one path."
        )
