"""What share of a study's cost is done, and how long the rest will take."""

from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

from hpcabm.engine.engine import MOST_SAMPLED, Tally
from hpcabm.engine.pace import NOTHING, Kind
from hpcabm.engine.work import RUN
from hpcabm.simulation.simulator import Simulator
from hpcabm.simulation.trials import TRIAL

WINDOW_SECONDS = 20.0
WINDOW_TASKS = 10
LEAST_SECONDS = 2.0
"""Of watching the workers, before their speed is believed."""
PATIENCE_SECONDS = 10.0
OVERDUE = 3
"""Results are late after this many times the length of the longest recent task."""
RESERVE = 0.1
RESERVE_SECONDS = 3.0
"""Work that cannot be timed yet keeps this share of the bar, or so many seconds of it."""
ALMOST = 0.99


class Costs(NamedTuple):
    """The seconds for which work holds a worker. `None` where that is not known."""

    done: float
    wave: float | None
    """What is left of the wave that is running."""
    ahead: float | None
    """What is expected after that, as far as it can be timed."""


@dataclass(frozen=True)
class Forecast:
    share: float | None = None
    stage_seconds: float | None = None
    seconds: float | None = None
    """For all that can be timed."""
    runs_per_second: float | None = None
    until: str = ""
    then: str = ""
    likely_runs: float | None = None


class _Reading(NamedTuple):
    """Running totals at the moment when a task came back."""

    clock: float
    offered: float
    """The seconds of all workers."""
    busy: float
    done: float
    tasks: int


class _Speed:
    """What the workers make of their time, in one unit of work. The rest goes to the driver and to waiting."""

    def __init__(self) -> None:
        self.clock = 0.0
        self.offered = 0.0
        self.readings: deque[_Reading] = deque()

    def watch(self, tally: Tally, seconds: float, quiet: float) -> None:
        """Take in the last `seconds`, of which the last `quiet` ones brought no result."""
        self.clock += seconds
        self.offered += seconds * tally.slots
        readings = self.readings
        if tally.tasks > (readings[-1].tasks if readings else 0):
            since = min(quiet, seconds)
            offered = self.offered - since * tally.slots
            readings.append(_Reading(self.clock - since, offered, tally.busy_seconds, tally.done, tally.tasks))
        while len(readings) > 2 and readings[1].clock < self.clock - WINDOW_SECONDS:
            if tally.tasks - readings[1].tasks < max(WINDOW_TASKS, 3 * tally.slots):
                break
            readings.popleft()

    def measure(self, tally: Tally) -> tuple[float, float] | None:
        """Return the share of their time that workers are busy, and the work that they do in a second."""
        if not self.readings:
            return None
        first, last = self.readings[0], self.readings[-1]
        seconds = last.clock - first.clock
        if seconds < LEAST_SECONDS or last.tasks - first.tasks < tally.running or last.offered <= first.offered:
            return None
        busy = (last.busy - first.busy) / (last.offered - first.offered)
        return min(busy, 1.0), (last.done - first.done) / seconds


