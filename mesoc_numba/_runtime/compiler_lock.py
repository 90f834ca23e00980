"""Take Numba's lock on its compiler, without ever waiting for a holder that cannot let go."""

import gc
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .numba_internals import COMPILER_LOCK, COMPILER_RLOCK, LLVM_RLOCK

_COMPILER: Any = COMPILER_RLOCK or threading.RLock()
_LLVM: Any = LLVM_RLOCK or threading.RLock()  # loading a kernel needs only this one

# Whether this thread holds the compiler. If that cannot be told, the safe answer is yes. Both
# functions are written in C, so neither can raise a pending Ctrl-C.
may_be_held: Callable[[], int] = getattr(COMPILER_RLOCK, "_is_owned", True.__int__)

# In seconds. A holder is not compiling if the whole process uses next to no CPU for this long.
_IDLE_LIMIT, _IDLE_SHARE = 10, 0.1
_LONGEST_DELAY_OF_A_FORK = 30

_ADVICE = "compile the kernels beforehand with `python -m mesoc_numba compile`"
_is_ours = False  # whether this package holds the compiler, which it always gives back
_is_lost = False  # whether its holder was left behind by a fork
_collects = True  # whether the garbage collector was on before it was paused


def others_can_compile() -> bool:
    """Whether work may be handed to another thread, which could reach a kernel that is not loaded.

    That thread cannot compile while this one holds the compiler, as it does inside an `@overload`.
    Nor can it run any Python once the interpreter is shutting down.
    """
    return not (_COMPILER._is_owned() or sys.is_finalizing())


@contextmanager
def held() -> Iterator[None]:
    global _is_ours
    _acquire()
    was_ours, _is_ours = _is_ours, True
    try:
        with COMPILER_LOCK:
            yield
    finally:
        _is_ours = was_ours
        _COMPILER.release()


@contextmanager
def collector_paused() -> Iterator[None]:
    """Numba makes millions of objects, and looking for cycles among them is a tenth of its time."""
    global _collects
    _collects = was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _acquire() -> None:
    if sys.is_finalizing():  # Numba could import nothing
        raise RuntimeError(f"Python is shutting down, so nothing can be compiled; {_ADVICE}")
    if _is_lost:
        raise RuntimeError(
            "this process was forked while another thread was compiling, so it cannot compile; "
            f"use the 'spawn' start method, or {_ADVICE}"
        )
    idle, used = 0, time.process_time()
    while not _COMPILER.acquire(timeout=1):
        before, used = used, time.process_time()
        idle = 0 if _is_ours or used - before > _IDLE_SHARE else idle + 1
        if idle == _IDLE_LIMIT:
            raise RuntimeError(
                "a kernel must be compiled, but a thread that is not running holds Numba's "
                f"compiler, as when an @overload calls a parallel function; {_ADVICE}"
            )


def _before_fork() -> None:
    """Let any compilation finish. A child would inherit the locks without their holder."""
    _COMPILER.acquire(timeout=_LONGEST_DELAY_OF_A_FORK)
    _LLVM.acquire()


def _after_fork() -> None:
    for lock in _LLVM, _COMPILER:
        if lock._is_owned():
            lock.release()


def _after_fork_in_child() -> None:
    global _is_lost
    _after_fork()
    _is_lost = not _COMPILER.acquire(blocking=False)
    if not _is_lost:
        _COMPILER.release()
    elif _is_ours and _collects:
        gc.enable()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork_in_child
    )
