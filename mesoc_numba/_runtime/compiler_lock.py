"""Numba's lock on its compiler. It is no public part of Numba, so each use has a fallback."""

import threading
from collections.abc import Callable
from typing import Any

try:
    from numba.core.compiler_lock import global_compiler_lock
except ImportError:
    global_compiler_lock = threading.RLock()

LOCK: Any = global_compiler_lock

# Whether this thread holds it, in which case no other can compile for it. If that cannot be told,
# the safe answer is yes. Both functions are written in C, so neither can raise a pending Ctrl-C.
may_be_held: Callable[[], int] = getattr(getattr(LOCK, "_lock", LOCK), "_is_owned", True.__int__)
