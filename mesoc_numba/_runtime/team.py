"""The one `prange` loop, which shares any kernel's range among a team of Numba's threads.

It calls the kernel by address. Numba would otherwise link each kernel into a loop of its own,
and optimise it three times more.
"""

from typing import Any

import numpy as np
from numba import prange
from numpy.typing import NDArray

from .._simd import Pointer, at, inline, simd
from .compile import address_of
from .float_state import enter_ieee, leave_ieee
from .jobs import Variant, invoke, words_of
from .memo import memoized

# A team is an array of these words, followed by each thread's scratch.
_LOOP, _THREADS, _CHUNK, _ROOM, _KERNEL, _JOB, _CLAIMS, _FLAGS, _WORDS = range(9)


def new_team(threads: int, chunk: int, work: int) -> NDArray[np.int64]:
    """Each thread claims `chunk` of the range at a time, and has `work` float64 of scratch."""
    room = work + simd.LINE  # so that no two threads write to one cache line
    team = np.empty(_WORDS + threads * room, np.int64)
    team[:_KERNEL] = _loop() if threads > 1 else 0, threads, chunk, room
    return team


@inline
def threads_in(team: Pointer) -> int:
    threads: int = team[_THREADS]
    return threads


@inline
def share(team: Pointer, kernel: int, job: Any, count: int) -> int:
    """Run the kernel at an address on the range from 0 to `count`, and return its flags."""
    scratch = simd.view_as(at(team, _WORDS), np.float64)
    if team[_THREADS] == 1 or count == 1:
        return invoke(kernel, job, 0, count, scratch)
    team[_KERNEL], team[_JOB] = kernel, simd.address(words_of(job), 0)
    team[_CLAIMS] = team[_FLAGS] = 0
    return invoke(team[_LOOP], team, 0, count, scratch)


@memoized
def _loop() -> int:
    address: int = address_of(LOOP)
    return address


def share_out(words: Pointer, start: int, stop: int, work: Pointer) -> int:
    """Each thread claims chunks until none is left, so uneven rows even out.

    Claims alternate between the two ends, so that rows bound by memory in one half overlap
    with rows bound by arithmetic in the other.
    """
    # The body of a `prange` loop cannot capture pointers, so it is given their addresses.
    shared, scratch = simd.address(words, 0), simd.address(work, 0)
    for thread in prange(words[_THREADS]):
        team, floats = simd.view_as(shared, np.int64), enter_ieee()
        chunk = team[_CHUNK]
        mine = at(simd.view_as(scratch, np.float64), np.int64(thread) * team[_ROOM])
        chunks = (stop - start + chunk - 1) // chunk
        claim = simd.fetch_add(at(team, _CLAIMS), 1)
        while claim < chunks:
            first = start + chunk * (chunks - 1 - claim // 2 if claim % 2 else claim // 2)
            last = first + chunk if first + chunk < stop else stop
            flags = invoke(team[_KERNEL], simd.view_as(team[_JOB], np.int64), first, last, mine)
            simd.fetch_or(at(team, _FLAGS), flags)
            claim = simd.fetch_add(at(team, _CLAIMS), 1)
        leave_ieee(floats)
    return int(words[_FLAGS])


LOOP = Variant(share_out, parallel=True)
