"""What `compiled` is for the projections, for the jobs that sort. w is what they subtract."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload

from .._core.operations.sorted_rows import MOST_ENTRIES
from .._inputs.arrays import Array
from .._simd import Rows, at, helper, inline, simd, span
from .arrays import (
    all_were_good,
    are_doubles,
    as_doubles,
    as_floats,
    check_scratch_and_out,
    clashes,
    copy_in,
    copy_out,
    fill_with_nan,
    length,
    staged_rows,
    staging_room,
)
from .entry import ONE_VECTOR
from .sorted_entry import sorted_block


def sort_and_pool(which: int, v: Array, w: Array, out: Array, work: Array) -> bool:
    """Return whether every vector was good. This body runs when the JIT is off."""
    with np.errstate(all="ignore"):
        return bool(_by_shape(which, v, w, out, work)(which, v, w, out, work))


@overload(sort_and_pool, jit_options=simd.FLAGS | {"forceinline": True}, strict=False)
def _by_shape(which: Any, v: Any, w: Any, out: Any, work: Any) -> Callable[..., bool]:
    if v.ndim != out.ndim or not 1 <= w.ndim <= v.ndim <= 2:
        return _refuse
    return _vector if v.ndim == 1 else _block


def _vector(which: int, v: Array, w: Array, out: Array, work: Array) -> bool:
    """All of a row is read before any of it is written, so `out` may overlap anything."""
    if len(out) != len(v) or len(w) != len(v):
        _raise_for_shapes(v, out)
    return _run(which, v, w, out, ONE_VECTOR, work)


def _block(which: int, v: Array, w: Array, out: Array, work: Array) -> bool:
    if out.shape != v.shape or length(w) != length(v) or (w.ndim == 2 and len(w) != len(v)):
        _raise_for_shapes(v, out)
    if v.size and clashes(v, w, out):
        raise ValueError("out must be v itself, or overlap none of the inputs")
    return _run(which, v, w, out, len(v), work)


def _refuse(which: int, v: Array, w: Array, out: Array, work: Array) -> bool:
    _raise_for_shapes(v, out)
    return False


@helper
def _raise_for_shapes(v: Array, out: Array) -> None:
    fill_with_nan(v, out)
    raise ValueError(
        "v and out must be one vector each, or 2-D blocks of one shape; "
        "the penalties or the vertex must have that shape, or be one vector as long as a row"
    )


@inline
def _run(which: int, v: Array, w: Array, out: Array, rows: int, work: Array) -> bool:
    n = length(v)
    check_scratch_and_out(v, out, work, n)
    if n > MOST_ENTRIES:
        fill_with_nan(v, out)
        raise ValueError("a vector may have at most 2**31 entries to be sorted")
    if v.size == 0:
        return True
    room, scratch = staging_room(n), as_floats(work)
    rest = at(scratch, 2 * room)
    if are_doubles(v) and are_doubles(w) and are_doubles(out):
        given = as_doubles(v), as_doubles(w), as_doubles(out)
        return all_were_good(sorted_block(which, n, given[0], given[1], given[2], rows, rest))

    flags, copy, w_copy = 0, Rows(scratch, n, 1), Rows(at(scratch, room), (w.ndim - 1) * n, 1)
    total = 1 if rows == ONE_VECTOR else rows
    for first in span(0, total, staged_rows(n)):
        count = min(staged_rows(n), total - first)
        copy_in(v, first, count, n, copy.data)
        copy_in(w, first, count if w.ndim == 2 else 1, n, w_copy.data)
        flags |= sorted_block(
            which, n, copy, w_copy, copy, rows if rows == ONE_VECTOR else count, rest
        )
        copy_out(copy.data, first, count, n, out)
    return all_were_good(flags)
