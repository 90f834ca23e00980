"""Read the arguments of `minimize`, and find what is wrong with their shapes and sizes."""

from typing import Any, NamedTuple

import numpy as np

from ..._inputs import labels, shapes
from ..._inputs.arrays import Array, real_array
from ..._inputs.foreign import is_instance

MOST_UNKNOWNS = 512  # of the Newton system, whose time grows as the cube of this
_OTHER_SOLVERS = (
    "Use a sparse conic solver such as Clarabel or SCS; "
    "mesoc_numba.cvxpy.constraints writes any cone for CVXPY"
)


class Given(NamedTuple):
    """An argument, with its own batch axes before those of one problem."""

    name: str
    array: Array
    axes: int = 1  # of one problem

    @property
    def batch(self) -> tuple[int, ...]:
        return self.array.shape[: -self.axes]


class Constraint(NamedTuple):
    """A x + b lies in the cone of that text, or if there is none, A x lies from `lb` to `ub`."""

    cone: str | None
    A: Given
    limits: tuple[Given, ...]  # b, or lb and ub

    @property
    def rows(self) -> int:
        return int(self.A.array.shape[-2])


class Arguments(NamedTuple):
    cone: str
    c: Given
    P: Given | float
    constraints: list[Constraint]
    start: list[Given]  # x and each multiplier; empty for a cold start

    def arrays(self) -> list[Given]:
        """All but the start."""
        matrix = [self.P] if isinstance(self.P, Given) else []
        return [self.c, *matrix, *(x for own in self.constraints for x in (own.A, *own.limits))]


class Unread(NamedTuple):
    """A constraint as the user gave it."""

    cone: str | None
    dim: int | None  # of the cone
    A: Any
    limits: dict[str, Any]


def read_arguments(
    cone: str, n: int, c: Any, P: Any, unread: list[Unread], start: Any
) -> Arguments:
    """No array is copied, unless it is sparse or must be converted."""
    _check_size(n, P, sum(_count_rows(x.A, n) for x in unread))
    cost = Given("c", shapes.vectors(real_array(c, "c"), "c", -1, n, takes_axis=False))
    constraints = [_read_constraint(x, f"constraints[{k}]", n, c) for k, x in enumerate(unread)]
    return Arguments(cone, cost, _read_p(P, n, c), constraints, _read_start(start, n, constraints))


def _shape_of(value: Any) -> tuple[int, ...]:
    return tuple(value.shape) if hasattr(value, "shape") else np.shape(np.array(value, object))


def _count_rows(A: Any, n: int) -> int:
    shape = (n, n) if A is None else _shape_of(A)
    return shape[-2] if len(shape) > 1 else 1


def _check_size(n: int, P: Any, m: int) -> None:
    """This comes before any matrix is made dense."""
    if n > MOST_UNKNOWNS and _shape_of(P)[-2:] == (n, n):
        raise ValueError(
            f"minimize takes a matrix P for up to {MOST_UNKNOWNS} unknowns, but the cone has dim "
            f"{n:,}. If P is a multiple of the identity, pass that number. {_OTHER_SOLVERS}"
        )
    if min(n, m) > MOST_UNKNOWNS:
        raise ValueError(
            f"minimize takes up to {MOST_UNKNOWNS} unknowns, or else up to {MOST_UNKNOWNS} rows of "
            f"constraints, but this problem has {n:,} and {m:,}. Bounds count as rows, and the "
            f"cone on x does not. {_OTHER_SOLVERS}"
        )


def _matrix(value: Any, name: str, c: Any) -> Array:
    if is_instance(value, "scipy.sparse", "sparray", "spmatrix"):
        value = value.toarray()
    labels.check_beside(value, name, c, "c", 2)
    return real_array(value, name)


def _read_p(P: Any, n: int, c: Any) -> Given | float:
    matrix = np.zeros(()) if P is None else _matrix(P, "P", c)
    if matrix.ndim == 0:
        if not 0 <= float(matrix) < np.inf:
            raise ValueError(f"a P that is a number must be finite and at least 0, not {matrix}")
        return float(matrix)
    if matrix.shape[-2:] != (n, n):
        advice = "; for a diagonal matrix, pass np.diag(P)" if matrix.shape == (n,) else ""
        raise ValueError(
            f"P must be None, a number, a matrix of shape ({n}, {n}) or a batch of those, but it "
            f"has shape {matrix.shape}{advice}"
        )
    return Given("P", matrix, 2)


def _read_constraint(given: Unread, name: str, n: int, c: Any) -> Constraint:
    A = np.eye(n) if given.A is None else _matrix(given.A, f"{name}.A", c)
    if A.ndim == 0 or A.shape[-1] != n:
        raise ValueError(
            f"{name}.A must have a column for each of the cone's {n} entries, but it has shape "
            f"{A.shape}"
        )
    A = np.atleast_2d(A)
    if given.dim not in (None, rows := A.shape[-2]):
        raise ValueError(f"{name}.A has {rows} rows, but its cone has dim {given.dim}")
    limits = [_read_limit(x, f"{name}.{key}", rows, given.A, c) for key, x in given.limits.items()]
    return Constraint(given.cone, Given(f"{name}.A", A, 2), tuple(limits))


def _read_limit(value: Any, name: str, rows: int, A: Any, c: Any) -> Given:
    labels.check_beside(value, name, c, "c", 1)
    labels.check_design(A, value, name, "A")
    limit = np.atleast_1d(real_array(value, name))
    if limit.shape[-1] not in (1, rows):
        raise ValueError(
            f"{name} has shape {limit.shape}, but its last axis must have an entry for each of the "
            f"{rows} rows of A, or one for them all. For one limit for each problem, add an axis "
            "with [..., None]"
        )
    return Given(name, np.broadcast_to(limit, (*limit.shape[:-1], rows)))


def _read_start(start: Any, n: int, constraints: list[Constraint]) -> list[Given]:
    if start is None:
        return []
    if len(start.multipliers) != len(constraints):
        raise ValueError(
            f"start has multipliers for {len(start.multipliers)} constraints, but the problem has "
            f"{len(constraints)}"
        )
    names = ["start.x", *(f"start.multipliers[{k}]" for k in range(len(constraints)))]
    parts = [
        Given(k, real_array(x, k))
        for k, x in zip(names, [start.x, *start.multipliers], strict=True)
    ]
    for part, length in zip(parts, [n, *(x.rows for x in constraints)], strict=True):
        if part.array.shape[-1:] != (length,):
            raise ValueError(
                f"{part.name} has shape {part.array.shape}, but this problem needs vectors of "
                f"{length} entries"
            )
    return parts
