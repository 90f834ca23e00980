"""The size of a workspace. A function that an earlier release cached makes one with no tiles."""

from .._projection.fast.runs import row_work
from .._simd import inline
from .._sorting.sorted_rows import LONGEST_SHORT, sorted_work
from . import frozen

_MARK = 31  # these bits are set in the size of a full workspace. Those of earlier releases are even


@inline
def full_size(n: int) -> int:
    """The float64 that serve any call on vectors of up to n entries."""
    kernels = max(row_work(n), sorted_work(min(n, LONGEST_SHORT), True), sorted_work(n, False))
    return max(frozen.work_size(n), 2 * frozen.staging_room(n) + kernels) | _MARK


@inline
def is_too_small(size: int, n: int) -> bool:
    """Whether a workspace was made for shorter vectors."""
    return size < (full_size(n) if size & _MARK == _MARK else frozen.work_size(n))
