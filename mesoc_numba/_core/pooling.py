"""The operations that pool: each is a finish, on the method of PAVA that suits the length."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._runtime.jobs import Kernel
from .._runtime.operation import FLOAT32, Operation, Output, Split, Step
from .._runtime.threads import THREAD_COST
from .._simd.memory import Rows
from .derivative import DERIVATIVE
from .distance import DISTANCE
from .job import Finish, Job
from .mesoc_cases import CASES
from .methods import SINGLES, kernel_of, kernels_for, method_for, takes_any_step
from .pava import long, parts
from .product import Product, product_norms, product_rows, product_runs, rows_in_group
from .projection import PROJECTION
from .singles import fits_singles
from .spec import Spec, read_description

Target = Spec | bytes  # one set, or the description of any cone
SHARED = 2 * THREAD_COST  # the length from which threads can share a row


def projection(target: Target, dtype: np.dtype) -> Operation:
    return _pooling(PROJECTION, target, {"v": dtype}, ["out"])


def weighted_fit(spec: Spec, dtype: np.dtype, weights: np.dtype) -> Operation:
    return _pooling(PROJECTION, spec, {"v": dtype, "weights": weights}, ["out"])


def decomposition(target: Target, dtype: np.dtype) -> Operation:
    return _pooling(PROJECTION, target, {"v": dtype}, ["out", "polar"])


def derivative(target: Target, dtype: np.dtype) -> Operation:
    return _pooling(DERIVATIVE, target, {"v": dtype, "dv": dtype}, ["out"])


def weighted_derivative(spec: Spec, dtype: np.dtype) -> Operation:
    return _pooling(DERIVATIVE, spec, dict.fromkeys(["v", "weights", "dv"], dtype), ["out"])


def distance(target: Target, dtype: np.dtype) -> Operation:
    return _pooling(DISTANCE, target, {"v": dtype}, ["out"], number=dtype)


def cases(spec: Spec, dtype: np.dtype) -> Operation:
    return _pooling(CASES, spec, {"v": dtype}, ["out"], number=np.dtype(np.int8))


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
    strided, work = all(map(takes_any_step, specs)), long.long_work(longest)

    dtypes = inputs | {name: output.dtype for name, output in zip(results, outputs, strict=True)}
    kernels = kernels_for(finish, **dtypes)

    def job(*rows: Rows) -> Job:
        return Job(specs[0], kernels, **dict(zip(dtypes, rows, strict=True)))

    def method(spec: Spec) -> int:
        has_primal = finish is PROJECTION and (not spec.dual or "polar" in results)
        if has_primal and inputs == {"v": FLOAT32} and fits_singles(spec):
            return SINGLES
        return method_for(spec.p, "weights" in inputs, finish.needs_blocks)

    def described(kernel: Kernel, job: Callable[..., Any], split: Split | None) -> Operation:
        taken = tuple(inputs.values())
        return Operation(kernel, job, taken, outputs, n, work, strided, split)

    if cone is None or (len(runs) == 1 and runs[0].count == 1):
        split = parts.split(finish, job, longest) if longest >= SHARED else None
        return described(kernel_of(finish, method(specs[0])), job, split)

    def product(*rows: Rows) -> Product:
        return Product(job(*rows), cone, np.array([*map(method, specs)], np.int64))

    if number is not None:
        work += rows_in_group(max(n, 1)) * n
        return described(product_norms, product, None)
    split = Split((Step(product_runs, product, len(runs)),), 0, work)
    return described(product_rows, product, split if n >= SHARED else None)
