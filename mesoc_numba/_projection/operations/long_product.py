"""The phases of a very long product of cones."""

from typing import NamedTuple

from ..._runtime.operation import PARTLY
from ..._runtime.phases import Phase, fork, then
from ..._simd import Pointer, Rows, at, inline, row_of, simd, span
from ..fast.in_phases import pooling_room, pools_in_phases
from ..fast.job import Job
from ..spec import Repeat, repeat_at
from .product import Product, batch_job, batch_of, do_repeat, measure_repeat, norm_of

_DO_REPEATS = _TAKE_NORM = 1  # the second of VECTOR_PHASES, and of NORM_PHASES


class LongProduct(NamedTuple):
    product: Product
    shared_from: int  # a factor with p from this on has phases of its own
    pooling: Pointer  # their slots


def fork_factors(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    """Each repeat of short factors is one task, and each long factor gets a queue."""
    product = phase.job.product
    fork(phase, _DO_REPEATS, product.cone.repeats, 0)
    for k in span(product.cone.repeats):
        repeat = repeat_at(product.cone, k)
        if _is_shared(phase.job, repeat):
            _fork_each(phase, batch_job(product.job, repeat, phase.row, 0, True), repeat.times)
    return PARTLY  # which counts only if some factor is REFUSED


def do_repeats(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    product, flags = phase.job.product, 0
    for k in span(start, stop):
        if not _is_shared(phase.job, repeat_at(product.cone, k)):
            flags |= do_repeat(product, k, phase.row, 1, work)
    return flags


def measure_factors(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    """The room gets their distances. This task does the short ones itself."""
    product, job, flags = phase.job.product, phase.job.product.job, 0
    distances = simd.view_as(phase.room, job.out.data)
    for k in span(product.cone.repeats):
        repeat = repeat_at(product.cone, k)
        if _is_shared(phase.job, repeat):
            v, out = batch_of(job.v, repeat, phase.row, 0, True), Rows(distances, 1, 1)
            _fork_each(phase, Job(repeat.spec, job.kernels, v, out, None, None, None), repeat.times)
        else:
            flags |= measure_repeat(product, repeat, phase.row, 1, distances, work)
        distances = at(distances, repeat.times)
    then(phase, _TAKE_NORM, 1)
    return flags


def take_norm(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    job, width = phase.job.product.job, phase.job.product.cone.factors
    row_of(job.out, phase.row)[0] = norm_of(simd.view_as(phase.room, job.out.data), width, True)
    return 0


VECTOR_PHASES, NORM_PHASES = (fork_factors, do_repeats), (measure_factors, take_norm)


@inline
def _is_shared(job: LongProduct, repeat: Repeat) -> bool:
    return pools_in_phases(repeat.spec) and repeat.spec.p >= job.shared_from


@inline
def _fork_each(phase: Phase, factors: Job, count: int) -> None:
    for i in span(count):
        pooling = Phase(phase.queue, phase.room, 0, phase.job.pooling, i, 0, factors)
        fork(pooling, 0, 1, pooling_room(factors.spec.p))
