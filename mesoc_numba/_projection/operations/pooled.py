"""Make an `Operation` of an epilogue, with the kernel that the table chooses for the rows."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..._runtime import lazy, threads
from ..._runtime.accelerators import is_on
from ..._runtime.jobs import NO_WORDS, Kernel
from ..._runtime.operation import Operation, Output
from ..._simd import Rows
from ..fast import table
from ..fast.job import Epilogue, Job, sample_job
from ..fast.runs import CHUNK_WORK, VERY_LONG, row_work
from ..fast.shared_row import shared_work
from ..fast.tile import entries_in_tile
from ..spec import Spec, read_cone
from .product import (
    CompiledCall,
    Product,
    product_job,
    product_norms,
    product_rows,
    product_shared,
    rows_at_a_time,
)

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
    return CompiledCall(job.kernels, traits, lazy.slots_on(Product(job, cone, 0, 0), product_rows))


def _on_one_set(task: Task, spec: Spec) -> Operation:
    dtypes = dict(task.inputs + task.outputs)
    kernels, lengths = table.slots_for(task.epilogue, **dtypes), range(0)
    if spec.n == spec.p < VERY_LONG:
        [lengths] = [x for x in table.lengths_like(spec.p.bit_length()) if spec.p in x]

    def job(*arrays: Rows) -> Job:
        fields: Any = dict(zip(dtypes, arrays, strict=False))
        team = arrays[-1].data if len(arrays) > len(dtypes) else NO_WORDS
        return Job(spec, kernels, **fields, team=team)

    traits = _traits(task)
    slot, shared_slot = table.slot_of(spec, traits), table.slot_of(spec, traits | table.HAVE_A_TEAM)
    operation = Operation(
        kernel=table.kernel_in(slot, task.epilogue),
        job=job,
        inputs=tuple([dtype for _, dtype in task.inputs]),
        outputs=tuple([Output(x, None if task.gives_numbers else spec.n) for _, x in task.outputs]),
        cost=spec.n,
        work=row_work(lengths[-1] if lengths else entries_in_tile(spec)),
        strided=table.takes_any_step(spec),
        lengths=lengths,
    )
    if shared_slot == slot:
        return operation
    kernel = table.kernel_in(shared_slot, task.epilogue)
    shared = operation._replace(kernel=kernel, work=shared_work(spec.p), team_work=CHUNK_WORK)
    return operation._replace(for_few_rows=shared)


@lru_cache(64)  # a product may have a million repeats to read
def _on_a_cone(task: Task, cone_text: str) -> Operation:
    cone, specs = read_cone(cone_text)
    if cone.factors == 1:
        return _on_one_set(task, specs[0])
    whole_rows = _on_one_set(task, Spec(n=cone.dim, p=0))

    def product(kernel: Kernel, shared_from: int) -> Operation:
        work = max([row_work(entries_in_tile(x)) for x in specs if x.p < shared_from], default=0)
        own_work = max([work, *(shared_work(x.p) for x in specs if x.p >= shared_from)])
        return whole_rows._replace(
            kernel=product_norms if task.gives_numbers else kernel,
            job=lambda *arrays: product_job(
                whole_rows.job(*arrays), cone, _traits(task), shared_from
            ),
            work=own_work + task.gives_numbers * rows_at_a_time(max(cone.dim, 1)) * cone.factors,
            strided=all(map(table.takes_any_step, specs)),
            team_work=max(work, CHUNK_WORK) if kernel is product_shared else 0,
        )

    operation = product(product_rows, cone.dim + 1)
    if cone.dim < VERY_LONG or not is_on("shared_row"):
        return operation
    # A factor is shared if one thread would still be at it when the others had done the rest.
    shared_from = max(VERY_LONG, cone.dim // (2 * threads.most()))
    return operation._replace(for_few_rows=product(product_shared, shared_from))


def _traits(task: Task) -> int:
    return table.traits_of(task.epilogue, **dict(task.inputs + task.outputs)) | table.IN_A_BATCH
