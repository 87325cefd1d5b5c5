"""The driver's record of work: the journal at once, and the tables in batches."""

import time
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from hpcabm.store.claim import Claim
from hpcabm.store.journal import Journal
from hpcabm.store.store import Store
from hpcabm.store.table import Layout, Table

FLUSH_SECONDS = 3.0
HELD_BYTES = 16 * 2**20
"""Finished rows of this size are flushed at once."""
Entry = tuple[Any, dict[str, Any]]
"""A partial result: a JSON label and its payload."""


def bytes_of(payload: dict[str, Any]) -> int:
    return sum(value.nbytes for value in payload.values() if isinstance(value, np.ndarray))


class Ledger:
    """Work is named `<table>/<row>`, and its finished record is that row.

    Construction replays the journal: finished rows go into their tables, and partial results wait for `recall`.
    """

    def __init__(self, store: Store, claim: Claim) -> None:
        self.store, self.claim = store, claim
        self.journal = Journal(store.work / "journal")
        self.tables: dict[str, Table] = {}
        self.sound_labels: dict[str, set[str]] = defaultdict(set)
        """For each table, the dimensions whose labels this driver has read or written."""
        self.earlier: dict[str, list[Entry]] = defaultdict(list)
        self.finished: set[str] = set()
        self.due = 0.0
        self.held_bytes = 0
        for work, label, payload in self.journal.replay():
            if label is None:
                self._put(work, payload)
                self.earlier.pop(work, None)
            else:
                self.earlier[work].append((label, payload))
                self.finished.discard(work)
        self.flush()

    def lay_out(self, name: str, layout: Layout) -> Table:
        """Create or lengthen the table with this `table_name`. Its labels are checked once by each driver."""
        self.flush()
        self.tables[name] = self.store.lay_out(name, layout, self.sound_labels[name])
        self.sound_labels[name].update(dim for dim, size in layout.sizes.items() if not isinstance(size, int))
        return self.tables[name]

    def write(self, name: str, layout: Layout, record: dict[str, Any]) -> None:
        """Make a table of one row, in place of any that is there."""
        self.discard(name)
        self.lay_out(name, layout).put(0, record)
        self.flush()

    def discard(self, name: str) -> None:
        """Delete a table, if it exists."""
        self.tables.pop(name, None)
        self.sound_labels.pop(name, None)
        self.store.remove(name)

    def recall(self, work: str) -> list[Entry]:
        """Hand over what earlier drivers recorded of unfinished work."""
        return self.earlier.pop(work, [])

    def remind(self, work: str, entries: list[Entry]) -> None:
        """Keep entries that are already in the journal for a later `recall`."""
        self.earlier[work] = entries

    def has_begun(self, work: str) -> bool:
        return work in self.earlier

    def record(self, work: str, entries: Iterable[Entry]) -> None:
        """Journal partial results of unfinished work."""
        self.journal.append((work, label, payload) for label, payload in entries)

    def finish(self, work: str, record: dict[str, Any]) -> None:
        """Journal a finished record, which has a value for each column. It reaches its table at the next `flush`."""
        self.journal.append([(work, None, record)])
        self._put(work, record)
        self.held_bytes += bytes_of(record)

    def flush_if_due(self) -> None:
        if time.monotonic() >= self.due or self.held_bytes >= HELD_BYTES:
            self.flush()

    def flush(self) -> None:
        """Make all that was recorded durable. If another driver has taken over, raise `StudyError` instead."""
        started = time.monotonic()
        self.claim.check()
        self.journal.sync()
        for table in self.tables.values():
            table.flush()
        self.journal.forget(self.finished)
        self.finished = set()
        self.held_bytes = 0
        # On a slow file system, writing may take a tenth of the driver's time and no more.
        self.due = time.monotonic() + max(FLUSH_SECONDS, 10 * (time.monotonic() - started))

    def close(self, *, complete: bool) -> None:
        """Flush for the last time. A `complete` study needs no journal, so it is deleted."""
        self.journal.close()
        self.flush()
        if complete:
            self.journal.forget(set().union(*self.journal.owners.values()))

    def _put(self, work: str, record: dict[str, Any]) -> None:
        name, _, row = work.rpartition("/")
        self.finished.add(work)
        if name not in self.tables and Table.exists(self.store.path / name):
            self.tables[name] = Table(self.store.path / name)
        if name not in self.tables or record.pop("basis", None) != self.tables[name].attributes.get("basis"):
            return  # The journal remembers a table that has since been discarded.
        if "rows" not in record:
            self.tables[name].put(int(row), record)
        for index, own in enumerate(record.get("rows", ())):
            self.tables[name].put(int(own), {column: values[index] for column, values in record.items()})
