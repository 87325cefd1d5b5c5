"""Compiled sums for the moments. Each lane is one run, added in a fixed order, in float64.

Sums are taken about the mean, never of raw powers, so that a large level does not drown a small spread.
"""

import numpy as np
from numba import njit, uint64


@njit(cache=True, nogil=True, error_model="numpy")
def describe(values: np.ndarray, sizes: np.ndarray, seen: np.ndarray, order: int) -> np.ndarray:
    """Reduce (cells, lanes) to (rows, order, lanes), where a row is the next `sizes[row]` cells.

    A row holds the sum of its `seen` cells, then the sums of their squared and cubed deviations.
    """
    lanes = uint64(values.shape[1])
    rows = np.zeros((len(sizes), order, values.shape[1]))
    flat, out = values.reshape(-1), rows.reshape(-1)
    first = 0
    for row in range(len(sizes)):
        at = uint64(row * order) * lanes
        cell, stop, count = first, first + sizes[row], 0
        while cell < stop:
            a = uint64(cell) * lanes
            if cell + 4 <= stop and seen[cell] and seen[cell + 1] and seen[cell + 2] and seen[cell + 3]:
                b = a + lanes
                c = b + lanes
                d = c + lanes
                for n in range(lanes):
                    out[at + n] += _sum_of_four(flat[a + n], flat[b + n], flat[c + n], flat[d + n])
                cell += 4
                count += 4
            else:
                if seen[cell]:
                    for n in range(lanes):
                        out[at + n] += flat[a + n]
                    count += 1
                cell += 1
        for cell in range(first, stop if order > 1 else first):
            if seen[cell]:
                a = uint64(cell) * lanes
                for n in range(lanes):
                    gap = flat[a + n] - out[at + n] / count
                    out[at + lanes + n] += gap * gap
                    if order > 2:
                        out[at + lanes + lanes + n] += gap * gap * gap
        first = stop
    return rows


@njit(forceinline=True)
def _sum_of_four(a: float, b: float, c: float, d: float) -> float:
    if isinstance(a, np.uint8):  # Exact either way, and one conversion in place of four.
        return np.float64(np.int32(np.int32(a) + np.int32(b) + np.int32(c) + np.int32(d)))
    return (np.float64(a) + np.float64(b)) + (np.float64(c) + np.float64(d))


@njit(cache=True, nogil=True, error_model="numpy")
def pool(
    rows: np.ndarray,
    counts: np.ndarray,
    weights: np.ndarray,
    terms: np.ndarray,
    totals: np.ndarray,
    order: int,
) -> np.ndarray:
    """Merge rows into (order, terms, lanes): the mean, variance and skewness of each term in each run.

    Row r stands for `counts[r]` values and joins `terms[r]` with `weights[r]`; `totals` is each term's
    weighted count. Rows of order 1 have no spread of their own.
    """
    lanes, depth = uint64(rows.shape[2]), rows.shape[1]
    moments = np.zeros((order, len(totals), rows.shape[2]))
    flat, mean = rows.reshape(-1), moments[0].reshape(-1)
    for row in range(len(rows)):
        source, target, weight = uint64(row * depth) * lanes, uint64(terms[row]) * lanes, weights[row]
        for n in range(lanes):
            mean[target + n] += weight * flat[source + n]
    for term in range(len(totals)):
        if totals[term] > 0:
            target, total = uint64(term) * lanes, totals[term]
            for n in range(lanes):
                mean[target + n] /= total
    if order == 1:
        return moments
    for row in range(len(rows)):
        if counts[row] > 0:
            term, count = terms[row], counts[row]
            share = weights[row] / totals[term]
            for n in range(lanes):
                gap = rows[row, 0, n] / count - moments[0, term, n]
                squares = rows[row, 1, n] if depth > 1 else 0.0
                moments[1, term, n] += share * (squares + count * gap * gap)
                if order > 2:
                    cubes = rows[row, 2, n] if depth > 2 else 0.0
                    moments[2, term, n] += share * (cubes + 3 * gap * squares + count * gap * gap * gap)
    for term in range(len(totals)):
        for n in range(lanes):
            variance = moments[1, term, n]
            level = variance <= (1e-13 * moments[0, term, n]) ** 2  # All equal, but for rounding.
            if level:
                moments[1, term, n] = 0.0
            if order > 2:
                moments[2, term, n] = 0.0 if level else moments[2, term, n] / variance**1.5
    return moments
