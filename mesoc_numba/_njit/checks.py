"""Whether the arguments of a call are good, and whether `out` overlaps an input."""

import numpy as np

from .._projection.spec import Spec, cone_spec, factors_in, fit_spec, repeat_at
from .._simd import Pointer, helper, inline, simd, span
from .._simd.limits import LARGEST
from .._sorting.sorted_rows import MOST_ENTRIES
from . import frozen
from .frozen import FIT, JVP, MESOC, MONOTONE, PROJECT, PROX, ArrayWords, Call
from .workspace import is_too_small

LONGEST = 1 << 56  # entries in a vector; the bytes of any more scratch would overflow 64 bits


@inline
def fault_in(call: Call) -> int:
    """The first thing that is wrong with the arguments, or 0."""
    v, out, options, n = call.v, call.out, call.options, call.v.n
    p_fits = 1 <= options.p <= n and options.p == int(options.p)
    if call.function == MESOC and 1 <= v.ndim <= 2 and not p_fits:
        return frozen.BAD_P
    if not _shapes_agree(call):
        return frozen.BAD_SHAPE
    if n > LONGEST or is_too_small(call.work, n):
        return frozen.BAD_WORK
    if n and ((v.code | call.other.code) < 0 or not _holds_floats(out)):
        return frozen.BAD_DTYPE
    if call.function == FIT and not _leave_room(options.y_min, options.y_max):
        return frozen.BAD_BOUNDS
    if call.function >= PROX and not 0.0 < options.strength < np.inf:
        return frozen.BAD_STRENGTH
    return frozen.TOO_LONG if call.function >= PROX and n > MOST_ENTRIES else 0


@inline
def _shapes_agree(call: Call) -> bool:
    """The other input may be one vector for all rows. For a derivative, v may be instead."""
    v, other, out = call.v, call.other, call.out
    if not 1 <= out.ndim <= 2 or (PROJECT <= call.function <= JVP and out.n != call.cone[2]):
        return False
    if other.ndim < 0:
        needs_one = call.function == JVP or PROX <= call.function <= frozen.PERMUTAHEDRON
        return _has_shape_of(v, out) and not needs_one
    if _has_shape_of(other, out):
        return _has_shape_of(v, out) or (call.function == JVP and v.ndim == 1 and v.n == out.n)
    return _has_shape_of(v, out) and other.ndim == 1 and other.n == out.n


@inline
def _has_shape_of(a: ArrayWords, b: ArrayWords) -> bool:
    return (a.ndim == b.ndim) & (a.rows == b.rows) & (a.n == b.n)


@inline
def _holds_floats(a: ArrayWords) -> bool:
    return (a.code == simd.FLOAT64_CODE) | (a.code == simd.FLOAT32_CODE)


@inline
def _leave_room(low: float, high: float) -> bool:
    return low <= high and low <= LARGEST and high >= -LARGEST


@inline
def spec_of(call: Call) -> Spec:
    """The set to project onto; for a product, its first factor."""
    n, (p, dual, increasing, y_min, y_max, _) = call.out.n, call.options
    if call.function >= PROJECT:
        return repeat_at(factors_in(call.cone), 0).spec
    if call.function == FIT:
        return fit_spec(n, increasing, max(y_min + 0.0, -LARGEST), min(y_max + 0.0, LARGEST))
    return cone_spec(
        n, int(p) if call.function == MESOC else n, call.function != MONOTONE, dual, True
    )


def fill_with_nan(call: Call, start: int, stop: int, work: Pointer) -> int:
    """Leave no plausible result before raising, since `prange` can lose an exception."""
    out = call.out
    if _holds_floats(out) and out.address != call.v.address and out.address != call.other.address:
        for row in span(start, stop):
            _fill_row(out, row)
    return 0


def spread_nan(call: Call, start: int, stop: int, work: Pointer) -> int:
    """Where one factor of a product was bad, the whole row is."""
    out = call.out
    for row in span(start, stop):
        for i in span(out.n):
            if np.isnan(simd.read_number(address_of(out, row, i), out.code)):
                _fill_row(out, row)
                break
    return 0


