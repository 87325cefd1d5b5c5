"""Erev-Roth learners in a repeated prisoner's dilemma (Zosh et al. 2026, equations 17 to 19)."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numba import float32, njit, uint8, uint32, uint64

from hpcabm.base.errors import InputError, suggest
from hpcabm.data.panel import Block
from hpcabm.models.lanes import load, next_uniform, next_word, save, seed_state

LANES = 32
PAYOFFS = ("reward", "sucker", "temptation", "punishment")
FLOOR = 1e-30
"""Scores stop decaying here. Two spent scores then give even odds, and none becomes a slow denormal."""


class PrisonersDilemma:
    """Players are paired within their block, and choose in proportion to each action's score.

    Scores start at `Z`. After a round both lose the share `R`, and the chosen one gains the payoff.
    """

    lanes = LANES
    outputs = ("cooperate",)
    required = ("Z", "R")
    defaults: ClassVar = {"reward": 20, "sucker": 0, "temptation": 25, "punishment": 5, "rematch": None}

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = blocks
        self.periods = np.array([block.periods for block in blocks], np.int64)
        self.units = np.array([block.units for block in blocks], np.int64)
        self.cells = int(self.periods @ self.units)
        self._rules: tuple[Any, np.ndarray, np.ndarray] | None = None

    @staticmethod
    def check(params: Mapping[str, Any], block: Block) -> None:
        """Refuse settings under which the rule of choice has no meaning."""
        if block.units % 2:
            raise InputError(
                f"players are paired, but block {block.name} has {block.units}. "
                "Give each block an even number of units."
            )
        limits = {"Z": 1e30, "R": 1} | dict.fromkeys(PAYOFFS, 1e30)
        for name, most in limits.items():
            value = np.asarray(block.inputs[name] if name not in params else params[name])
            if value.dtype.kind not in "iuf" or value.min() < 0 or value.max() > most:
                allowed = "from 0 to 1" if name == "R" else "of 0 or more"
                shown = value.min() if value.ndim else value
                raise InputError(f"{name} reaches {shown}. Keep it to numbers {allowed}.")
        rematch = params["rematch"]
        if rematch is not None and rematch not in block.inputs:
            raise InputError(
                f"rematch = {rematch!r} names no input. List it under `inputs` in [data], or leave "
                f"`rematch` out for new partners every round. {suggest(rematch, block.inputs)}"
            )
        for name in block.inputs.keys() & {*PAYOFFS, rematch}:
            if name in params:
                raise InputError(f"{name} is both an input and a setting of the model. Remove one.")
            if np.ptp(block.inputs[name], axis=1).any():
                raise InputError(
                    f"the input {name!r} differs between the players of block {block.name}. "
                    "Give it one value in each round."
                )

    def simulate_batch(self, params: Mapping[str, Any], seeds: np.ndarray) -> dict[str, np.ndarray]:
        key = [params.get(name) for name in (*PAYOFFS, "rematch")]
        if self._rules is None or self._rules[0] != key:
            self._rules = key, *self._rules_by_round(params)
        _, payoffs, rematch = self._rules
        out = np.empty((self.cells, LANES), np.uint8)
        start, keep = float(params["Z"]), 1.0 - params["R"]
        _play(start, keep, self.periods, self.units, payoffs, rematch, seeds, out.reshape(-1))
        return {"cooperate": out}

    def _rules_by_round(self, params: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        """Return the payoffs of every block's rounds, and whether partners change before each."""

        def series(name: str) -> np.ndarray:
            return np.concatenate([block.inputs[name][:, 0] for block in self.blocks])

        payoffs = np.empty((self.periods.sum(), 4), np.float32)
        for column, name in enumerate(PAYOFFS):
            payoffs[:, column] = params[name] if name in params else series(name)
        rematch = np.ones(len(payoffs), np.bool_)
        if params["rematch"] is not None:
            rematch[1:] = np.diff(series(params["rematch"])) != 0
            rematch[np.cumsum(self.periods)[:-1]] = True
        return payoffs, rematch


# In the kernels the lane is the innermost loop, state sits in flat arrays at constant offsets, and
# every `if` is a choice between two values. That is what lets LLVM take eight lanes in one instruction.


@njit(forceinline=True)
def _chooses_to_cooperate(scores: np.ndarray, at: int, draw: float) -> bool:
    return draw * (scores[at] + scores[at + uint64(LANES)]) < scores[at]


@njit(forceinline=True)
def _learn(scores: np.ndarray, at: int, own: bool, other: bool, keep: float, payoff: Any) -> None:
    reward, sucker, temptation, punishment = payoff
    gain = (reward if other else sucker) if own else float32(0)
    scores[at] = max(scores[at] * keep + gain, float32(FLOOR))
    gain = float32(0) if own else (temptation if other else punishment)
    scores[at + uint64(LANES)] = max(scores[at + uint64(LANES)] * keep + gain, float32(FLOOR))


