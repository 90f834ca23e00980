"""Run a pooling kernel over a product of cones, a repeat of one factor at a time.

Each repeat is handed to the kernel as batches. A batch is either the repeat's factors within one
row, or one of its factors in each of several rows, whichever fills tiles better.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime.jobs import invoke
from ..._runtime.operation import PARTLY, REFUSED
from ..._simd import WIDTH, Pointer, Rows, at, inline, row_of, simd, span
from ..._simd.magnitude import norm
from ..fast.job import Job
from ..fast.table import ALONE, IN_A_BATCH, slot_of
from ..spec import Factors, Repeat, repeat_at

_CACHED = 1 << 13  # entries; this many go through all the repeats before the next are read
WORTH_A_TILE = 3  # fewer equal factors of one vector are sooner done one at a time


class Product(NamedTuple):
    job: Job  # on whole rows, whatever its spec
    cone: Factors
    traits: int  # of the call, from which the table of accelerators gives each repeat's kernel


class CompiledCall(NamedTuple):
    """What another kernel needs, to apply an epilogue to any cone with `call_on_cone`."""

    kernels: Pointer  # those of its Job
    traits: int
    entry: Pointer  # the slot of `product_rows`


def product_rows(product: Product, start: int, stop: int, work: Pointer) -> int:
    flags, most = 0, rows_at_a_time(product.cone.dim)
    for first in span(start, stop, most):
        for k in span(product.cone.repeats):
            flags |= do_repeat(
                product, k, first, most if first + most < stop else stop - first, work
            )
    return flags


def product_norms(product: Product, start: int, stop: int, work: Pointer) -> int:
    """For a kernel that gives a distance: the product's is the norm of its factors'."""
    job, width, flags = product.job, product.cone.factors, 0
    most, distances = rows_at_a_time(product.cone.dim), simd.view_as(work, job.out.data)
    for first in span(start, stop, most):
        count, done = most if first + most < stop else stop - first, 0
        for k in span(product.cone.repeats):
            repeat, rest = repeat_at(product.cone, k), at(work, most * width)
            flags |= measure_repeat(product, repeat, first, count, at(distances, done), rest)
            done += repeat.times
        for i in span(count):
            row_of(job.out, first + i)[0] = norm_of(at(distances, i * width), width, flags != 0)
    return flags


@inline
def call_on_cone(
    call: CompiledCall, cone: Factors, v: Rows, dv: Rows | None, out: Rows, rows: int, work: Pointer
) -> int:
    job = Job(repeat_at(cone, 0).spec, call.kernels, v, out, None, dv, None)
    return invoke(call.entry[0], Product(job, cone, call.traits), 0, rows, work)


@inline
def rows_at_a_time(dim: int) -> int:
    """Whole pairs of tiles, unless a row is so long that they would not stay in any cache."""
    return 1 if dim > 8 * _CACHED else simd.round_up(_CACHED // dim + 1, 2 * WIDTH)


@inline
def do_repeat(product: Product, k: int, first: int, count: int, work: Pointer) -> int:
    """Repeat k of `count` rows, for a kernel that gives vectors."""
    job, repeat, flags = product.job, repeat_at(product.cone, k), 0
    kernel = _kernel_for(product, repeat)
    if product.cone.repeats == 1 and _lie_end_to_end(job, product.cone.dim):
        repeat, count = simd.replaced(repeat, "times", count * repeat.times), 1
    by_row = _goes_by_row(repeat, count, job.v)
    for i in span(count if by_row else repeat.times):
        batch = batch_job(job, repeat, first, i, by_row)
        flags |= invoke(kernel, batch, 0, repeat.times if by_row else count, work)
    return flags | PARTLY if flags & REFUSED else flags


@inline
def batch_job(job: Job, repeat: Repeat, first: int, i: int, by_row: bool) -> Job:
    return Job(
        spec=repeat.spec,
        kernels=job.kernels,
        v=batch_of(job.v, repeat, first, i, by_row),
        out=batch_of(job.out, repeat, first, i, by_row),
        weights=None,
        dv=batch_of(job.dv, repeat, first, i, by_row),
        polar=batch_of(job.polar, repeat, first, i, by_row),
    )


@inline
def measure_repeat(
    product: Product, repeat: Repeat, first: int, count: int, distances: Pointer, work: Pointer
) -> int:
    """The same for distances. Those of one row lie together, in the order of its factors."""
    job, width, flags = product.job, product.cone.factors, 0
    by_row, kernel = _goes_by_row(repeat, count, job.v), _kernel_for(product, repeat)
    for i in span(count if by_row else repeat.times):
        out = Rows(at(distances, i * width), 1, 1) if by_row else Rows(at(distances, i), width, 1)
        v = batch_of(job.v, repeat, first, i, by_row)
        batch = Job(repeat.spec, job.kernels, v, out, None, None, None)
        flags |= invoke(kernel, batch, 0, repeat.times if by_row else count, work)
    return flags


@inline
def norm_of(distances: Pointer, n: int, may_be_nan: bool) -> float:
    if may_be_nan:  # `norm` would take that for an infinity
        for k in span(n):
            if np.isnan(distances[k]):
                return np.nan
    return norm(distances, n, 1.0)


@inline
def _kernel_for(product: Product, repeat: Repeat) -> Any:
    traits = product.traits
    if repeat.times >= WORTH_A_TILE:
        traits = traits & ~ALONE | IN_A_BATCH
    return product.job.kernels[slot_of(repeat.spec, traits)]


@inline
def _lie_end_to_end(job: Job, dim: int) -> bool:
    """Whether in each array a row starts where the last one ends, so that all are as one row."""
    others = simd.given_or(job.dv, job.v), simd.given_or(job.polar, job.out)
    inputs = job.v.stride == dim * job.v.step and others[0].stride == dim * others[0].step
    return (
        inputs and job.out.stride == dim * job.out.step and others[1].stride == dim * others[1].step
    )


@inline
def _goes_by_row(repeat: Repeat, rows: int, v: Rows) -> bool:
    """Whether a batch is the factors of one row, rather than the same factor of each row."""
    if v.step != 1 and rows >= WIDTH:
        return False
    return repeat.times >= rows or repeat.times >= 4 * WIDTH


@inline
def batch_of(rows: Any, repeat: Repeat, first: int, i: int, by_row: bool) -> Any:
    """Batch i of a repeat, within the Rows from `first` on; None if they are."""
    if rows is None:
        return rows
    start = first * rows.stride + repeat.offset * rows.step
    factor_stride = repeat.spec.n * rows.step
    if by_row:
        return Rows(at(rows.data, start + i * rows.stride), factor_stride, rows.step)
    return Rows(at(rows.data, start + i * factor_stride), rows.stride, rows.step)
