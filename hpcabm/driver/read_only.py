"""What `run` and `resume` do with a store that cannot be written: verify it, if it is finished."""

import errno
import sys
from collections.abc import Callable
from itertools import zip_longest
from typing import Any, NoReturn

from threadpoolctl import threadpool_limits

from hpcabm.base.errors import InputError, count
from hpcabm.driver.description import Plan
from hpcabm.driver.reconcile import reconcile
from hpcabm.report.status import read_only_advice
from hpcabm.simulation.budget import Budget
from hpcabm.simulation.simulator import Simulator, Wave
from hpcabm.simulation.tables import ScenarioTables
from hpcabm.store.arrays import is_readable
from hpcabm.store.ledger import Ledger
from hpcabm.store.store import Store
from hpcabm.store.table import Layout, Table


def verify_read_only(plan: Callable[[], Plan], store: Store, *, accept_model_change: bool, progress: bool) -> None:
    """Hold the job against the store and check every checksum. Raise `InputError` if there would be work to do."""
    stored = store.describe()
    if not stored["complete"]:
        _refuse(store, "The study is unfinished.")
    for name in {scenario["data"] for scenario in stored["scenarios"]}:
        try:
            store.panel(name)
        except InputError:
            _refuse(store, f"The store's copy of the data, {name}, is damaged.")
    held, description = reconcile(plan(), store, accept_model_change=accept_model_change)
    if description["history"] != stored["history"]:
        _refuse(store, "The job has changed since the study was finished.")
    tables = {name: Table(store.path / name).whole_rows() for name in store.table_names()}
    damaged = [f"{count((~whole).sum(), 'row')} of {name}" for name, whole in tables.items() if not whole.all()]
    if damaged:
        _refuse(store, f"The store is damaged, in {', '.join(damaged)}.")
    said = f"{store} is finished and read-only. The checksums of its data and {count(len(tables), 'table')} hold."
    if store.is_of_earlier_format:  # Today's study would bring its tables up to date, which they need not be.
        said += " It has an earlier format, in which a table that is missing altogether goes unnoticed."
    else:
        with threadpool_limits(1):
            _replay(held, store)
    if progress:
        print(f"{said} The model was not run.", file=sys.stderr)


def _replay(plan: Plan, store: Store) -> None:
    """Let the study decide again from the stored rows, which finds a table that is missing altogether."""
    ledger = _ReadOnlyLedger(store)
    rounds = []
    for scenario in plan.scenarios:
        tables = ScenarioTables(ledger, scenario.index, checks_all_runs=False)
        budget = Budget(plan.study.most_runs(scenario))
        simulator = Simulator(scenario, tables, budget, lambda message: None, plan.study.outlook(scenario))
        rounds.append(plan.study.rounds(simulator))
    try:
        for waves in zip_longest(*rounds, fillvalue=Wave([])):
            for wave in waves:
                if wave.routines:
                    ledger.lacks(wave.routines[0].stage)
    except OSError as error:  # A study may rewrite a table's attributes without the ledger.
        if error.errno not in (errno.EROFS, errno.EACCES):
            raise
        _refuse(store, "The store's checksums hold, but a table is out of date.")


class _ReadOnlyLedger(Ledger):
    """Gives a study the tables that are there, and refuses whatever would change one."""

    def __init__(self, store: Store) -> None:
        self.store = store

    def lay_out(self, name: str, layout: Layout) -> Table:
        folder = self.store.path / name
        if not Table.exists(folder) or Table(folder).rows < layout.rows:
            self.lacks(name)
        for dim, size in layout.sizes.items():
            if not isinstance(size, int) and not is_readable(folder / dim):
                _refuse(self.store, f"The store is damaged, in the labels {name}/{dim}.")
        return Table(folder)

    def write(self, name: str, layout: Layout, record: dict[str, Any]) -> None:
        self.lacks(name)

    def discard(self, name: str) -> None:
        if (self.store.path / name).exists():
            self.lacks(name)

    def lacks(self, name: str) -> NoReturn:
        _refuse(self.store, f"The store's checksums hold, but the table {name} is missing or out of date.")


def _refuse(store: Store, reason: str) -> NoReturn:
    raise InputError(f"{reason} {read_only_advice(store)}")
