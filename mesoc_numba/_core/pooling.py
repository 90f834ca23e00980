"""The operations that pool: each is a finish, on the method of PAVA that suits the length."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from .._runtime.compile import address_of
from .._runtime.jobs import Kernel
from .._runtime.operation import Operation, Output, Split, Step
from .._runtime.threads import THREAD_COST
from .._simd.memory import Memory, Rows
from .._simd.target import JIT
from .derivative import DERIVATIVE
from .distance import DISTANCE
from .job import Finish, Job
from .mesoc_cases import CASES
from .pava import long, means, middling, parts
from .pava.lanes import lanes_kernel
from .pava.tile import SHORT_TAIL
from .product import Product, product_norms, product_rows, product_runs, rows_in_group
from .projection import PROJECTION
from .spec import Spec, read_description

Target = Spec | bytes  # one set, or the description of any cone
_SHARED = 2 * THREAD_COST  # the length from which threads can share a row
_ADDRESS = np.int64 if JIT else object


def projection(target: Target, dtype: np.dtype) -> Operation:
    return _pooling(PROJECTION, target, {"v": dtype}, ["out"])


def weighted_fit(spec: Spec, dtype: np.dtype, weights: np.dtype) -> Operation:
    return _pooling(PROJECTION, spec, {"v": dtype, "weights": weights}, ["out"])


def decomposition(target: Target, dtype: np.dtype) -> Operation:
    return _pooling(PROJECTION, target, {"v": dtype}, ["out", "polar"])


def derivative(target: Target, dtype: np.dtype) -> Operation:
    return _pooling(DERIVATIVE, target, {"v": dtype, "dv": dtype}, ["out"])


def distance(target: Target, dtype: np.dtype) -> Operation:
    return _pooling(DISTANCE, target, {"v": dtype}, ["out"], number=dtype)


def cases(spec: Spec, dtype: np.dtype) -> Operation:
    return _pooling(CASES, spec, {"v": dtype}, ["out"], number=np.dtype(np.int8))


def method(finish: Finish, p: int, weighted: bool = False) -> Kernel:
    if p <= (means.LONGEST_WEIGHTED if weighted else means.LONGEST) and not finish.needs_blocks:
        return lanes_kernel(means.pool_by_means, means.LONGEST, 1, finish)
    if p <= middling.LONGEST:
        return lanes_kernel(middling.pool_by_sweeps, middling.LONGEST, 2, finish)
    return long.long_kernel(finish, p >= long.LONGER)


def _pooling(
    finish: Finish,
    target: Target,
    inputs: dict[str, np.dtype],
    results: list[str],
    number: np.dtype | None = None,
) -> Operation:
    """`inputs` and `results` name fields of the Job. A result is a vector, or a `number`."""
    cone, runs = read_description(target) if isinstance(target, bytes) else (None, [])
    specs = [run.spec for run in runs] if isinstance(target, bytes) else [target]
    n = specs[0].n if cone is None else cone.dim
    outputs = (Output(inputs["v"], n) if number is None else Output(number, None),) * len(results)
    longest = max((spec.p for spec in specs), default=0)
    strided = longest <= middling.LONGEST and all(s.n - s.p <= SHORT_TAIL for s in specs)
    work = long.long_work(longest)

    dtypes = (*inputs.values(), *(output.dtype for output in outputs))
    careful = _slot(finish, (*inputs, *results), dtypes)

    def job(*rows: Rows) -> Job:
        return Job(specs[0], careful, **dict(zip([*inputs, *results], rows, strict=True)))

    def complete() -> None:
        if specs and not careful[0]:
            like = job(*(Rows(np.empty(0, dtype), 0, 0) for dtype in dtypes))
            careful[0] = address_of(finish.careful, like)

    def described(kernel: Kernel, job: Callable[..., Any], split: Split | None) -> Operation:
        taken = tuple(inputs.values())
        return Operation(kernel, job, taken, outputs, n, work, strided, split, complete)

    if cone is None or (len(runs) == 1 and runs[0].count == 1):
        split = parts.split(finish, job, longest) if longest >= _SHARED else None
        return described(method(finish, longest, "weights" in inputs), job, split)

    def product(*rows: Rows) -> Product:
        whole = job(*rows)
        kernels = {p: address_of(method(finish, p), whole) for p in {spec.p for spec in specs}}
        return Product(whole, cone, np.array([kernels[s.p] for s in specs], _ADDRESS))

    if number is not None:
        work += rows_in_group(max(n, 1)) * n
        return described(product_norms, product, None)
    split = Split((Step(product_runs, product, len(runs)),), 0, work)
    return described(product_rows, product, split if n >= _SHARED else None)


@cache
def _slot(*job_type: object) -> Memory:
    """Where all jobs of one type look for their careful kernel."""
    return np.zeros(1, _ADDRESS)
