"""Pack a batch of programs for the kernel. It goes by chunks, so that memory does not grow."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._calls.plan import Plan
from ..._inputs import faults, shapes
from ..._inputs.arrays import Array, result_dtype
from ..._inputs.errors import BadVectorError, batch_index, index_text
from ..._projection.spec import product_text, read_cone, read_text
from ..._runtime import threads
from ..._runtime.operation import FLOAT32, FLOAT64, Operation, Output
from ..._runtime.scratch import offsets_of
from ..._simd import WIDTH, simd
from .arguments import Arguments, Constraint, Given
from .program import COST, ITERATIONS, RESIDUAL, RESULTS, STATUS, Columns, Program, Shape, sizes_of
from .solve import solve_programs, step_cost
from .transfer import ASYMMETRIC, ROUNDED_TO_FLOAT32

ADVICE = {
    ROUNDED_TO_FLOAT32: "A solution was found, but float32 cannot hold it; pass c as float64",
}
_CHUNK = 1 << 20  # float64 that are packed at a time, unless the threads need more problems
_USUAL_STEPS = 20


class ProgramOptions(NamedTuple):
    tol: float
    max_iter: int
    check_finite: bool


class Pattern(NamedTuple):
    """The entries of A that are not zero in some problem, in the kernel's order."""

    rows: Array
    columns: Array


