"""Least squares: choose between one factorisation and one for each series, and take the route."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._calls.request import OperationAndInputs, Planner, Request, planner
from ..._calls.route import run
from ..._inputs import faults, shapes
from ..._inputs.arrays import Array, result_dtype
from ..._runtime.operation import FLOAT64, Operation
from ..._simd.limits import HEAVY, LIGHT
from ..results import SKIPPED, SOLVED, outputs
from .arguments import check_series
from .design import Design, factorise
from .series import SeriesOptions, per_series_operation
from .shared import shared_design_operation


class _RefusedError(Exception):
    """The route sees only views and chunks, so it cannot say where the fault is."""


def solve(cone: str, inputs: dict[str, Array], options: SeriesOptions) -> list[Any]:
    """x, the statuses, the iterations and the residuals, for the inputs from `read_series`."""
    design, weights, y, x0 = inputs.values()
    m, n = design.shape[-2:]
    batch = shapes.batch_shape(
        design=np.empty((*design.shape[:-2], 0)), weights=weights, y=y, x0=x0
    )
    check = partial(check_series, inputs, options.skipna, options.check_finite)
    if not m * n * math.prod(batch):
        check()
        results = _new_results(batch, n, y.dtype)
        blanks = (np.nan, SKIPPED, 0, np.nan) if options.skipna and not m else (0, SOLVED, 0, 0)
        return [np.full_like(x, blank)[()] for x, blank in zip(results, blanks, strict=True)]

    y, dtype = shapes.broadcast(y, batch), result_dtype(y.dtype, "y")
    try:
        if design.ndim == 2:
            design = np.require(design, FLOAT64, ["C", "A"])
        if design.ndim == 2 and np.isfinite(design).all():
            if weights.ndim == 1 and _are_ordinary(weights, options.skipna):
                weights = np.require(weights, FLOAT64, ["C", "A"])
                return _run_once(
                    _SHARING, shared_design_operation(cone, design, weights, dtype, options), y, x0
                )
            operation = per_series_operation(
                cone, m, factorise(design, np.ones(m))[0], dtype, options
            )
            return _run_once(_REWEIGHTING, operation, design.ravel(), weights, y, x0)
        if 1 in (m, n) or design.strides[-2] == n * design.strides[-1]:
            return _solve_each(cone, options, design, weights, y, x0)
        return _solve_in_chunks(cone, options, design, weights, y, x0)
    except _RefusedError:
        pass
    check()
    raise RuntimeError("the input changed while it was being read")


def _are_ordinary(weights: Array, skipna: bool) -> bool:
    """Any others are left to the kernel for each series, which has the rules for bad weights."""
    used = weights[weights != 0] if skipna else weights
    return bool(used.size and float(used.min()) >= LIGHT and float(used.max()) <= HEAVY)


def _run_once(how: Planner, operation: Operation, *arrays: Array) -> list[Any]:
    return [*run(how, (_Factorised(operation),), -1, True, None, *arrays)]


def _solve_each(cone: str, options: SeriesOptions, design: Array, *others: Array) -> list[Any]:
    end_to_end = design.reshape(*design.shape[:-2], -1)
    return [*run(_each, (cone, options), -1, True, None, end_to_end, *others)]


def _solve_in_chunks(cone: str, options: SeriesOptions, design: Array, *others: Array) -> list[Any]:
    """Designs whose rows do not lie end to end must be copied, so only a few are at a time."""
    (m, n), y = design.shape[-2:], others[1]
    batch = y.shape[:-1]
    arrays = np.broadcast_to(design, (*batch, m, n)), *(shapes.broadcast(x, batch) for x in others)
    results = _new_results(batch, n, y.dtype)
    for _, index in faults.chunks((*batch, m * n)):
        parts = _solve_each(cone, options, *(x[index] for x in arrays))
        for result, part in zip(results, parts, strict=True):
            result[index] = part
    return results


def _new_results(batch: tuple[int, ...], n: int, y_dtype: np.dtype) -> list[Array]:
    kinds = outputs(n, result_dtype(y_dtype, "y"))
    return [np.empty(batch if x.n is None else (*batch, n), x.dtype) for x in kinds]


def _refuse(inputs: dict[str, Array], request: Request) -> None:
    raise _RefusedError


@dataclass(frozen=True, eq=False)
class _Factorised:
    """An operation that holds a design, in a form that can be an option of a request."""

    operation: Operation


def _once(*names: str) -> Planner:
    """For an operation that holds its design, and so must not be kept in a plan."""

    @planner(*names, explain=_refuse, lazy=False, keeps_plans=False)
    def check_arguments(*arguments: Any) -> OperationAndInputs:
        return arguments[-1].operation, dict(zip(names, arguments, strict=False))

    return check_arguments


_SHARING, _REWEIGHTING = _once("y", "x0"), _once("design", "weights", "y", "x0")


@planner("design", "weights", "y", "x0", explain=_refuse, lazy=False)
def _each(
    design: Array, weights: Array, y: Array, x0: Array, axis: int, cone: str, options: SeriesOptions
) -> OperationAndInputs:
    operation = per_series_operation(
        cone, y.shape[-1], Design(), result_dtype(y.dtype, "y"), options
    )
    return operation, {"design": design, "weights": weights, "y": y, "x0": x0}
