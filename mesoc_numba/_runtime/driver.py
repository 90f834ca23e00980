"""Run a kernel over a range of rows, on one thread or on Numba's.

A kernel is a serial function `kernel(start, stop, work, *arguments)` that returns the first
row it refused, or CLEAN. There is one `prange` loop for all of them, which calls them by
address: Numba would otherwise link each kernel into its loop and optimise it three times more.
"""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from numba import prange, types

from .._core.spec import CLEAN
from .._simd.llvm import box, fetch_add, unbox
from .._simd.memory import Memory, invoke
from .._simd.target import WIDTH
from . import threads as _threads
from .compile import Compiled, kind_of, specialise, type_of

Kernel = Callable[..., int]

# Costs are in entries projected, each about a nanosecond.
_CHUNK_COST = 1 << 16

_INT, _FLOATS, _INTS = types.int64, types.float64[::1], types.int64[::1]
_kernels: dict[Hashable, Compiled] = {}
_launchers: dict[Hashable, Callable[..., int]] = {}


def compiled(kernel: Kernel, *arguments: object) -> Compiled:
    """The specialisation of `kernel` for arguments like these."""
    key = kernel, *map(kind_of, arguments)
    if key not in _kernels:
        _kernels[key] = specialise(kernel, (_INT, _INT, _FLOATS, *map(type_of, arguments)))
    return _kernels[key]


def run(kernel: Kernel, rows: int, row_cost: int, work_size: int, *arguments: object) -> int:
    """Run `kernel` on rows 0 to `rows`, with `work_size` float64 of scratch for each thread."""
    serial = compiled(kernel, *arguments)
    with _threads.reserve(rows, row_cost) as threads:
        if threads == 1:
            return serial.call(0, rows, np.empty(work_size), *arguments)
        chunk = max(1, min(_CHUNK_COST // row_cost, rows // (8 * threads)))
        chunk -= chunk % WIDTH if chunk > WIDTH else 0
        work = np.empty(threads * (work_size + 16))  # the gap keeps cache lines apart
        state = np.zeros(1 + threads, np.int64)
        launch = _launchers.get(serial) or _launcher(serial, arguments)
        return launch(rows, chunk, work, state, serial.address, *arguments)


def _launcher(serial: Compiled, arguments: tuple[object, ...]) -> Callable[..., int]:
    """Compile the chain `_launch`, `_share_out`, `_task`, which ends in this kernel."""
    job = types.Tuple((_INT, *map(type_of, arguments)))
    loop = specialise(_share_out, (_INT, _INT, _INT, _INT, _FLOATS, _INTS), parallel=True)
    task = specialise(_task, (types.CPointer(job), _INT, _INT, _FLOATS))
    launch = specialise(_launch, (_INT, _INT, _INT, _INT, _FLOATS, _INTS, job))

    def call(rows: int, chunk: int, work: Memory, state: Memory, *job: object) -> int:
        return launch.call(loop.address, task.address, rows, chunk, work, state, job)

    _launchers[serial] = call
    return call


def _launch(
    loop: int, task: int, rows: int, chunk: int, work: Memory, state: Memory, job: Any
) -> int:
    """Hide the types of `job`, a kernel's address and arguments, behind a pointer."""
    return invoke(loop, (task, box(job), rows, chunk, work, state))


def _task(job: Any, start: int, stop: int, work: Memory) -> int:
    """Recover them, and call the kernel."""
    return invoke(unbox(job)[0], (start, stop, work) + unbox(job)[1:])  # noqa: RUF005


def _share_out(task: int, job: int, rows: int, chunk: int, work: Memory, state: Memory) -> int:
    """Each thread claims chunks of rows until none is left, so uneven rows even out.

    Claims alternate between the two ends, so that rows bound by memory in one half overlap
    with rows bound by arithmetic in the other. state[0] counts the claims, and state[1 + k] is
    the first row that thread k refused.
    """
    threads, chunks = len(state) - 1, (rows + chunk - 1) // chunk
    share = len(work) // threads
    for unsigned in prange(threads):
        thread, refused = np.int64(unsigned), CLEAN
        mine = work[thread * share : (thread + 1) * share]
        claim = fetch_add(state, 1)
        while claim < chunks:
            start = chunk * (chunks - 1 - claim // 2 if claim % 2 else claim // 2)
            refused = min(refused, invoke(task, (job, start, min(start + chunk, rows), mine)))
            claim = fetch_add(state, 1)
        state[1 + thread] = refused
    first = CLEAN
    for k in range(threads):
        first = min(first, state[1 + k])
    return first
