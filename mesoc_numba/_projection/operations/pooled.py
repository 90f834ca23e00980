"""Make an `Operation` of an epilogue, with the kernel that the table chooses for the rows."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..._runtime import lazy, threads
from ..._runtime.chunks import VERY_LONG
from ..._runtime.operation import Operation, Output, Phases
from ..._runtime.phases import slots_of
from ..._simd import Pointer, Rows
from ..fast import table
from ..fast.in_phases import POOLING_WORK, pooling_phases, pooling_room, pools_in_phases
from ..fast.job import Epilogue, Job, sample_job
from ..fast.runs import row_work
from ..fast.tile import entries_in_tile
from ..spec import Spec, read_cone
from .long_product import NORM_PHASES, VECTOR_PHASES, LongProduct
from .product import CompiledCall, Product, product_norms, product_rows, rows_at_a_time
from .projection import PROJECTION

Target = Spec | str  # one set, or the text of any cone


class Task(NamedTuple):
    """An epilogue, and the fields of its `Job` that hold arrays, with their dtypes."""

    epilogue: Epilogue
    inputs: tuple[tuple[str, np.dtype], ...]
    outputs: tuple[tuple[str, np.dtype], ...]
    gives_numbers: bool  # one for each row, where others give a vector


def pooling_operation(
    epilogue: Epilogue,
    target: Target,
    *,
    number: np.dtype | None = None,
    polar: bool = False,
    **inputs: np.dtype,
) -> Operation:
    """`inputs` has the dtype of v, and those of any weights and dv, in the order of their arrays.

    The result is a vector like v, or a `number` of that dtype. With `polar` there are two.
    """
    outputs = tuple([(name, number or inputs["v"]) for name in ("out", "polar")[: 1 + polar]])
    task = Task(epilogue, (*inputs.items(),), outputs, number is not None)
    return _on_a_cone(task, target) if isinstance(target, str) else _on_one_set(task, target)


@lru_cache(64)
def compiled_call(
    epilogue: Epilogue, cone_text: str, in_a_batch: bool = True, **inputs: np.dtype
) -> CompiledCall:
    """For a kernel that calls an epilogue itself, on a cone's vectors in batches or one by one."""
    dtypes: Any = inputs | {"out": inputs["v"]}
    traits = table.traits_of(epilogue, **dtypes) | in_a_batch * table.IN_A_BATCH
    job, (cone, _) = sample_job(table.slots_for(epilogue, **dtypes), **dtypes), read_cone(cone_text)
    return CompiledCall(job.kernels, traits, lazy.slots_on(Product(job, cone, 0), product_rows))


def _on_one_set(task: Task, spec: Spec) -> Operation:
    dtypes = dict(task.inputs + task.outputs)
    kernels, lengths = table.slots_for(task.epilogue, **dtypes), range(0)
    if spec.n == spec.p < VERY_LONG:
        [lengths] = [x for x in table.lengths_like(spec.p.bit_length()) if spec.p in x]

    def job(*arrays: Rows) -> Job:
        fields: Any = dict(zip(dtypes, arrays, strict=True))
        return Job(spec, kernels, **fields)

    phases = None
    if task.epilogue.chunk and pools_in_phases(spec):
        phases = Phases(pooling_phases(task.epilogue), job, 1, pooling_room(spec.p), POOLING_WORK)
    return Operation(
        kernel=table.kernel_in(table.slot_of(spec, _traits(task)), task.epilogue),
        job=job,
        inputs=tuple([dtype for _, dtype in task.inputs]),
        outputs=tuple([Output(x, None if task.gives_numbers else spec.n) for _, x in task.outputs]),
        cost=spec.n,
        work=row_work(lengths[-1] if lengths else entries_in_tile(spec)),
        strided=table.takes_any_step(spec),
        phases=phases,
        lengths=lengths,
    )


@lru_cache(64)  # a product may have a million repeats to read
def _on_a_cone(task: Task, cone_text: str) -> Operation:
    cone, specs = read_cone(cone_text)
    if cone.factors == 1:
        return _on_one_set(task, specs[0])
    whole_rows = _on_one_set(task, Spec(n=cone.dim, p=0))
    distances = task.gives_numbers * cone.factors
    # A factor is shared if one thread would still be at it when the others had done the rest.
    shared_from = max(VERY_LONG, cone.dim // (2 * threads.most()))

    def job(*arrays: Rows) -> Product:
        return Product(whole_rows.job(*arrays), cone, _traits(task))

    def long_job(*arrays: Rows) -> LongProduct:
        product = job(*arrays)
        return LongProduct(
            product, shared_from, slots_of(product.job, *pooling_phases(task.epilogue))
        )

    phases = None
    if task.epilogue.chunk and cone.dim >= VERY_LONG:
        work = _most_work([x for x in specs if not pools_in_phases(x) or x.p < shared_from])
        kernels = NORM_PHASES if task.gives_numbers else VECTOR_PHASES
        phases = Phases(kernels, long_job, 1, distances, max(work, POOLING_WORK))
    return whole_rows._replace(
        kernel=product_norms if task.gives_numbers else product_rows,
        job=job,
        work=_most_work(specs) + rows_at_a_time(max(cone.dim, 1)) * distances,
        strided=all(map(table.takes_any_step, specs)),
        phases=phases,
    )


def _most_work(specs: list[Spec]) -> int:
    return max([row_work(entries_in_tile(spec)) for spec in specs], default=0)


def _traits(task: Task) -> int:
    return table.traits_of(task.epilogue, **dict(task.inputs + task.outputs)) | table.IN_A_BATCH


def projection_slots(**dtypes: np.dtype) -> Pointer:
    """`Phase.kernels`, for another feature's phases to project a long row of those dtypes."""
    job = sample_job(table.slots_for(PROJECTION, **dtypes), **dtypes)
    return slots_of(job, *pooling_phases(PROJECTION))