@inline
def _fill_row(a: ArrayWords, row: int) -> None:
    for i in span(a.n):
        simd.write_number(address_of(a, row, i), a.code, np.nan)


@inline
def address_of(a: ArrayWords, row: int, i: int) -> int:
    return a.address + row * a.stride + i * a.step


@inline
def may_clash(call: Call) -> bool:
    """Whether `out` lies among the entries of an input that it may not be written over."""
    out, (v_may_be_out, other_may_be_out) = call.out, _may_be_overwritten(call)
    if not v_may_be_out and _extents_meet(call.v, out):
        return True
    return not other_may_be_out and _extents_meet(call.other, out)


def find_overlap(call: Call, start: int, stop: int, work: Pointer) -> int:
    """1 if an entry of the batch `out` really lies on one of such an input, and otherwise 0."""
    v_may_be_out, other_may_be_out = _may_be_overwritten(call)
    if not v_may_be_out and _overlap(call.v, call.out):
        return 1
    return int(not other_may_be_out and _overlap(call.other, call.out))


@inline
def _may_be_overwritten(call: Call) -> tuple[bool, bool]:
    """As in a call from Python, a row of v or of dv may be written over itself. No other may."""
    is_direction = call.function == JVP and _has_layout_of(call.other, call.out)
    return _has_layout_of(call.v, call.out), call.other.ndim < 0 or is_direction


@inline
def _has_layout_of(a: ArrayWords, out: ArrayWords) -> bool:
    is_alike = a.address == out.address and simd.size_of(a.code) == simd.size_of(out.code)
    return (
        is_alike and (out.rows == 1 or a.stride == out.stride) and (a.n == 1 or a.step == out.step)
    )


@inline
def _extents_meet(a: ArrayWords, b: ArrayWords) -> bool:
    (a_low, a_high), (b_low, b_high) = _extent(a), _extent(b)
    return (a_low < b_high) & (b_low < a_high)


@inline
def _extent(a: ArrayWords) -> tuple[int, int]:
    down, across = (a.rows - 1) * a.stride, (a.n - 1) * a.step
    low, high = min(down, 0) + min(across, 0), max(down, 0) + max(across, 0)
    return a.address + low, a.address + high + simd.size_of(a.code)


@helper
def _overlap(a: ArrayWords, b: ArrayWords) -> bool:
    """Whether any entry of `a` lies on one of the batch b."""
    if not _extents_meet(a, b):
        return False
    a_size, b_size, b_low = simd.size_of(a.code), simd.size_of(b.code), _extent(b)[0]
    # Where the rows of both are equally far apart, every row of `a` meets b as its first does.
    if a.stride == b.stride != 0 and a.step == b.step:
        for j in span(1 - b.n, b.n):  # is entry j + i of some row of b at entry i of a's first?
            gap = a.address - b.address - j * b.step
            for k in (gap // b.stride, gap // b.stride + 1):
                if abs(k) < b.rows and -a_size < gap - k * b.stride < b_size:
                    return True
        return False
    for row in span(a.rows):
        for i in span(a.n):
            first = address_of(a, row, i) - b_low
            if _has_entry_between(b, first - b_size + 1, first + a_size - 1):
                return True
    return False


@inline
def _has_entry_between(b: ArrayWords, low: int, high: int) -> bool:
    """Whether an entry of the batch starts from `low` to `high` bytes after its lowest one."""
    down, across = (max(abs(b.stride), 1), b.rows), (max(abs(b.step), 1), b.n)
    (far, lines), (near, length) = (across, down) if across[0] > down[0] else (down, across)
    reach = (length - 1) * near
    for k in span(max(-((reach - low) // far), 0), min(high // far + 1, lines)):
        if low <= k * far + min((high - k * far) // near * near, reach):
            return True
    return False
