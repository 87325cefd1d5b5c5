"""However work is packed, in whatever order it lands and wherever the driver dies, each leaf counts exactly once."""

import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hpcabm.engine import packing
from hpcabm.engine.stepper import Stepper, entries_of
from hpcabm.engine.tasks import Slice, Task, perform, this_process
from hpcabm.engine.work import Piece
from hpcabm.store.journal import Journal

shapes = st.tuples(st.integers(1, 12), st.integers(1, 4), st.floats(1e-3, 1e3))
plans = st.lists(st.lists(shapes, min_size=1, max_size=3), min_size=1, max_size=3)


@dataclass(frozen=True, eq=False)
class Sines:
    """A sum whose last bits depend on the order of its terms. The context counts the leaves that are computed."""

    key: str
    start: float
    leaves: int
    stride: int
    work: float

    def compute(self, context, first, stop, watch):
        context.update((self.key, leaf) for leaf in range(first, stop))
        return [Piece(first, stop, {"terms": np.array([term(self.start, leaf) for leaf in range(first, stop)])})]

    def combine(self, context, pieces):
        return {"sum": sum(x for piece in pieces for x in piece.payload["terms"].tolist())}


def term(start, leaf):
    return float(np.sin(start + leaf) * 10.0 ** (leaf % 7))


@dataclass
class Chain:
    """Each round starts from the answers of the last, as a search does."""

    plan: list

    def steps(self, context):
        state = 0.0
        for number, own in enumerate(self.plan):
            answers = yield [Sines(f"{number} {i} {state}", state + i, *shape) for i, shape in enumerate(own)]
            state = sum((i + 1) * answer["sum"] for i, answer in enumerate(answers))
        return {"state": state}


def by_hand(plan):
    state = 0.0
    for own in plan:
        state = sum((i + 1) * sum(term(state + i, n) for n in range(shape[0])) for i, shape in enumerate(own))
    return {"state": state}


@given(shape=shapes, shares=st.lists(st.floats(0, 2), min_size=12, max_size=12))
def test_cuts_cover_a_request_once_and_keep_to_their_room(shape, shares):
    request = Sines("key", 0, *shape)
    rest, covered = Slice(request, 0, request.leaves), []
    while rest:
        head, rest = packing.cut(rest, room := shares.pop() * request.work)
        covered += range(head.first, head.stop)
        assert head.stop == head.first + 1 or (head.first < head.stop and head.work <= room * (1 + 1e-8))
        assert (
            not rest or head.stop % request.stride == 0 or head.first // request.stride == head.stop // request.stride
        )
    assert covered == list(range(request.leaves))


@given(slots=st.integers(1, 20_000), waiting=st.floats(-1, 1e9), more=st.floats(0, 1e9))
def test_tasks_stay_within_their_limits_and_shorten_as_work_runs_out(slots, waiting, more):
    now, earlier = packing.task_seconds(slots, waiting), packing.task_seconds(slots, waiting + more)
    assert packing.SHORTEST <= now <= earlier <= packing.target_seconds(slots)
    assert slots / packing.task_seconds(slots, float("inf")) <= max(20, slots / 120) + 1e-9


@given(tasks=st.lists(st.floats(1e-3, 1e6), min_size=1, max_size=9), speed=st.floats(1e-3, 1e3))
def test_a_steady_speed_is_measured_exactly_and_trusted_only_so_far(tasks, speed):
    cost = packing.Cost()
    for work in tasks:
        cost.measure(work, work * speed)
    np.testing.assert_allclose(cost.seconds_for(7), 7 * speed)
    np.testing.assert_allclose(cost.work_for(1), min(1 / speed, packing.GROWTH * max(tasks)))


@given(plan=plans, random=st.randoms(use_true_random=False), deaths=st.integers(0, 4))
def test_replay_gives_the_same_answer_and_repeats_only_what_a_torn_record_lost(plan, random, deaths):
    computed, torn = Counter(), Counter()
    with tempfile.TemporaryDirectory() as folder:
        while True:
            journal = Journal(Path(folder))
            stepper = Stepper(Chain(plan), computed, [(label, payload) for _, label, payload in journal.replay()])
            ready, piece = stepper.advance(), None
            while ready and not (piece and deaths and random.random() < 0.3):
                chosen = ready.pop(random.randrange(len(ready)))
                piece, rest = packing.cut(chosen, random.random() * chosen.work * 1.5)
                (result,) = perform(Task("", [], [piece], 1e9, None, None, {}, this_process()), computed).results
                journal.append(("work", *entry) for entry in entries_of(piece, result))
                stepper.accept(piece, result)
                ready += [rest] * bool(rest) + stepper.advance()
            journal.close()
            if not ready:
                break
            deaths -= 1
            if random.random() < 0.5:
                file = max(Path(folder).iterdir())
                file.write_bytes(file.read_bytes()[: -random.randint(1, 20)])
                torn.update((piece.request.key, leaf) for leaf in range(piece.first, piece.stop))
    assert stepper.record == by_hand(plan)
    assert list((computed - torn).values()) == [1] * sum(shape[0] for own in plan for shape in own)


@given(plan=plans)
def test_a_routine_that_a_worker_hands_back_goes_on_where_it_was(plan):
    computed = Counter()
    outcome = perform(Task("", [Chain(plan)], [], -1.0, None, None, {}, this_process()), computed)
    if not outcome.records:
        stepper = Stepper(Chain(plan), computed, outcome.handover)
        while ready := stepper.advance():
            for piece in ready:
                stepper.accept(piece, piece.request.compute(computed, piece.first, piece.stop, None))
        outcome.records.append(stepper.record)
    assert outcome.records == [by_hand(plan)]
    assert set(computed.values()) == {1}