def solve(arguments: Arguments, options: ProgramOptions) -> list[Any]:
    """x, the statuses, the iterations, the residuals, the costs, and then each multiplier."""
    given = [*arguments.arrays(), *arguments.start]
    batch = shapes.batch_shape(**{x.name: np.empty((*x.batch, 0)) for x in given})
    count, dtype = math.prod(batch), result_dtype(arguments.c.array.dtype, "c")
    _check_entries(arguments, options.check_finite)

    # The kernel takes the rows that lie in cones first.
    constraints = arguments.constraints
    order = sorted(range(len(constraints)), key=lambda k: constraints[k].cone is None)
    start = arguments.start[:1] + [arguments.start[1 + k] for k in order if arguments.start]
    arguments = arguments._replace(constraints=[constraints[k] for k in order], start=start)
    shape, pattern = _shape_of(arguments)
    edges = RESULTS + np.cumsum([0, shape.n, *(x.rows for x in arguments.constraints)])
    parts = [np.s_[edges[k] : edges[k + 1]] for k in (0, *(1 + np.argsort(order)))]
    fields: list[tuple[Any, Any]] = [(parts[0], dtype), (STATUS, np.int8), (ITERATIONS, np.int64)]
    fields += [(place, FLOAT64) for place in (RESIDUAL, COST, *parts[1:])]
    results = [np.empty((count, *np.empty(edges[-1])[k].shape), kind) for k, kind in fields]

    packer = _Packer(arguments, shape, pattern, batch)
    operation = programs(shape, packer.columns, bool(start), packer.shares_p, dtype, options)
    most = simd.round_up(max(_CHUNK // (packer.width + edges[-1]), 1), WIDTH * 2)
    most = max(most, 2 * WIDTH * threads.most())
    for first in range(0, count, most):
        own = packer.own(first, min(first + most, count), options.check_finite)
        packed = np.empty((len(own), edges[-1]))
        Plan(operation, {"own": own, "shared": packer.shared}, -1, None).launch(
            own, packer.shared, packed
        )
        if (bad := packed[:, STATUS] >= ASYMMETRIC).any():
            _refuse_p(arguments.P, batch, first + int(bad.argmax()), packed[bad.argmax(), STATUS])
        with np.errstate(over="ignore", under="ignore"):
            for result, (place, _) in zip(results, fields, strict=True):
                result[first : first + most] = packed[:, place]
    return [x.reshape(*batch, *x.shape[1:])[()] if batch else x[0] for x in results]


def programs(
    shape: Shape,
    columns: Columns,
    has_start: bool,
    shares_p: bool,
    dtype: np.dtype,
    options: ProgramOptions,
) -> Operation:
    layout, work = offsets_of(sizes_of(shape))
    fixed = shape, columns, has_start, shares_p, bool(dtype == FLOAT32), *options[:2], layout
    cost = int(step_cost(shape))
    return Operation(
        kernel=solve_programs,
        job=lambda *rows: Program(*fixed, *rows),
        inputs=(FLOAT64, FLOAT64),
        outputs=(Output(FLOAT64, RESULTS + shape.n + shape.m),),
        cost=_USUAL_STEPS * cost,
        work=work,
        strided=False,
        together=WIDTH,
        worst_cost=WIDTH * min(options.max_iter, 1 << 30) * cost,
    )


def _shape_of(arguments: Arguments) -> tuple[Shape, Pattern]:
    """The form depends on the sizes alone, so that a problem's bits do not depend on its batch."""
    n, constraints, P = arguments.c.array.shape[-1], arguments.constraints, arguments.P
    m = sum(x.rows for x in constraints)
    in_x = isinstance(P, Given) or n <= m
    masks = [x.A.array.any(axis=tuple(range(len(x.A.batch)))) for x in constraints]
    mask = np.concatenate([np.zeros((0, n), bool), *masks])
    lines, places = np.nonzero(mask.T if in_x else mask)
    k = n if in_x else m
    is_free = all(x.n == 1 and not (x.nonneg or x.dual) for _, x in read_text(arguments.cone))
    shape = Shape(
        n=n,
        m=m,
        cones=read_cone(product_text([arguments.cone, *(x.cone or "" for x in constraints)]))[0],
        in_x=in_x,
        k=k,
        first=n if in_x and is_free else 0,
        has_matrix=isinstance(P, Given),
        alpha=0.0 if isinstance(P, Given) else P,
        starts=simd.pointer(np.searchsorted(lines, np.arange(k + 1)).astype(np.int64)),
        places=simd.pointer(np.ascontiguousarray(places, np.int64)),
        shares_a=all(math.prod(x.A.batch) == 1 for x in constraints),
    )
    return shape, Pattern(places, lines) if in_x else Pattern(lines, places)


class _Packer:
    """Lays the data of each problem end to end in a row, with what they all share in another."""

    def __init__(
        self, arguments: Arguments, shape: Shape, pattern: Pattern, batch: tuple[int, ...]
    ) -> None:
        self._arguments, self._shape, self._pattern, self._batch = arguments, shape, pattern, batch
        P, n, m = arguments.P, shape.n, shape.m
        self.shares_p = not isinstance(P, Given) or math.prod(P.batch) == 1
        intervals, p_size = n + m - shape.cones.dim, shape.has_matrix * n * n
        a_size = len(pattern[0])
        own = [1, n, m, intervals, intervals, (n + m) * bool(arguments.start)]
        own += [0 if self.shares_p else p_size, 0 if shape.shares_a else a_size]
        *starts, self.width = np.cumsum(own).tolist()
        self.columns = Columns(*starts)
        shared = np.zeros((1, 1 + self.shares_p * p_size + shape.shares_a * a_size))
        if self.shares_p:
            self.columns = self.columns._replace(P=0)
            self._put_p(shared, None)
        if shape.shares_a:
            self.columns = self.columns._replace(A=self.shares_p * p_size)
            self._put_a(shared, None)
        self.shared: Array = shared[0]

    def own(self, first: int, stop: int, is_checked: bool) -> Array:
        """The rows for those problems."""
        arguments, columns = self._arguments, self.columns
        index = np.unravel_index(np.arange(first, stop), self._batch or (1,))
        rows = np.zeros((stop - first, self.width))
        cones = [x.limits for x in arguments.constraints if x.cone is not None]
        intervals = [x.limits for x in arguments.constraints if x.cone is None]
        self._put(rows, columns.c, [arguments.c, *(b for (b,) in cones)], index)
        self._put(rows, columns.lower, [x[side] for side in (0, 1) for x in intervals], index)
        self._put(rows, columns.start, arguments.start, index)
        if not self.shares_p:
            self._put_p(rows, index)
        if not self._shape.shares_a:
            self._put_a(rows, index)
        if not is_checked:
            matrices = columns.start + (self._shape.n + self._shape.m) * bool(arguments.start)
            is_good = np.isfinite(rows[:, : columns.lower]).all(axis=1)
            is_good &= ~np.isnan(rows[:, columns.lower : columns.start]).any(axis=1)
            is_good &= np.isfinite(rows[:, matrices:]).all(axis=1) & np.isfinite(self.shared).all()
            rows[:, 0] = ~is_good
        return rows

    def _take(self, given: Given, index: Any) -> Array:
        """Its parts for those problems, or the one that they share, along a first axis."""
        one = given.array.shape[-given.axes :]
        if math.prod(given.batch) == 1:
            return given.array.reshape(1, *one)
        return np.asarray(np.broadcast_to(given.array, (*self._batch, *one))[index])

    def _put(self, rows: Array, column: int, parts: list[Given], index: Any) -> None:
        for part in parts:
            taken = self._take(part, index)
            size = math.prod(taken.shape[1:])
            rows[:, column : column + size], column = taken.reshape(len(taken), size), column + size

    def _put_p(self, rows: Array, index: Any) -> None:
        if isinstance(self._arguments.P, Given):
            self._put(rows, self.columns.P, [self._arguments.P], index)

    def _put_a(self, rows: Array, index: Any) -> None:
        """Only the entries of the pattern are copied, since the chunk was sized by those."""
        (i, j), first = self._pattern, 0
        for constraint in self._arguments.constraints:
            own, A = np.flatnonzero((first <= i) & (i < first + constraint.rows)), constraint.A
            if math.prod(A.batch) == 1:
                matrices, problems = A.array, (0,) * len(A.batch)
            else:
                matrices = np.broadcast_to(A.array, (*self._batch, *A.array.shape[-2:]))
                problems = tuple(k[:, None] for k in index)
            rows[:, self.columns.A + own] = matrices[(*problems, i[own] - first, j[own])]
            first += constraint.rows


def _check_entries(arguments: Arguments, check_finite: bool) -> None:
    for constraint in arguments.constraints:
        if constraint.cone is None:
            _check_limits(constraint)
    if check_finite:
        for given in arguments.arrays():
            _check_finite(given, given.name.endswith((".lb", ".ub")))


def _check_finite(given: Given, may_be_infinite: bool) -> None:
    def is_bad(entries: Array) -> Array:
        return np.asarray(np.isnan(entries) if may_be_infinite else ~np.isfinite(entries))

    index = faults.first_vector(given.array, lambda chunk: is_bad(chunk).any(axis=-1))
    if index is not None:
        entry = int(is_bad(given.array[index]).argmax())
        place = f"in row {index[-1]}, column {entry}" if given.axes == 2 else f"at entry {entry}"
        rule = "a limit must be a number or infinite" if may_be_infinite else "it must be finite"
        fault = f"has {given.array[index][entry]} {place}; {rule}"
        advice = "Pass check_finite=False to skip such a problem"
        raise BadVectorError(given.name, index[: len(given.batch)], f"{fault}. {advice}")


def _check_limits(constraint: Constraint) -> None:
    lower, upper = np.broadcast_arrays(*(x.array for x in constraint.limits))
    for first, chunk in faults.chunks(lower.shape) if lower.size else ():
        lb = lower[chunk].reshape(-1, constraint.rows)
        ub = upper[chunk].reshape(-1, constraint.rows)
        if (bad := (lb > ub) | (lb == np.inf) | (ub == -np.inf)).any():
            k, row = divmod(int(bad.argmax()), constraint.rows)
            fault = f"has lb = {lb[k, row]} and ub = {ub[k, row]} in row {row}"
            rule = "lb must not be above ub, and some number must lie between them"
            index = batch_index(first + k, lower.shape[:-1])
            raise BadVectorError(constraint.A.name.removesuffix(".A"), index, f"{fault}; {rule}")


def _refuse_p(P: Any, batch: tuple[int, ...], problem: int, fault: float) -> None:
    index = batch_index(problem, batch)[len(batch) - len(P.batch) :]
    index = tuple(min(i, size - 1) for i, size in zip(index, P.batch, strict=True))
    matrix = P.array[index].astype(FLOAT64)
    name = f"the matrix at index {index_text(index)} of P" if index else "P"
    if fault == ASYMMETRIC:
        i, j = np.unravel_index(np.abs(matrix - matrix.T).argmax(), matrix.shape)
        raise ValueError(
            f"{name} is not symmetric: entry ({i}, {j}) is {matrix[i, j]}, and entry ({j}, {i}) is "
            f"{matrix[j, i]}. Pass the whole matrix, and not one triangle"
        )
    raise ValueError(
        f"{name} is not positive semidefinite: it has the eigenvalue "
        f"{np.linalg.eigvalsh(matrix)[0]:.3g}, so the problem is not convex"
    )


def sample() -> Operation:
    """An operation with the one kernel that serves all programs."""
    arguments = Arguments("", Given("c", np.empty(0)), 0.0, [], [])
    columns = Columns(*[0] * len(Columns._fields))
    return programs(
        _shape_of(arguments)[0], columns, False, True, FLOAT64, ProgramOptions(1.0, 1, True)
    )