@njit(forceinline=True)
def _round_of_four(
    scores: np.ndarray, words: np.ndarray, out: np.ndarray, at: int, keep: float, payoff: Any, rematch: bool
) -> None:
    """Four players can be paired in three ways, so one draw picks the pairing."""
    for lane in range(LANES):
        state = load(words, lane, LANES)
        fresh, state = next_uniform(state)
        pairing = fresh if rematch else scores[8 * LANES + lane]
        scores[8 * LANES + lane] = pairing
        draw, state = next_uniform(state)
        a = _chooses_to_cooperate(scores, uint64(lane), draw)
        draw, state = next_uniform(state)
        b = _chooses_to_cooperate(scores, uint64(2 * LANES + lane), draw)
        draw, state = next_uniform(state)
        c = _chooses_to_cooperate(scores, uint64(4 * LANES + lane), draw)
        draw, state = next_uniform(state)
        d = _chooses_to_cooperate(scores, uint64(6 * LANES + lane), draw)
        save(words, lane, LANES, state)
        ab, ac = pairing < float32(1 / 3), pairing < float32(2 / 3)
        _learn(scores, uint64(lane), a, b if ab else (c if ac else d), keep, payoff)
        _learn(scores, uint64(2 * LANES + lane), b, a if ab else (d if ac else c), keep, payoff)
        _learn(scores, uint64(4 * LANES + lane), c, d if ab else (a if ac else b), keep, payoff)
        _learn(scores, uint64(6 * LANES + lane), d, c if ab else (b if ac else a), keep, payoff)
        out[at + uint64(lane)] = uint8(a)
        out[at + uint64(LANES + lane)] = uint8(b)
        out[at + uint64(2 * LANES + lane)] = uint8(c)
        out[at + uint64(3 * LANES + lane)] = uint8(d)


@njit(forceinline=True)
def _pair_up(seats: np.ndarray, words: np.ndarray, picks: np.ndarray, players: int) -> None:
    """Seats 0 and 1 play each other, then 2 and 3. Each odd seat draws among those not yet paired."""
    for seat in range(1, players - 1, 2):
        for lane in range(LANES):
            word, state = next_word(load(words, lane, LANES))
            save(words, lane, LANES, state)
            pick = uint64(seat) + ((uint64(word) * uint64(uint32(players - seat))) >> uint64(32))
            picks[lane] = uint32(pick * uint64(LANES) + uint64(lane))
        for lane in range(LANES):
            here, there = uint64(seat * LANES + lane), picks[lane]
            seats[here], seats[there] = seats[there], seats[here]


@njit(forceinline=True)
def _round_of_many(
    scores: np.ndarray,
    words: np.ndarray,
    actions: np.ndarray,
    seats: np.ndarray,
    faced: np.ndarray,
    keep: float,
    payoff: Any,
) -> None:
    players = len(actions) // LANES
    for player in range(players):
        for lane in range(LANES):
            draw, state = next_uniform(load(words, lane, LANES))
            save(words, lane, LANES, state)
            choice = _chooses_to_cooperate(scores, uint64(2 * LANES * player + lane), draw)
            actions[uint64(LANES * player + lane)] = uint8(choice)
    for seat in range(0, players, 2):
        for lane in range(LANES):
            one, other = seats[uint64(seat * LANES + lane)], seats[uint64((seat + 1) * LANES + lane)]
            faced[one], faced[other] = actions[other], actions[one]
    for player in range(players):
        for lane in range(LANES):
            at = uint64(LANES * player + lane)
            _learn(scores, uint64(2 * LANES * player + lane), actions[at] != 0, faced[at] != 0, keep, payoff)


@njit(cache=True, nogil=True, error_model="numpy")
def _play(
    start: float,
    keep: float,
    periods: np.ndarray,
    units: np.ndarray,
    payoffs: np.ndarray,
    rematch: np.ndarray,
    seeds: np.ndarray,
    out: np.ndarray,
) -> None:
    most = units.max() * LANES
    scores = np.empty(2 * most + LANES, np.float32)  # By player: cooperate's lanes, then defect's.
    words = np.empty(4 * LANES, np.uint32)
    picks = np.empty(LANES, np.uint32)
    seats = np.empty(most, np.uint32)
    faced = np.empty(most, np.uint8)
    row = at = 0
    for block in range(len(periods)):
        players = units[block]
        size = players * LANES
        scores[: 2 * size + LANES] = max(float32(start), float32(FLOOR))
        for lane in range(LANES):
            save(words, lane, LANES, seed_state(seeds[block, lane]))
        for seat in range(size if players != 4 else 0):
            seats[seat] = seat
        for _ in range(periods[block]):
            payoff = payoffs[row, 0], payoffs[row, 1], payoffs[row, 2], payoffs[row, 3]
            if players == 4:
                _round_of_four(scores, words, out, uint64(at), float32(keep), payoff, rematch[row])
            else:
                if rematch[row]:
                    _pair_up(seats, words, picks, players)
                _round_of_many(scores, words, out[at : at + size], seats, faced, float32(keep), payoff)
            row += 1
            at += size
