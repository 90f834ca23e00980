"""The sorted jobs as a user's compiled code holds them: a call by address, as in `entry`.

Users' caches keep that call. So the exported table's name and first slots, the words of
`SortedArguments`, and the scratch that they may use are fixed.
"""

from typing import NamedTuple

import numpy as np

from .._core.operations.permutahedron import permutahedron_rows
from .._core.operations.projection import PROJECTION
from .._core.operations.sorted_l1 import prox_rows
from .._core.operations.sorted_rows import LONGEST_SHORT, SortedJob
from .._core.pooling import table
from .._core.sorting.argsort import SORT_SLOTS, sort_variants
from .._runtime import lazy
from .._runtime.float_state import enter_ieee, leave_ieee
from .._runtime.jobs import NO_WORDS, Variant, invoke
from .._runtime.operation import FLOAT64
from .._simd import Pointer, Rows, at, inline, simd
from .entry import ONE_VECTOR

# The table starts with a slot of `sorted_rows`. What follows is not fixed: a slot for each job,
# those of the sort, and those of the projection.
_ENTRY, _FIRST_JOB, _SORT, _POOLING = 0, 1, 3, 3 + SORT_SLOTS
PROX, PERMUTAHEDRON = range(2)


class SortedArguments(NamedTuple):
    table: Pointer
    which: int  # PROX or PERMUTAHEDRON
    is_one_vector: bool  # for which tiles would be a waste
    n: int
    v: Rows  # all three are float64
    w: Rows
    out: Rows


def sorted_rows(arguments: SortedArguments, start: int, stop: int, work: Pointer) -> int:
    slots, which, is_one_vector, n, v, w, out = arguments
    is_short, pooling, sort = (
        n <= LONGEST_SHORT and not is_one_vector,
        at(slots, _POOLING),
        at(slots, _SORT),
    )
    job = SortedJob(n, is_short, 1.0, pooling, sort, v, w, out, None, True, True, False)
    floats = enter_ieee()
    flags = invoke(slots[_FIRST_JOB + which], job, start, stop, work)
    leave_ieee(floats)
    return flags


def _make_table() -> Pointer:
    rows = Rows(simd.pointer(np.empty(0)), 0, 0)
    job = SortedJob(0, False, 1.0, NO_WORDS, NO_WORDS, rows, rows, rows)
    return lazy.slots(
        [
            Variant(sorted_rows, SortedArguments(NO_WORDS, 0, False, 0, rows, rows, rows)),
            Variant(prox_rows, job),
            Variant(permutahedron_rows, job),
            *sort_variants(np.uint32),
            *table.variants_for(PROJECTION, v=FLOAT64, out=FLOAT64),
        ]
    )


TABLE = _make_table()
_table = lazy.export("mesoc_numba_sorted_1", TABLE)


@inline
def sorted_block(which: int, n: int, v: Rows, w: Rows, out: Rows, rows: int, work: Pointer) -> int:
    """Do a job on that many rows, or ONE_VECTOR. Return its flags."""
    arguments = SortedArguments(_table(), which, rows == ONE_VECTOR, n, v, w, out)
    return invoke(arguments.table[_ENTRY], arguments, 0, 1 if rows == ONE_VECTOR else rows, work)
