"""Print the accelerators whose functions run in their own jobs. It needs NUMBA_DISABLE_JIT=1."""

import sys
from contextlib import suppress

from asv_benchmarks.benchmarks.accelerators import JOBS

# Python launches the other accelerators' kernels itself. These are only called from compiled code.
FUNCTIONS = {
    "entrywise": "entrywise.entrywise",
    "single_vector": "single_vector._project",
    "short_vector": "short_vector.project_short",
    "tiled_newton": "tiled_newton.iterate",
    "admm": "admm._step",
    "reweighting": "reweighting.reweight",
    "batched_groups": "ragged._fit_list",
    "groups_in_place": "chunks.fit_in_place",
    "short_ties": "ties.pool_short_ties",
    "sorting_network": "argsort._sort_keys_in_a_tile",
    "quicksort": "quicksort.partition",
    "screened_zeros": "sorted_l1._screen_zeros",
}


class Ran(BaseException):
    """Uncompiled code is slow, so the job ends as soon as the function is reached."""


def runs(name):
    def watch(frame, event, _):
        if f"{frame.f_globals['__name__']}.{frame.f_code.co_name}".endswith(FUNCTIONS[name]):
            raise Ran

    call = JOBS[name](6000)
    with suppress(Ran):
        sys.settrace(watch)
        call()
        sys.settrace(None)
        return False
    return True


if __name__ == "__main__":
    print(*[name for name in FUNCTIONS if name in sys.argv[1:] and runs(name)])
