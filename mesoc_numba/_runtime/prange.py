"""The one `prange` loop, which shares any kernel's rows among Numba's threads.

It calls the kernel by address. Numba would otherwise link each kernel into a loop of its own,
and optimise it three times more.
"""

from functools import cache

import numpy as np
from numba import prange

from .._simd.memory import Memory, address, at, view
from .compile import c_function
from .jobs import SIGNATURE, invoke
from .machine import fetch_add, fetch_or

# The words of a team, which all its threads share.
LOOP, KERNEL, JOB, THREADS, CHUNK, ROOM, _CLAIMS, _FLAGS = range(8)


def team(threads: int, chunk: int, room: int) -> Memory:
    """`room` is the float64 of scratch for each thread. KERNEL and JOB are the caller's to set."""
    words = np.zeros(_FLAGS + 1, np.int64)
    words[LOOP], words[THREADS], words[CHUNK], words[ROOM] = _loop(), threads, chunk, room
    return words


@cache
def _loop() -> int:
    return c_function(share_out, SIGNATURE, parallel=True)


def share_out(words: Memory, start: int, stop: int, work: Memory) -> int:
    """Each thread claims chunks of rows until none is left, so uneven rows even out.

    Claims alternate between the two ends, so that rows bound by memory in one half overlap
    with rows bound by arithmetic in the other.
    """
    shared, scratch = address(words, 0), address(work, 0)  # a pointer cannot enter the loop
    for thread in prange(words[THREADS]):
        crew = view(shared, np.int64)
        chunk, mine = crew[CHUNK], at(view(scratch, np.float64), np.int64(thread) * crew[ROOM])
        chunks = (stop - start + chunk - 1) // chunk
        claim = fetch_add(at(crew, _CLAIMS), 1)
        while claim < chunks:
            first = start + chunk * (chunks - 1 - claim // 2 if claim % 2 else claim // 2)
            last = first + chunk if first + chunk < stop else stop
            flags = invoke(crew[KERNEL], view(crew[JOB], np.int64), first, last, mine)
            fetch_or(at(crew, _FLAGS), flags)
            claim = fetch_add(at(crew, _CLAIMS), 1)
    return int(words[_FLAGS])
