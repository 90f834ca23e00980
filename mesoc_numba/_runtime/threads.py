"""When a call may use Numba's threads. Whenever it may not, it runs on the caller's thread."""

import ctypes
import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from time import perf_counter

import numba

from .._simd.target import JIT

# The work, in entries projected, that pays for each thread that is still spinning after the last
# call; and for waking the threads once they sleep, which in a virtual machine takes up to 2 ms.
THREAD_COST, WAKING_COST = 1 << 15, 1 << 21
_SPINNING = 0.004  # seconds; the `workqueue` layer's threads never spin
_last_call = -math.inf

# The `workqueue` layer aborts the process if two threads launch at once. Under the others,
# a second launch would only put more threads on the same cores.
_launching = threading.Lock()
_serial = ContextVar("serial", default=False)


@contextmanager
def reserve(rows: int, row_cost: int) -> Iterator[int]:
    """Give the number of threads that a call should use, for as long as it runs."""
    global _last_call
    cost = rows * row_cost
    if cost < 2 * THREAD_COST or not JIT or _inherited_pool or _serial.get():
        yield 1
        return
    allowed = numba.get_num_threads()
    # Calls that follow closely on each other keep the threads awake, once one has woken them.
    awake = perf_counter() - _last_call < _SPINNING and numba.threading_layer() != "workqueue"
    threads = min(allowed, rows, cost // THREAD_COST) if awake or cost >= WAKING_COST else 1
    launch = threads > 1 and _launching.acquire(blocking=False)
    try:
        yield threads if launch else 1
    finally:
        _last_call = perf_counter()
        if launch:
            _launching.release()


@contextmanager
def serial() -> Iterator[None]:
    """Keep this thread's calls on this thread, for a caller that has a pool of its own."""
    token = _serial.set(True)
    try:
        yield
    finally:
        _serial.reset(token)


def _pool_may_exist() -> bool:
    """Whether Numba has started threads, or another library may have through GNU OpenMP."""
    try:
        numba.threading_layer()
    except ValueError:
        try:
            ctypes.CDLL("libgomp.so.1", mode=os.RTLD_NOLOAD)
        except OSError:
            return False
    return True


def _is_fork() -> bool:
    """Whether this process is a fork that has not called exec (Linux's PF_FORKNOEXEC)."""
    try:
        fields = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()
        return bool(int(fields[6]) & 0x40)
    except (OSError, IndexError):
        return False


def _after_fork() -> None:
    global _inherited_pool
    _inherited_pool = _pool_may_exist()


# A fork inherits a pool's state without its threads: GNU OpenMP then hangs or is killed.
_inherited_pool = _is_fork() and _pool_may_exist()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
