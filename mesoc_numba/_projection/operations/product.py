"""Run a pooling kernel over a product of cones, a repeat of one factor at a time.

Each repeat is handed to the kernel as batches. A batch is either the repeat's factors within one
row, or one of its factors in each of several rows, whichever fills tiles better.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime import lazy
from ..._runtime.jobs import NO_WORDS, invoke
from ..._runtime.operation import PARTLY, REFUSED
from ..._runtime.team import share
from ..._simd import WIDTH, Pointer, Rows, at, inline, row_of, simd, span
from ..._simd.magnitude import norm
from ..fast.job import Job, job_on
from ..fast.table import ALONE, HAVE_A_TEAM, IN_A_BATCH, slot_of
from ..spec import Factors, Repeat, repeat_at

_CACHED = 1 << 13  # entries; this many go through all the repeats before the next are read
WORTH_A_TILE = 3  # fewer equal factors of one vector are sooner done one at a time


class Product(NamedTuple):
    job: Job  # on whole rows, whatever its spec
    cone: Factors
    traits: int  # of the call, from which the table of accelerators gives each repeat's kernel
    shared_from: int  # factors with p from this on are each shared among the job's team
    step: Pointer = NO_WORDS  # the slot of `product_repeats`
    row: int = 0  # the row that it is to do


class CompiledCall(NamedTuple):
    """What another kernel needs, to apply an epilogue to any cone with `call_on_cone`."""

    kernels: Pointer  # those of its Job
    traits: int
    entry: Pointer  # the slot of `product_rows`


def product_job(job: Job, cone: Factors, traits: int, shared_from: int) -> Product:
    product = Product(job, cone, traits, shared_from)
    return product._replace(step=lazy.slots_on(product, product_repeats))


def product_rows(product: Product, start: int, stop: int, work: Pointer) -> int:
    flags, most = 0, rows_at_a_time(product.cone.dim)
    for first in span(start, stop, most):
        for k in span(product.cone.repeats):
            flags |= _do_repeat(
                product, k, first, most if first + most < stop else stop - first, work
            )
    return flags


def product_shared(product: Product, start: int, stop: int, work: Pointer) -> int:
    """For each row, the team shares out the repeats of short factors, and then each long factor."""
    flags, repeats = 0, product.cone.repeats
    for row in span(start, stop):
        flags |= share(
            product.job.team, product.step[0], simd.replaced(product, "row", row), repeats
        )
        for k in span(repeats):
            if repeat_at(product.cone, k).spec.p >= product.shared_from:
                flags |= _do_repeat(product, k, row, 1, work)
    return flags


def product_repeats(product: Product, start: int, stop: int, work: Pointer) -> int:
    flags = 0
    for k in span(start, stop):
        if repeat_at(product.cone, k).spec.p < product.shared_from:
            flags |= _do_repeat(product, k, product.row, 1, work)
    return flags


def product_norms(product: Product, start: int, stop: int, work: Pointer) -> int:
    """For a kernel that gives a distance: the product's is the norm of its factors'."""
    job, width, flags = product.job, product.cone.factors, 0
    most, distances = rows_at_a_time(product.cone.dim), simd.view_as(work, job.out.data)
    for first in span(start, stop, most):
        count, done = most if first + most < stop else stop - first, 0
        for k in span(product.cone.repeats):
            repeat = repeat_at(product.cone, k)
            by_row = _goes_by_row(repeat, count, job.v)
            for i in span(count if by_row else repeat.times):
                place = at(distances, done + (i * width if by_row else i))
                v = _batch(job.v, repeat, first, i, by_row)
                out = Rows(place, 1 if by_row else width, 1)
                batch = Job(repeat.spec, job.kernels, v, out, None, None, None, job.team)
                rows, kernel = repeat.times if by_row else count, _kernel_for(product, repeat)
                flags |= invoke(kernel, batch, 0, rows, at(work, most * width))
            done += repeat.times
        for i in span(count):
            own = at(distances, i * width)
            row_of(job.out, first + i)[0] = norm(own, width, 1.0)
            if flags:  # `norm` takes a NaN for an infinity
                for k in span(width):
                    if np.isnan(own[k]):
                        row_of(job.out, first + i)[0] = np.nan
    return flags


@inline
def call_on_cone(
    call: CompiledCall, cone: Factors, v: Rows, dv: Rows | None, out: Rows, rows: int, work: Pointer
) -> int:
    job = job_on(repeat_at(cone, 0).spec, call.kernels, v, out, None, dv)
    product = Product(job, cone, call.traits, shared_from=cone.dim + 1, step=call.entry, row=0)
    return invoke(call.entry[0], product, 0, rows, work)


@inline
def rows_at_a_time(dim: int) -> int:
    """Whole pairs of tiles, unless a row is so long that they would not stay in any cache."""
    return 1 if dim > 8 * _CACHED else simd.round_up(_CACHED // dim + 1, 2 * WIDTH)


@inline
def _do_repeat(product: Product, k: int, first: int, count: int, work: Pointer) -> int:
    """Repeat k of `count` rows, for a kernel that gives vectors."""
    job, repeat, flags = product.job, repeat_at(product.cone, k), 0
    kernel = _kernel_for(product, repeat)
    if product.cone.repeats == 1 and _lie_end_to_end(job, product.cone.dim):
        repeat, count = simd.replaced(repeat, "times", count * repeat.times), 1
    by_row = _goes_by_row(repeat, count, job.v)
    for i in span(count if by_row else repeat.times):
        batch = Job(
            spec=repeat.spec,
            kernels=job.kernels,
            v=_batch(job.v, repeat, first, i, by_row),
            out=_batch(job.out, repeat, first, i, by_row),
            weights=None,
            dv=_batch(job.dv, repeat, first, i, by_row),
            polar=_batch(job.polar, repeat, first, i, by_row),
            team=job.team,
        )
        flags |= invoke(kernel, batch, 0, repeat.times if by_row else count, work)
    return flags | PARTLY if flags & REFUSED else flags


@inline
def _kernel_for(product: Product, repeat: Repeat) -> Any:
    traits = product.traits | (HAVE_A_TEAM if repeat.spec.p >= product.shared_from else 0)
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
def _batch(rows: Any, repeat: Repeat, first: int, i: int, by_row: bool) -> Any:
    """Batch i of a repeat, within the Rows from `first` on; None if they are."""
    if rows is None:
        return rows
    start = first * rows.stride + repeat.offset * rows.step
    factor_stride = repeat.spec.n * rows.step
    if by_row:
        return Rows(at(rows.data, start + i * rows.stride), factor_stride, rows.step)
    return Rows(at(rows.data, start + i * factor_stride), rows.stride, rows.step)
