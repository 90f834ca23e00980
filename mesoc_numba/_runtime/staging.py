"""Kernels that copy rows to scratch and back, for arrays that others cannot take as they are.

Each thread does this for its own rows, a few at a time, so the copy never leaves its cache.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._simd import WIDTH, Pointer, at, inline, simd, span
from .jobs import Variant
from .memo import memoized

_COLUMNS_AHEAD = 8


class Copy(NamedTuple):
    array: Pointer
    stride: int  # in bytes, as is the step
    step: int
    swapped: bool  # whether the array is in the other byte order
    buffer: Pointer  # rows of n entries, end to end
    n: int
    values: Pointer | None  # what each pattern of bits means, for a dtype that Numba lacks


def copier(dtype: np.dtype, wanted: np.dtype, is_output: bool, columns: bool) -> Variant:
    """The kernel that copies between an array and a buffer.

    `columns` is whether the array's rows are adjacent, so that it lies column by column.
    """
    stored, values = dtype.newbyteorder("="), None
    if dtype.kind not in "iu" and dtype.itemsize <= 2:
        stored = np.dtype(f"u{dtype.itemsize}")
        values = None if is_output else _meanings(dtype.newbyteorder("="))
    array, buffer = simd.pointer(np.empty(0, stored)), simd.pointer(np.empty(0, wanted))
    job = Copy(array, 0, 0, not dtype.isnative, buffer, 0, values)
    if columns and dtype.isnative and stored.kind == wanted.kind == "f":
        return Variant(rows_to_columns if is_output else columns_to_rows, job)
    return Variant(scatter_rows if is_output else gather_rows, job)


def copiers(dtypes: Iterable[np.dtype], wanted: np.dtype, is_output: bool) -> list[Variant]:
    """Those for arrays of these dtypes, however they lie."""
    return [copier(x, wanted, is_output, columns) for x in dtypes for columns in (False, True)]


def dtypes_read_as(wanted: np.dtype) -> list[np.dtype]:
    """One for each copier that an input may need. bool stands for floats of one byte too."""
    narrow = [np.dtype(bool), np.dtype(np.float16)]
    if wanted.kind == "f":
        return [*(simd.DTYPES if wanted == np.float64 else [wanted]), *narrow]
    return [wanted, narrow[0]] if wanted == np.int8 else [wanted]


@memoized
def _meanings(dtype: np.dtype) -> Pointer:
    with np.errstate(invalid="ignore"):
        patterns = np.arange(256**dtype.itemsize, dtype=f"u{dtype.itemsize}")
        return simd.pointer(patterns.view(dtype).astype("f4"))


def gather_rows(job: Copy, start: int, stop: int, work: Pointer) -> int:
    _gather(job, start, stop, 0)
    return 0


def scatter_rows(job: Copy, start: int, stop: int, work: Pointer) -> int:
    _scatter(job, start, stop, 0)
    return 0


def columns_to_rows(job: Copy, start: int, stop: int, work: Pointer) -> int:
    n, whole = job.n, stop - (stop - start) % WIDTH
    for j in span(0, n - 3, 4):
        c0, c1, c2, c3 = _four_columns(job, j)
        for row in span(start, whole, WIDTH):
            _look_ahead(job, j, row)
            columns = simd.load(c0, row), simd.load(c1, row), simd.load(c2, row), simd.load(c3, row)
            simd.store_columns(at(job.buffer, row * n + j), n, 4, columns)
    _gather(job, start, whole, n - n % 4)
    _gather(job, whole, stop, 0)
    return 0


def rows_to_columns(job: Copy, start: int, stop: int, work: Pointer) -> int:
    n, whole = job.n, stop - (stop - start) % WIDTH
    for j in span(0, n - 3, 4):
        c0, c1, c2, c3 = _four_columns(job, j)
        for row in span(start, whole, WIDTH):
            _look_ahead(job, j, row)
            x0, x1, x2, x3 = simd.load_columns(at(job.buffer, row * n + j), n, 4)
            simd.store(c0, row, x0)
            simd.store(c1, row, x1)
            simd.store(c2, row, x2)
            simd.store(c3, row, x3)
    _scatter(job, start, whole, n - n % 4)
    _scatter(job, whole, stop, 0)
    return 0


@inline
def _gather(job: Copy, start: int, stop: int, first_column: int) -> None:
    for row in span(start, stop):
        for j in span(first_column, job.n):
            entry = simd.peek(job.array, row * job.stride + j * job.step, job.swapped)
            job.buffer[row * job.n + j] = _meaning(entry, job.values)


@inline
def _scatter(job: Copy, start: int, stop: int, first_column: int) -> None:
    for row in span(start, stop):
        for j in span(first_column, job.n):
            entry = job.buffer[row * job.n + j]
            simd.poke(job.array, row * job.stride + j * job.step, job.swapped, entry)


@inline
def _meaning(entry: int, values: Pointer | None) -> float:
    if values is None:
        return entry
    return float(values[entry])


@inline
def _four_columns(job: Copy, j: int) -> tuple[Pointer, Pointer, Pointer, Pointer]:
    first, step = simd.address(job.array, 0) + j * job.step, job.step
    return (
        simd.view_as(first, job.array),
        simd.view_as(first + step, job.array),
        simd.view_as(first + 2 * step, job.array),
        simd.view_as(first + 3 * step, job.array),
    )


@inline
def _look_ahead(job: Copy, j: int, row: int) -> None:
    for k in span(_COLUMNS_AHEAD, _COLUMNS_AHEAD + 4):
        simd.prefetch(simd.address(job.array, row) + (j + k) * job.step)


@inline
def can_be_read_in_place(offsets: int, step: int, size: int, any_step: bool) -> bool:
    """Whether a kernel can take rows of its own dtype with no staging. All three are in bytes.

    `offsets` is the address and the strides between rows, joined by a bitwise or.
    """
    return (offsets | step) & size - 1 == 0 and (any_step or step == size)
