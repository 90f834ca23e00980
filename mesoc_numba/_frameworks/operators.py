"""The operators that PyTorch and JAX register, on NumPy arrays with the vector axis last.

They are closed under differentiation: `derivatives` gives each one's in terms of the others.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._calls.request import OperationAndInputs, Planner, Request, planner
from .._calls.route import run
from .._inputs import faults
from .._inputs.arrays import Array
from .._projection.operations.derivative import DERIVATIVE
from .._projection.operations.pooled import Target, pooling_operation
from .._projection.operations.projection import PROJECTION
from .._projection.spec import fit_spec, read_cone
from .._runtime.jobs import Kernel
from .._runtime.operation import Operation
from .._runtime.subnormals import keeps_subnormals
from .._sorting.faults import check_penalties
from .._sorting.operations import sorted_operation
from .._sorting.permutahedron import permutahedron_derivative_rows, permutahedron_rows
from .._sorting.sorted_l1 import prox_derivative_rows, prox_rows


class Operator(NamedTuple):
    """Its arguments are arrays of one dtype, whose batches broadcast, and then options."""

    name: str
    arrays: tuple[str, ...]
    options: dict[str, type]
    operation: Callable[..., Operation]  # of the arrays, by name, and the options
    is_linear: bool  # in its last array
    # The derivatives of an operator that sorts are made of a linear map. That map has *sides*,
    # its last two options: see `_with_average`.
    average: "Operator | None" = None
    has_sides: bool = False


def transposed(operator: Operator, options: tuple[Any, ...]) -> tuple[Any, ...]:
    """The options that give a linear operator's transpose. Those with no sides are symmetric."""
    if not operator.has_sides:
        return options
    *others, d_follows_v, out_follows_v = options
    return *others, out_follows_v, d_follows_v


@keeps_subnormals
def apply(operator: Operator, arguments: Any, out: Array | None, strict: bool) -> Any:
    """Unless `strict`, a bad vector comes back NaN. So does a bad direction always, since a
    gradient that overflowed must reach whoever scales the loss."""
    arrays, options = arguments[: len(operator.arrays)], arguments[len(operator.arrays) :]
    strict = strict and not operator.is_linear
    return run(_PLANNERS[operator.name], tuple(options), -1, strict, out, *arrays)


def check_length(n: int, cone: str, name: str) -> None:
    if n != (dim := read_cone(cone)[0].dim):
        raise ValueError(f"the vectors of {name} have {n} entries, but the cone has dim {dim}")


def _project(arrays: dict[str, Array], cone: str) -> Operation:
    check_length(arrays["v"].shape[-1], cone, "v")
    return _pooled(arrays, cone)


def _fit(arrays: dict[str, Array], *options: Any) -> Operation:
    return _pooled(arrays, fit_spec(arrays["y"].shape[-1], *options))


def _pooled(arrays: dict[str, Array], target: Target) -> Operation:
    dtypes: Any = {name.replace("y", "v"): x.dtype for name, x in arrays.items()}  # as in a Job
    return pooling_operation(DERIVATIVE if "dv" in dtypes else PROJECTION, target, **dtypes)


def _sorted(
    kernel: Kernel, roles: list[str], options: list[str], **fixed: Any
) -> Callable[..., Operation]:
    """`roles` says which field of the kernel's job each array is."""

    def operation(arrays: dict[str, Array], *values: Any) -> Operation:
        v = arrays["v"]
        given: Any = dict.fromkeys(roles, v.dtype) | dict(zip(options, values, strict=True))
        return sorted_operation(kernel, v.shape[-1], v.dtype, **given, **fixed)

    return operation


def _with_average(
    name: str, kernels: tuple[Kernel, Kernel], options: dict[str, type], **roles: str
) -> Operator:
    """An operator that sorts, with the map that averages d over its blocks.

    That map's sides are d and the result. Each is in the order of the array that has the role of
    v, or else in that of the one that is subtracted from it.
    """
    sides = options | {"d_follows_v": bool, "out_follows_v": bool}
    operation = _sorted(kernels[0], [*roles.values()], [*options])
    averaging = _sorted(kernels[1], [*roles.values(), "d"], [*sides])
    average = Operator(f"{name}_average", (*roles, "d"), sides, averaging, True, has_sides=True)
    return Operator(name, (*roles,), options, operation, False, average)


_CONE: dict[str, type] = {"cone": str}
_FIT: dict[str, type] = {"increasing": bool, "low": float, "high": float}

PROJECT = Operator("project", ("v",), _CONE, _project, False)
PROJECT_JVP = Operator("project_jvp", ("v", "dv"), _CONE, _project, True)
FIT = Operator("fit", ("y",), _FIT, _fit, False)
FIT_JVP = Operator("fit_jvp", ("y", "dy"), _FIT, _fit, True)
WEIGHTED_FIT = Operator("weighted_fit", ("y", "weights"), _FIT, _fit, False)
# For each block of the weighted fit, the sum of dy over the sum of the weights; 0 if it is clipped.
BLOCK_RATIO = Operator("block_ratio", ("y", "weights", "dy"), _FIT, _fit, True)

_STRENGTH: dict[str, type] = {"strength": float}
_KERNELS = permutahedron_rows, permutahedron_derivative_rows
PROX = _with_average("prox_sorted_l1", (prox_rows, prox_derivative_rows), {}, v="v", penalties="w")
PERMUTAHEDRON = _with_average("permutahedron", _KERNELS, {}, v="v", vertex="w")
SOFT_RANK = _with_average("soft_rank", _KERNELS, _STRENGTH, v="v")
SOFT_SORT = _with_average("soft_sort", _KERNELS, _STRENGTH, v="w")
# It divides by the strength in float64, where a framework's own arithmetic might round that to 0.
SOFT_RANK_JVP = Operator(
    "soft_rank_jvp",
    ("v", "dv"),
    _STRENGTH,
    _sorted(permutahedron_derivative_rows, ["v", "d"], ["strength"], complement=True),
    True,
)

_NONLINEAR = PROJECT, FIT, WEIGHTED_FIT, PROX, PERMUTAHEDRON, SOFT_RANK, SOFT_SORT
_LINEAR = PROJECT_JVP, FIT_JVP, BLOCK_RATIO, SOFT_RANK_JVP
OPERATORS = *_NONLINEAR, *_LINEAR, *[x.average for x in _NONLINEAR if x.average]


def _explain(inputs: dict[str, Array], request: Request) -> None:
    """Only a strict call is checked, and that has no direction among its arrays."""
    if request.check_finite:
        if "weights" in inputs:
            faults.check_weights(inputs["weights"])
        if "penalties" in inputs:
            check_penalties(inputs["penalties"])
        faults.check_finite(**{name: x for name, x in inputs.items() if name != "weights"})


def _planner_of(operator: Operator) -> Planner:
    @planner(*operator.arrays, explain=_explain)
    def check_arguments(*arguments: Any) -> OperationAndInputs:
        count = len(operator.arrays)
        arrays, (_, *options) = arguments[:count], arguments[count:]
        kinds = {(x.dtype, x.shape[-1:]) for x in arrays}
        if len(kinds) > 1 or not arrays[0].ndim or arrays[0].dtype not in (np.float32, np.float64):
            raise ValueError(f"{operator.name} takes vectors of one length and float type: {kinds}")
        inputs = dict(zip(operator.arrays, arrays, strict=True))
        return operator.operation(inputs, *options), inputs

    return check_arguments


_PLANNERS = {operator.name: _planner_of(operator) for operator in OPERATORS}
