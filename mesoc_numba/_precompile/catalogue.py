"""The one list of kernels: what each public function may need, for any input.

A function is listed with a sample of each operation that it can run, for each dtype that a kernel
takes. The operation itself tells the rest: what stages its arrays, and what lies in its slots.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, product
from typing import Any

import numpy as np

from .._calls.screen import screen
from .._frameworks import operators
from .._isotonic.curves.interpolate import Sizes, interpolation
from .._isotonic.curves.knot_search import knot_search
from .._isotonic.curves.locate import locating
from .._isotonic.groups.gathering import MOVED_SIZES, counting, moving
from .._isotonic.groups.marks import MARKS, ranking
from .._isotonic.groups.numbering import numbering
from .._isotonic.groups.offsets import Cuts
from .._isotonic.groups.operations import grouped_fit
from .._isotonic.methods.driver import DIRECTION, QUANTILE, UNIMODAL, Method, each_group
from .._isotonic.methods.entries import Settings
from .._njit.hints import IN_KERNELS
from .._njit.table import variants_needed_by
from .._projection.operations.cases import CASES
from .._projection.operations.derivative import DERIVATIVE
from .._projection.operations.distance import DISTANCE
from .._projection.operations.membership import membership
from .._projection.operations.pooled import Target, pooling_operation
from .._projection.operations.projection import PROJECTION
from .._projection.spec import Spec, repeat_text
from .._runtime.chunks import VERY_LONG
from .._runtime.jobs import Kernel, Variant
from .._runtime.launch import variants_of
from .._runtime.operation import FLOAT32, FLOAT64, Operation
from .._runtime.subnormals import SWITCH
from .._simd import simd
from .._solvers.hyperplane.intersection import intersection
from .._solvers.hyperplane.linear import linear
from .._solvers.least_squares.series import SeriesOptions
from .._solvers.least_squares.shared import shared_design_operation
from .._solvers.programs import call as programs
from .._sorting.operations import sorted_operation
from .._sorting.permutahedron import permutahedron_rows
from .._sorting.sorted_l1 import prox_rows

Needs = Callable[[], Iterable[Operation | Variant]]

_FLOATS: tuple[np.dtype, ...] = FLOAT64, FLOAT32
_LONG_INTEGERS = np.dtype(np.int64), np.dtype(np.uint64)
# For v and a second array. That is read as float32 only if both are.
_PAIRS = (FLOAT64, FLOAT64), (FLOAT32, FLOAT64), (FLOAT32, FLOAT32)

# The samples are long, since only long rows have the kernels that share them among threads.
_ROW = Spec(n=VERY_LONG, p=VERY_LONG)
_PRODUCT = repeat_text(2, VERY_LONG // 2, VERY_LONG // 2, nonneg=True)
_SMALL_CONE = repeat_text(1, 2, 1, nonneg=True)


def _screens() -> Iterator[Operation]:
    """For an `out` that overlaps an input."""
    return (screen(1, dtype, 0.0, 1.0) for dtype in _FLOATS)


def _projection(target: Target = _ROW) -> Iterator[Operation]:
    yield from (pooling_operation(PROJECTION, target, v=dtype) for dtype in _FLOATS)
    yield from _screens()


def _cases() -> Iterator[Operation]:
    return (pooling_operation(CASES, _ROW, v=x, number=np.dtype(np.int8)) for x in _FLOATS)


def _decomposition() -> Iterator[Operation]:
    yield from (pooling_operation(PROJECTION, _PRODUCT, v=x, polar=True) for x in _FLOATS)
    yield from _projection(_PRODUCT)  # for a Dask array


def _derivative() -> Iterator[Operation]:
    yield from (pooling_operation(DERIVATIVE, _PRODUCT, v=x, dv=x) for x in _FLOATS)
    yield from _screens()


def _methods(*methods: Method) -> Iterator[Operation]:
    """The kernels for groups take every dtype. Only the ranking has a variant for each."""
    cuts = Cuts(groups=2, longest=1, longest_short=1)
    for method, x, result in product(methods, simd.DTYPES, _FLOATS):
        dtypes = {"y": result, "x": x, "marks": MARKS}
        yield each_group(method, Settings(), VERY_LONG, False, False, dtypes, result, cuts)
    yield from (ranking(VERY_LONG, False, {"x": x}, None) for x in simd.DTYPES)
    yield from (numbering(VERY_LONG), counting(VERY_LONG, 1))
    yield from (moving(VERY_LONG, np.dtype(f"i{size}"), False) for size in MOVED_SIZES)


def _grouped_fits() -> Iterator[Operation]:
    orders: list[dict[str, np.dtype]] = [{}, {"marks": MARKS}, *({"x": x} for x in simd.DTYPES)]
    weights: list[dict[str, np.dtype]] = [{}, {"weights": FLOAT64}]
    cuts, offsets = Cuts(groups=1, longest=VERY_LONG, longest_short=1), {"offsets": MARKS}
    for order, weight, skipna, result in product(orders, weights, (False, True), _FLOATS):
        dtypes = {"y": result} | weight | order | offsets
        yield grouped_fit(_ROW, skipna, False, dtypes, result, cuts)
    yield from _methods(QUANTILE, DIRECTION)


def _fit() -> Iterator[Operation]:
    yield from _projection()
    yield from (pooling_operation(PROJECTION, _ROW, v=v, weights=w) for v, w in _PAIRS)
    yield from _grouped_fits()


def _interpolations() -> Iterator[Operation]:
    for knots, levels, has_parts, has_groups in product(
        (FLOAT64, *_LONG_INTEGERS), _FLOATS, (False, True), (False, True)
    ):
        dtypes = {"starts": MARKS, "knots": knots, "levels": levels, "offsets": MARKS}
        dtypes |= {"curves": MARKS, "x": knots}
        dtypes |= {"parts": FLOAT64} if has_parts and knots != FLOAT64 else {}
        yield interpolation(
            Sizes(1, 1, 1, 0, 0), dtypes | ({"groups": MARKS} if has_groups else {})
        )
    yield numbering(VERY_LONG)


def _curves() -> Iterator[Operation]:
    yield from _grouped_fits()
    yield from (knot_search(VERY_LONG, 1, dtype) for dtype in _FLOATS)
    yield from _interpolations()
    yield locating(0.0)


def _sorted(kernel: Kernel, roles: str, samples: Iterable[Sequence[np.dtype]]) -> Needs:
    """Each sample has a dtype for each of the roles."""

    def operations() -> Iterator[Operation]:
        for dtypes in samples:
            given: Any = dict(zip(roles, dtypes, strict=True))
            result = FLOAT32 if dtypes[0] == FLOAT32 else FLOAT64
            yield sorted_operation(kernel, VERY_LONG, result, **given)
        yield from _screens()

    return operations


def _operators(*chosen: operators.Operator) -> Needs:
    """Those of PyTorch and JAX, with the averages that their derivatives are made of."""
    values = {str: _PRODUCT, float: 1.0, bool: True}

    def operations() -> Iterator[Operation]:
        for operator, dtype in product(
            [*chosen, *(x.average for x in chosen if x.average)], _FLOATS
        ):
            arrays = dict.fromkeys(operator.arrays, np.empty(VERY_LONG, dtype))
            yield operator.operation(arrays, *(values[x] for x in operator.options.values()))

    return operations


def _least_squares() -> Iterator[Operation]:
    """The kernel for a shared design has all the others in its slots."""
    options = SeriesOptions(tol=1.0, max_iter=1, skipna=False, check_finite=True)
    for p, dtype in product((3, 1), _FLOATS):  # a polyhedral cone, and a round one
        cone = repeat_text(1, 3, p, nonneg=True)
        yield shared_design_operation(cone, np.eye(3), np.ones(3), dtype, options)


_CONE_METHODS: dict[str, Needs] = {
    "project": partial(_projection, _PRODUCT),
    "decompose": _decomposition,
    "contains": lambda: (membership(_PRODUCT, x, 0.0) for x in _FLOATS),
    "distance": lambda: (pooling_operation(DISTANCE, _PRODUCT, v=x, number=x) for x in _FLOATS),
    "jvp": _derivative,
}
_FRAMEWORK_FUNCTIONS = {
    "project": _operators(operators.PROJECT, operators.PROJECT_JVP),
    "isotonic_regression": _operators(
        operators.FIT, operators.FIT_JVP, operators.WEIGHTED_FIT, operators.BLOCK_RATIO
    ),
    "prox_sorted_l1": _operators(operators.PROX),
    "project_permutahedron": _operators(operators.PERMUTAHEDRON),
    "soft_rank": _operators(operators.SOFT_RANK, operators.SOFT_RANK_JVP),
    "soft_sort": _operators(operators.SOFT_SORT),
}
_CONES = ["Cone", "MESOC", "ESOC", "MonotoneCone", "MonotoneNonnegCone", "ProductCone"]
_CONES += ["FreeCone", "ZeroCone", "NonnegCone", "SecondOrderCone"]
_PROJECTIONS = "project_mesoc", "project_monotone", "project_monotone_nonneg"

CATALOGUE: dict[str, Needs] = {
    **dict.fromkeys([*_PROJECTIONS, "project_esoc"], _projection),
    "mesoc_case": _cases,
    "isotonic_regression": _fit,
    "unimodal_regression": partial(_methods, UNIMODAL),
    **dict.fromkeys(["isotonic_curves", "IsotonicCurves", "sklearn.IsotonicRegression"], _curves),
    "prox_sorted_l1": _sorted(prox_rows, "vw", _PAIRS),
    "project_permutahedron": _sorted(
        permutahedron_rows, "vw", [*_PAIRS, *((x, FLOAT64) for x in _LONG_INTEGERS)]
    ),
    "soft_rank": _sorted(permutahedron_rows, "v", [(x,) for x in _FLOATS + _LONG_INTEGERS]),
    "soft_sort": _sorted(permutahedron_rows, "w", [(x,) for x in _FLOATS]),
    **{f"{cone}.{name}": needs for cone in _CONES for name, needs in _CONE_METHODS.items()},
    "solvers.project_intersection": lambda: (
        intersection(_SMALL_CONE, x, True, 1.0, 1) for x in _FLOATS
    ),
    "solvers.minimize_linear": lambda: (linear(_SMALL_CONE, x) for x in _FLOATS),
    "solvers.minimize": lambda: [programs.sample()],
    "solvers.least_squares": _least_squares,
    **{f"kernels.{name}": partial(variants_needed_by, name) for name in IN_KERNELS},
    **{
        f"{x}.{name}": needs
        for x in ("torch", "jax")
        for name, needs in _FRAMEWORK_FUNCTIONS.items()
    },
    # These need no kernel of their own.
    **dict.fromkeys(["kernels.workspace", "portfolio.optimize", "portfolio.Portfolio"], tuple),
    **dict.fromkeys(["solvers.Result", "solvers.Status", "solvers.SolverWarning"], tuple),
    **dict.fromkeys(["solvers.LinearConstraint", "solvers.ConeConstraint"], tuple),
    **dict.fromkeys(
        ["solvers.Solution", "cvxpy.constraints", "BadVectorError", "precompile"], tuple
    ),
}


def variants_for(names: Sequence[str]) -> list[Variant]:
    """Without repeats. No names means all."""
    entries = [*chain.from_iterable(map(_entries_named, names))] if names else CATALOGUE
    found: dict[Any, Variant] = {}
    for needs in dict.fromkeys(CATALOGUE[entry] for entry in entries):
        for need in needs():
            for variant in variants_of(need) if isinstance(need, Operation) else [need]:
                found.setdefault(variant.key, variant)
    # Any call may be made on a thread that flushes subnormal numbers.
    return [*found.values(), SWITCH]


def _entries_named(name: str) -> list[str]:
    """A module or a class stands for all that is in it. A solver's module may be left out."""
    if not isinstance(name, str):
        raise TypeError(f"a name must be a string such as 'project_mesoc', not {name!r}")
    short = name.removeprefix("mesoc_numba.")
    for wanted in short, f"solvers.{short}", f"portfolio.{short}":
        if entries := [x for x in CATALOGUE if f"{x}.".startswith(f"{wanted}.")]:
            return entries
    groups = [x.partition(".")[0] for x in CATALOGUE]
    valid = dict.fromkeys([*groups, *(x for x in CATALOGUE if x.partition(".")[0] not in _CONES)])
    raise ValueError(f"cannot compile {name!r}; the valid names are {', '.join(sorted(valid))}")
