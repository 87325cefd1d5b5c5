"""Random numbers for kernels that take many runs side by side: one xoshiro128+ in each lane.

The generator is Blackman and Vigna's (2018). Numba widens 32-bit integers unless every operation is
cast back, and widened lanes run at half the speed.
"""

import numpy as np
from numba import float32, int32, njit, uint32, uint64

State = tuple[int, int, int, int]


@njit(forceinline=True)
def seed_state(seed: int) -> State:
    """Stretch a run's seed, already well mixed, to the generator's four words."""
    more = (seed ^ (seed >> uint64(29))) * uint64(0xBF58476D1CE4E5B9) + uint64(0x9E3779B97F4A7C15)
    more ^= more >> uint64(32)
    return uint32(seed), uint32(seed >> uint64(32)), uint32(more), uint32(more >> uint64(32))


@njit(forceinline=True)
def next_word(state: State) -> tuple[int, State]:
    """Draw 32 bits."""
    a, b, c, d = state
    word = uint32(a + d)
    shifted = uint32(b << uint32(9))
    c = uint32(c ^ a)
    d = uint32(d ^ b)
    b = uint32(b ^ c)
    a = uint32(a ^ d)
    return word, (a, b, uint32(c ^ shifted), uint32(uint32(d << uint32(11)) | uint32(d >> uint32(21))))


@njit(forceinline=True)
def next_uniform(state: State) -> tuple[float, State]:
    """Draw from [0, 1), using the word's upper 24 bits, which are its best."""
    word, state = next_word(state)
    return float32(int32(uint32(word >> uint32(8)))) * float32(2.0**-24), state


@njit(forceinline=True)
def load(words: np.ndarray, lane: int, lanes: int) -> State:
    """Read a lane's state from a flat array of 4 x `lanes` words."""
    return words[lane], words[lanes + lane], words[2 * lanes + lane], words[3 * lanes + lane]


@njit(forceinline=True)
def save(words: np.ndarray, lane: int, lanes: int, state: State) -> None:
    """Write a lane's state back."""
    words[lane] = state[0]
    words[lanes + lane] = state[1]
    words[2 * lanes + lane] = state[2]
    words[3 * lanes + lane] = state[3]
