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
        self.known: list[Machine] = list(description.get("machines", ()))

    def vet(self, node: Node) -> bool:
        """Take note of a node whose results are about to be recorded. Return whether its kind is new to the store."""
        worker = self._kind("worker", node)
        new = [kind for kind in (self._kind("driver", self.driver), worker) if kind not in self.known]
        if not new:
            return False
        if not self.accepts_change:
            self._refuse_other_versions(node.host, worker["differences"])
        said = machine_warnings(self.known)
        self.known += new
        for warning in machine_warnings(self.known):
            if warning not in said:
                self.say(f"Warning: {warning[0].lower()}{warning[1:]}")
        return True

    def _refuse_other_versions(self, host: str, differing: str) -> None:
        earlier = [kind["differences"] for kind in self.known if kind["role"] == "worker"]
        if earlier and differing not in earlier:
            raise StudyError(
                f"The worker on {host} has other versions than this study's earlier workers, so it may run another "
                f"model. The driver and it differ in: {differing or 'nothing'}. The driver and they differ in: "
                f"{earlier[0] or 'nothing'}.\nGive all nodes one installation, as with `python` in the profile. If the "
                "difference does not matter, add --accept-model-change (accept_model_change=True in Python)."
            )

    def _kind(self, role: str, node: Node) -> Machine:
        """Hosts' names are left out, since stores are published."""
        return {"role": role, "type": node.type, "differences": differences(self.driver.software, node.software)}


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