class Forecaster:
    """Weighs work by what it was measured to cost. `share` is what earlier drivers had reached.

    Attributes:
        queued: The work of waves that are laid out, and wait for the one that is running.
    """

    def __init__(self, simulators: Sequence[Simulator], share: float = 0.0) -> None:
        self.simulators = simulators
        self.queued: dict[Kind, float] = {}
        self.earlier = self.share = share
        self.counted: dict[Kind, float] = {}
        """The work that `share` stands for."""
        self.speeds: dict[str, _Speed] = defaultdict(_Speed)
        self.last: float | None = None

    def foresee(self, tally: Tally, now: float) -> Forecast:
        """This may be called from another thread than the engine's."""
        quiet = max(now - tally.quiet_since, 0.0)
        speed = self.speeds[tally.unit]
        speed.watch(tally, 0.0 if self.last is None else now - self.last, quiet)
        self.last = now
        if tally.unit == TRIAL:
            return Forecast(self.share or None)
        outlooks = [simulator.outlook for simulator in self.simulators]
        until = next((outlook.until for outlook in outlooks if outlook.until), "")
        then = next((outlook.then for outlook in outlooks if outlook.then), "")
        tasks = tally.tasks if tally.running else None
        prices = self._prices(tally)
        costs = self.costs(tally)
        is_steady = tally.tasks == tasks  # Between two waves, work may be charged and not yet counted.
        if not then and any(kind not in prices for kind in self.queued):
            then = "other stages"
        if is_steady and costs.wave is not None and costs.ahead is not None:
            self._advance(tally, prices, costs.done, costs.wave + costs.ahead, has_more=bool(then))
        stage_seconds = seconds = rate = None
        is_late = quiet > max(PATIENCE_SECONDS, OVERDUE * tally.longest_seconds)
        if tally.slots and not is_late and (measured := speed.measure(tally)):
            busy, rate = measured
            is_bounded = tally.left > NOTHING and not any(outlook.is_blind for outlook in outlooks)
            if is_steady and is_bounded and busy > 0 and costs.wave is not None:
                workers = busy * tally.slots
                last_task = tally.last_seconds - (now - tally.last_sent)
                stage_seconds = max(costs.wave / workers - quiet, last_task)
                if stage_seconds < -LEAST_SECONDS:  # It should have ended by now.
                    stage_seconds = None
                elif costs.ahead is not None:
                    seconds = max(stage_seconds, 0) + costs.ahead / workers
        return Forecast(
            share=self.share or None,
            stage_seconds=None if stage_seconds is None else max(stage_seconds, 1.0),
            seconds=None if seconds is None else max(seconds, 1.0),
            runs_per_second=rate if tally.unit == RUN else None,
            until=until,
            then=then,
            likely_runs=self.likely_runs() if until else None,
        )

    def likely_runs(self) -> float | None:
        """Return how many runs the whole study will have made."""
        runs = 0.0
        for simulator in self.simulators:
            if (expected := simulator.outlook.runs) is None:
                return None
            runs += _spent(simulator) + _runs_ahead(simulator, expected)
        return runs

    def costs(self, tally: Tally) -> Costs:
        prices = self._prices(tally)
        paces = [(kind, pace) for kind, pace in list(tally.paces.items()) if kind.unit != TRIAL]
        done = sum(pace.done * prices.get(kind, 0) for kind, pace in paces)
        left = {kind: pace.left for kind, pace in paces if pace.left > NOTHING}
        wave = sum(work * prices[kind] for kind, work in left.items()) if left.keys() <= prices.keys() else None
        ahead = self._ahead(prices)
        if ahead is not None:
            ahead += sum(work * prices.get(kind, 0) for kind, work in self.queued.items())
        return Costs(done, wave, ahead)

    def _prices(self, tally: Tally) -> dict[Kind, float]:
        """Among very many scenarios, those that have been timed stand for the others."""
        paces = list(tally.paces.items())
        prices = {kind: price for kind, pace in paces if (price := pace.price) is not None}
        alike = [price for kind, price in prices.items() if kind.unit == tally.unit]
        if len(alike) >= MOST_SAMPLED and not tally.is_sampling:
            return dict.fromkeys((kind for kind, _ in paces if kind.unit == tally.unit), fmean(alike)) | prices
        return prices

    def _ahead(self, prices: dict[Kind, float]) -> float | None:
        """Return the cost of the runs that are not laid out yet."""
        latest = {(kind.unit, kind.family): price for kind, price in prices.items()}
        cost = 0.0
        for simulator in self.simulators:
            outlook = simulator.outlook
            if (expected := outlook.runs) is None:
                return None
            if (runs := _runs_ahead(simulator, expected)) >= 1:
                models = [(outlook.unit, own.index) for own in simulator.scenario.runnable]
                known = [latest[model] for model in models if model in latest]
                if not known:
                    return None
                cost += runs * outlook.work_of_run * fmean(known)
        return cost

    def _advance(self, tally: Tally, prices: dict[Kind, float], done: float, left: float, *, has_more: bool) -> None:
        """If the study turns out larger than it seemed, what is left of the bar is spread over the rest."""
        counts = {kind: pace.done for kind, pace in list(tally.paces.items()) if kind in prices and kind.unit != TRIAL}
        new = sum((work - self.counted.get(kind, 0)) * prices[kind] for kind, work in counts.items())
        self.counted |= counts
        if new <= 0:
            return
        if has_more:
            in_runs = sum(work * prices[kind] for kind, work in counts.items() if kind.unit == RUN)
            if in_runs and tally.unit == RUN:  # Later rounds are followed by such work as earlier ones were.
                left *= done / in_runs
            elif in_runs:
                left += (self._ahead(prices) or 0) * (done / in_runs - 1)
            left += max(RESERVE * (done + left), RESERVE_SECONDS)
        afresh = self.earlier + (1 - self.earlier) * done / (done + left)
        going_on = self.share + (1 - self.share) * new / (new + left)
        self.share = min(max(afresh, going_on), ALMOST)


def _spent(simulator: Simulator) -> float:
    return sum(list(simulator.budget.charged.values()))  # A copy, since the driver's thread may add to it.


def _runs_ahead(simulator: Simulator, expected: float) -> float:
    return max(min(expected, simulator.budget.limit) - _spent(simulator), 0)
