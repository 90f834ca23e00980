"""Print the shortcuts whose functions run in their own jobs. It needs NUMBA_DISABLE_JIT=1."""

import sys
from contextlib import suppress

from asv_benchmarks.benchmarks.accelerators import JOBS
from mesoc_numba._core.pooling import table


class Ran(BaseException):
    """Uncompiled code is slow, so the job ends as soon as the function is reached."""


def runs(shortcut):
    def watch(frame, event, _):
        if f"{frame.f_globals['__name__']}.{frame.f_code.co_name}".endswith(shortcut.function):
            raise Ran

    call = JOBS[shortcut.name](6000)
    with suppress(Ran):
        sys.settrace(watch)
        call()
        sys.settrace(None)
        return False
    return True


if __name__ == "__main__":
    print(*[x.name for x in table.SHORTCUTS if x.name in sys.argv[1:] and runs(x)])
