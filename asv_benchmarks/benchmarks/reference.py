"""What the package is measured against: scalar PAVA under `prange`, and the memory limit.

Changing these changes every ratio in the history.
"""

import time
from collections.abc import Callable

import numpy as np
from numba import njit, prange, uint64

CHUNKS = 64


@njit(nogil=True, error_model="numpy", inline="always")
def scalar_rows(
    v: np.ndarray, p: int, out: np.ndarray, total: np.ndarray, count: np.ndarray
) -> None:
    """Stack PAVA on (z, |w|). No row views, no signed indices: both cost short rows dearly."""
    for row in range(v.shape[0]):
        squares = 0.0
        for i in range(p, v.shape[1]):
            squares += v[row, uint64(i)] ** 2
        norm = np.sqrt(squares)
        top, s, n = 0, np.float64(v[row, 0]), 1.0
        for i in range(1, p + 1):
            value = v[row, uint64(i)] if i < p else norm
            if value * n <= s:
                total[uint64(top)], count[uint64(top)] = s, n
                top, s, n = top + 1, value, 1.0
                continue
            s, n = s + value, n + 1.0
            while top > 0 and s * count[uint64(top - 1)] > total[uint64(top - 1)] * n:
                top -= 1
                s, n = s + total[uint64(top)], n + count[uint64(top)]
        last, start = max(s / n, 0.0), 0
        for block in range(top):
            level, stop = max(total[block] / count[block], 0.0), start + int(count[block])
            for i in range(start, stop):
                out[row, uint64(i)] = level
            start = stop
        for i in range(start, p):
            out[row, uint64(i)] = last
        scale = last / norm if norm > 0.0 else 0.0
        for i in range(p, v.shape[1]):
            out[row, uint64(i)] = v[row, uint64(i)] * scale


@njit(nogil=True, error_model="numpy")
def serial_baseline(v: np.ndarray, p: int, out: np.ndarray) -> None:
    scalar_rows(v, p, out, np.empty(p + 1), np.empty(p + 1))


@njit(parallel=True)
def baseline(v: np.ndarray, p: int, out: np.ndarray) -> None:
    """What a careful Numba user would write: scalar PAVA under `prange`, with no input checks."""
    for chunk in prange(CHUNKS):
        start, stop = np.int64(chunk) * len(v) // CHUNKS, (np.int64(chunk) + 1) * len(v) // CHUNKS
        serial_baseline(v[start:stop], p, out[start:stop])


@njit(parallel=True)
def stream(v: np.ndarray, out: np.ndarray) -> None:
    """The least that any method must do: read each entry of a flat array, and write one."""
    for i in prange(v.size):
        out[i] = v[i] + v[i]


@njit(nogil=True, error_model="numpy")
def _weighted_rows(y: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    n = y.shape[1]
    total, mass, end = np.empty(n), np.empty(n), np.empty(n, np.int64)
    for row in range(y.shape[0]):
        top = 0
        for i in range(n):
            m = np.float64(weights[row, uint64(i)])
            s = m * y[row, uint64(i)]
            while top > 0 and s * mass[uint64(top - 1)] < total[uint64(top - 1)] * m:
                top -= 1
                s, m = s + total[uint64(top)], m + mass[uint64(top)]
            total[uint64(top)], mass[uint64(top)], end[uint64(top)] = s, m, i + 1
            top += 1
        start = 0
        for block in range(top):
            level = total[block] / mass[block]
            for i in range(start, end[block]):
                out[row, uint64(i)] = level
            start = end[block]


@njit(parallel=True)
def weighted_baseline(y: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """The same for a weighted, increasing fit."""
    for chunk in prange(CHUNKS):
        start, stop = np.int64(chunk) * len(y) // CHUNKS, (np.int64(chunk) + 1) * len(y) // CHUNKS
        _weighted_rows(y[start:stop], weights[start:stop], out[start:stop])


def race(*calls: Callable[[], object], rounds: int = 5) -> list[float]:
    """Best time of each call, the calls interleaved, after one warm-up round."""
    times = np.empty((rounds + 1, len(calls)))
    for lap in times:
        for k, call in enumerate(calls):
            start = time.perf_counter()
            call()
            lap[k] = time.perf_counter() - start
    return times[1:].min(axis=0).tolist()
