"""When a call may use Numba's threads. Otherwise it runs on the caller's, and starts nothing."""

import ctypes
import math
import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from time import perf_counter

import numba

from . import cores
from .compiler_lock import others_can_compile
from .numba_internals import threading_layer

# The work, in entries projected, that pays for each thread that is still spinning after the last
# call; and for waking the threads once they sleep, which in a virtual machine takes up to 2 ms.
THREAD_COST, WAKING_COST = 1 << 15, 1 << 19
_SPINNING = 0.004  # seconds; the `workqueue` layer's threads never spin
_last_call, _streak = -math.inf, 0

# The `workqueue` layer aborts the process if two threads launch at once. Under the others,
# a second launch would only put more threads on the same cores.
_launching = threading.Lock()
_serial = ContextVar("serial", default=False)


def may_pay(rows: int, row_cost: int) -> bool:
    """Whether a call is large enough that its rows could ever be shared among threads."""
    return rows > 1 and rows * row_cost >= 2 * THREAD_COST


def are_few(rows: int) -> bool:
    """Whether to share long rows in phases, because whole rows would leave the threads idle.

    Phases take every row's scratch at once, and pass through memory more often. So they must save
    a quarter of the time. One row always takes them, since it then needs less scratch.
    """
    turns = -(-rows // most())
    return rows == 1 or (turns <= 2 and 4 * rows <= 3 * turns * most())


def most() -> int:
    """How many threads Numba has, or would start, or as many as can run at once if that is less."""
    return min(int(numba.config.NUMBA_NUM_THREADS), cores.usable())


@contextmanager
def reserve(rows: int, row_cost: int) -> Iterator[int]:
    """Give the number of threads that a call should use, for as long as it runs."""
    global _last_call, _streak
    cost = rows * row_cost
    wanted = min(most(), rows, cost // THREAD_COST)
    if wanted < 2 or _inherited_pool or _serial.get() or not others_can_compile():
        yield 1
        return
    # Calls that follow closely on each other keep the threads awake, and share the cost of waking.
    spinning = perf_counter() - _last_call < _SPINNING and _layer() != "workqueue"
    _streak = cost + (_streak if spinning else 0)
    launch = _streak >= WAKING_COST and _launching.acquire(blocking=False)
    try:
        if launch:
            start_pool()
            with _woken(wanted) as count:
                yield count
        else:
            yield 1
    finally:
        _last_call = perf_counter()
        if launch:
            _launching.release()


@contextmanager
def _woken(wanted: int) -> Iterator[int]:
    """Numba wakes as many threads as its count says, however short the loop. So lower that."""
    allowed = numba.get_num_threads()
    if allowed <= wanted:
        yield allowed
        return
    try:
        numba.set_num_threads(wanted)
        yield wanted
    finally:
        numba.set_num_threads(allowed)


def with_my_count(function: Callable[..., int]) -> Callable[..., int]:
    """For another thread to call in this one's place. Each thread has its own count in Numba."""
    if _layer() is None or _inherited_pool:  # no count has been set, or none will be used
        return function
    count = numba.get_num_threads()

    def call(*arguments: object) -> int:
        numba.set_num_threads(count)
        return function(*arguments)

    return call


@contextmanager
def serial() -> Iterator[None]:
    """Keep this thread's calls on this thread, for a caller that has a pool of its own."""
    token = _serial.set(True)
    try:
        yield
    finally:
        _serial.reset(token)


def _layer() -> str | None:
    """Numba's threading layer, if it has been started."""
    try:
        return str(numba.threading_layer())
    except ValueError:
        return None


def start_pool() -> None:
    """Start Numba's threads, and undo what that does to the rest of the process.

    It fixes the start method of `multiprocessing`. And it sets the thread count of OpenMP, which
    PyTorch, scikit-learn and some BLAS share.
    """
    if _layer() is not None:
        return
    method = multiprocessing.get_start_method(allow_none=True)
    counts = [(library, library.omp_get_max_threads()) for library in _openmp_libraries()]
    try:
        numba.get_num_threads()
    finally:
        multiprocessing.set_start_method(method, force=True)
        for library, count in counts:
            library.omp_set_num_threads(count)


def _openmp_libraries() -> Iterator[ctypes.CDLL]:
    """Where Numba's calls of OpenMP will end up: in the library it links, or in a global one.

    Nothing is loaded that Numba would not load itself. On macOS a second OpenMP runtime aborts the
    process, and people choose another layer to avoid just that.
    """
    for layer in _layers_to_try():
        if (module := threading_layer(layer)) is None:
            continue
        if layer == "omp":
            for name in ["vcomp140"] if sys.platform == "win32" else [module.__file__, None]:
                with suppress(OSError):
                    if hasattr(library := ctypes.CDLL(name), "omp_get_max_threads"):
                        yield library
        return


def _layers_to_try() -> list[str]:
    """Numba starts the first of these that it can import."""
    wanted = str(numba.config.THREADING_LAYER).lower()
    layers: list[str] = {
        "default": numba.config.THREADING_LAYER_PRIORITY,
        "threadsafe": ["tbb", "omp"],
        "forksafe": ["tbb"] if sys.platform == "linux" else ["tbb", "omp"],
    }.get(wanted, [wanted])
    return layers


def _pool_may_exist() -> bool:
    """Whether Numba has started threads, or another library may have through GNU OpenMP."""
    if _layer() is None:
        try:
            ctypes.CDLL("libgomp.so.1", mode=os.RTLD_NOLOAD)
        except OSError:
            return False
    return True


def _is_fork() -> bool:
    """Whether this process is a fork that has not called exec (Linux's PF_FORKNOEXEC)."""
    if sys.platform != "linux":  # Wine and others have a /proc that describes some other process
        return False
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
