"""Least-squares fits of whole vectors as they lie: with no x, groups or gaps."""

from typing import Any

from .._calls.request import OperationAndInputs, Request, planner
from .._inputs import faults, shapes
from .._inputs.arrays import Array, result_dtype
from .._inputs.options import direction
from .._projection.operations.pooled import pooling_operation
from .._projection.operations.projection import PROJECTION
from .._projection.spec import fit_spec
from .._runtime.operation import FLOAT32, FLOAT64


@planner("y", any_length=True, warns_of_column=True)
def plan_fit(y: Array, axis: Any, increasing: Any, low: float, high: float) -> OperationAndInputs:
    y = shapes.vectors(y, "y", axis)
    spec = fit_spec(y.shape[-1], bool(direction(increasing)), low, high)
    return pooling_operation(PROJECTION, spec, v=result_dtype(y.dtype, "y")), {"y": y}


def _explain_weighted(inputs: dict[str, Array], request: Request) -> None:
    faults.check_weights(inputs["weights"])
    if request.check_finite:
        faults.check_finite(y=inputs["y"])


@planner("y", "weights", explain=_explain_weighted, any_length=True, warns_of_column=True)
def plan_weighted_fit(
    y: Array, weights: Array, axis: Any, increasing: Any, low: float, high: float
) -> OperationAndInputs:
    inputs = shapes.together({"y": y, "weights": weights}, axis)
    spec = fit_spec(inputs["y"].shape[-1], bool(direction(increasing)), low, high)
    dtype = result_dtype(y.dtype, "y")
    weight_dtype = FLOAT32 if weights.dtype == dtype == FLOAT32 else FLOAT64
    return pooling_operation(PROJECTION, spec, v=dtype, weights=weight_dtype), inputs
