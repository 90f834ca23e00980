"""Ctrl-C in a long call. Python sees a signal only on its main thread, outside compiled code.

So a long call from that thread runs on another, while the caller waits in Python. The two share one
word, the *budget*: the work that the kernel may still do. The kernel spends it as it iterates, and
returns once none is left. To stop the kernel, the caller takes the budget away.

Starting a thread would slow a short call. So one that is expected to be short runs on the caller's
thread, with a small budget. In the rare case that this runs out, the call starts again as a long
one. An operation with a budget must therefore not write over its inputs.
"""

import _thread
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._simd import Pointer, Rows, inline, simd
from .compiler_lock import others_can_compile
from .threads import with_my_count

# Work is counted as `Operation.cost` is, in units of about a nanosecond.
SHORT_CALL, SMALL_BUDGET, _ENDLESS = 1 << 28, 1 << 29, 1 << 62
NO_LIMIT = Rows(simd.pointer(np.array([_ENDLESS], np.int64)), 0, 1)  # for calls that cannot be long

_CHARGED_TOGETHER = 16  # iterations; a word that all threads wrote in each would slow them down
_POLL = 0.05  # seconds; on Windows a signal does not end a wait


@inline
def is_stopped(budget: Pointer) -> bool:
    """Whether the kernel should return at once. What it has written is then thrown away."""
    return bool(budget[0] < 0)


@inline
def spend(budget: Pointer, cost: int) -> bool:
    """Pay for some work, and return `is_stopped`."""
    return simd.fetch_add(budget, -cost) < cost


@inline
def spend_on_iteration(budget: Pointer, iteration: int, cost: int) -> bool:
    """The same for one of many iterations, each of which may be very quick."""
    if (iteration + 1) % _CHARGED_TOGETHER:
        return is_stopped(budget)
    return spend(budget, _CHARGED_TOGETHER * cost)


def run_interruptibly(enter: Callable[..., int], place: int, cost: int, *arrays: Any) -> int:
    """Call `enter` on the arrays, with a budget inserted at `place`. Return its flags."""
    budget = np.array([_ENDLESS], np.int64)
    arrays = (*arrays[:place], budget, *arrays[place:])
    if not _is_main_thread() or not others_can_compile():
        return enter(*arrays)
    if cost <= SHORT_CALL:
        budget[0] = SMALL_BUDGET
        flags = enter(*arrays)
        if budget[0] >= 0:
            return flags
        budget[0] = _ENDLESS
    return _on_another_thread(with_my_count(enter), arrays, budget)


def _is_main_thread() -> bool:
    """Under gevent each greenlet has its own ident, and after a fork the native id may be stale."""
    main = threading.main_thread()
    return threading.get_ident() == main.ident or threading.get_native_id() == main.native_id


def _unpatched(name: str) -> Any:
    """A function of `_thread`. gevent's would make greenlets, which run on the calling thread."""
    monkey = sys.modules.get("gevent.monkey")
    return monkey.get_original("_thread", name) if monkey else getattr(_thread, name)


def _on_another_thread(
    enter: Callable[..., int], arrays: tuple[Any, ...], budget: NDArray[np.int64]
) -> int:
    flags: list[int] = []
    running, unfinished = (_unpatched("allocate_lock")() for _ in range(2))

    def run() -> None:
        try:
            with running:
                flags.append(enter(*arrays) if budget[0] >= 0 else 0)
        finally:
            unfinished.release()

    unfinished.acquire()
    try:
        try:
            _unpatched("start_new_thread")(run, ())
        except RuntimeError:  # the system has no thread to spare, or Python is exiting
            run()
        while not unfinished.acquire(timeout=_POLL):
            pass
    except BaseException:
        budget[0] = -_ENDLESS
        # The next call may need Numba's threads, so wait for them, even through another Ctrl-C.
        while True:
            with suppress(KeyboardInterrupt), running:
                break
        raise
    return flags[0]
