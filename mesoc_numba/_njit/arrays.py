"""Check, copy and point at the arrays of a call in a user's compiled code."""

import numpy as np

from .._inputs.arrays import Array
from .._runtime.lazy import CompileError
from .._runtime.operation import FAILED
from .._simd import JIT, WIDTH, Pointer, Rows, at, helper, inline, simd, span

_STAGED_ROWS, _STAGED_ENTRIES = 16, 4096  # at a time, of a block that needs converting
LONGEST = 1 << 56  # entries in a vector; the bytes of any more scratch would overflow 64 bits


@inline
def length(v: Array) -> int:
    return int((0, *v.shape)[-1])


@inline
def work_size(n: int) -> int:
    """Users' caches hold this formula, both to allocate and to check. So it can never change."""
    return 2 * staging_room(n) + 6 * (n + 3 * WIDTH) + (100_360 + 18 * WIDTH if n >= 2048 else 0)


@helper
def fill_with_nan(v: Array, out: Array) -> None:
    """Leave no plausible result before raising, since `prange` can lose an exception."""
    if simd.float_size(out) and simd.address(v, 0) != simd.address(out, 0):
        for i in span(out.size):
            out.flat[i] = np.nan


@inline
def check_scratch_and_out(v: Array, out: Array, work: Array, n: int) -> None:
    if n > LONGEST or len(work) < work_size(n) or not is_plain(work):
        fill_with_nan(v, out)
        raise ValueError("work must come from workspace(n), with n at least the vector's length")
    if n and not simd.float_size(out):
        raise TypeError("out must be an array of float64 or float32")


@inline
def all_were_good(flags: int) -> bool:
    if flags & FAILED:
        raise CompileError
    return flags == 0


@inline
def staging_room(n: int) -> int:
    return max(n, min(_STAGED_ROWS * n, _STAGED_ENTRIES))


@inline
def is_plain(a: Array) -> bool:
    return (simd.float_size(a) == 8) & (a.strides[0] == 8)


@inline
def as_floats(a: Array) -> Pointer:
    """The pointer of a plain array. It has this type even in code that is never reached."""
    return simd.view_as(at(a, 0), np.float64)


@inline
def is_direct(a: Array | None, any_step: bool) -> bool:
    """Whether a batch kernel can take the array where it lies."""
    if a is None:
        return True
    size = simd.float_size(a)
    whole = size > 0 and (a.strides[0] | a.strides[-1] | simd.address(a, 0)) & size - 1 == 0
    return whole and (any_step or a.strides[-1] == size)


@inline
def as_rows(a: Array) -> Rows:
    return Rows(at(a, 0), (a.ndim - 1) * a.strides[0] // a.itemsize, a.strides[-1] // a.itemsize)


@inline
def are_doubles(a: Array) -> bool:
    return JIT and simd.float_size(a) == 8 and is_direct(a, True)


@inline
def as_doubles(a: Array) -> Rows:
    """`as_rows`, with this type even in code that is never reached."""
    rows = as_rows(a)
    return Rows(as_floats(a), rows.stride, rows.step)


@inline
def staged_rows(n: int) -> int:
    """As many as there is room for, in whole tiles if there is room for one."""
    rows = staging_room(n) // n
    return rows & -WIDTH if rows > WIDTH else rows


@helper
def copy_in(a: Array | None, first: int, count: int, n: int, buffer: Pointer) -> None:
    """Copy rows of a block, or one vector as many times."""
    if a is None:
        return
    if a.ndim == 2 and are_doubles(a):
        simd.copy_rows(simd.rows_from(as_doubles(a), first, 0), Rows(buffer, n, 1), count, n)
        return
    for k in span(count):
        for i in span(n):
            buffer[k * n + i] = a[i] if a.ndim == 1 else a[first + k, i]


@helper
def copy_out(buffer: Pointer, first: int, count: int, n: int, a: Array) -> None:
    if a.ndim == 2 and are_doubles(a):
        simd.copy_rows(Rows(buffer, n, 1), simd.rows_from(as_doubles(a), first, 0), count, n)
        return
    for k in span(count):
        for i in span(n):
            if a.ndim == 1:
                a[i] = buffer[i]
            else:
                a[first + k, i] = buffer[k * n + i]


@inline
def clashes(v: Array, other: Array | None, out: Array) -> bool:
    """Whether writing the block `out` could destroy rows that are still to be read."""
    (rows, n), same = (
        v.shape,
        simd.address(v, 0) == simd.address(out, 0) and v.itemsize == out.itemsize,
    )
    same &= rows == 1 or v.strides[0] == out.strides[0]
    same &= n == 1 or v.strides[1] == out.strides[1]
    return (_overlap(v, out) and not same) or _overlap(other, out)


@helper
def _overlap(a: Array | None, b: Array) -> bool:
    """Whether any entry of `a` lies on one of the block b."""
    if a is None:
        return False
    (a_low, a_high), (b_low, b_high) = _extent(a), _extent(b)
    if a_high <= b_low or b_high <= a_low:
        return False
    # Where the rows of both are equally far apart, every row of `a` meets b as its first does.
    (stride, step), (rows, n) = b.strides, b.shape
    if a.ndim == 2 and a.strides[0] == stride != 0 and a.strides[-1] == step:
        for j in span(1 - n, n):  # is entry j + i of some row of b at entry i of a's first?
            gap = simd.address(a, 0) - simd.address(b, 0) - j * step
            for k in (gap // stride, gap // stride + 1):
                if abs(k) < rows and -a.itemsize < gap - k * stride < b.itemsize:
                    return True
        return False
    for k in span(rows if a.ndim == 2 else 1):
        for i in span(n):
            first = simd.address(a, 0) + k * a.strides[0] + i * a.strides[-1] - b_low
            if _has_entry_between(b, first - b.itemsize + 1, first + a.itemsize - 1):
                return True
    return False


@inline
def _has_entry_between(b: Array, low: int, high: int) -> bool:
    """Whether an entry of the block starts from `low` to `high` bytes after its lowest one."""
    outer = int(abs(b.strides[1]) > abs(b.strides[0]))
    far, near = max(abs(b.strides[outer]), 1), max(abs(b.strides[1 - outer]), 1)
    reach = (b.shape[1 - outer] - 1) * near
    for k in span(max(-((reach - low) // far), 0), min(high // far + 1, b.shape[outer])):
        if low <= k * far + min((high - k * far) // near * near, reach):
            return True
    return False


@inline
def _extent(a: Array) -> tuple[int, int]:
    low = high = simd.address(a, 0)
    for k in span(a.ndim):
        reach = (a.shape[k] - 1) * a.strides[k]
        low, high = low + min(reach, 0), high + max(reach, 0)
    return low, high + a.itemsize
