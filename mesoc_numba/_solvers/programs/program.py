"""What the kernel is given, and the scratch in which it holds WIDTH problems side by side.

An array of the scratch has a SIMD vector for each entry. A vector of the sets has n + m entries:
those of x, then the rows that lie in cones, and then the rows that lie in intervals.
"""

from typing import Any, NamedTuple

from ..._projection.spec import Factors
from ..._runtime.scratch import carver
from ..._simd import WIDTH, Pointer, Rows, inline, simd
from ..._simd.columns import after

PANEL = 4  # columns of the Newton system that are formed together


class Shape(NamedTuple):
    """What all the problems of a call have in common."""

    n: int
    m: int
    cones: Factors  # K, and then the cones of C
    # The Newton system is in x, or else in the multipliers y. It has k unknowns. In the first form
    # the sets start at entry `first`, which is n if K leaves every entry free.
    in_x: bool
    k: int
    first: int
    has_matrix: bool  # whether P is one. If not, it is `alpha` times the identity
    alpha: float
    # A is compressed by columns if the system is in x, and otherwise by rows. Line j has the
    # entries from starts[j] up to starts[j + 1], and `places` says where each lies along it.
    starts: Pointer
    places: Pointer
    shares_a: bool  # if so, its values are plain numbers, and not a vector for each


class Columns(NamedTuple):
    """Where each part starts in a row of the input. P and A may be in the shared row instead."""

    c: Any  # column 0 is 1 for a problem that is to be skipped
    b: Any
    lower: Any
    upper: Any
    start: Any  # x and then y
    P: Any
    A: Any


class Program(NamedTuple):
    """The job."""

    shape: Shape
    columns: Columns
    has_start: bool
    shares_p: bool
    is_narrow: bool  # whether x will be rounded to float32
    tol: float
    max_iter: int
    layout: Pointer  # the offsets of `Space`
    own: Rows
    shared: Rows
    results: Rows  # the RESULTS numbers, then x, and then y
    budget: Rows


STATUS, ITERATIONS, RESIDUAL, COST, RESULTS = range(5)


class Space(NamedTuple):
    numbers: Any  # a few for each problem; see below
    c: Any
    P: Any  # its lower triangle, row by row
    A: Any
    b: Any  # one for each row; 0 in an interval
    lower: Any  # one for each interval
    upper: Any
    # These are vectors of the sets.
    unit: Any  # how large an entry is, once equilibrated. It is the same throughout a cone
    weight: Any  # of the penalty, or the inverse of that of the proximal term
    z: Any  # what is projected
    value: Any  # f(z): minus the multipliers if the system is in x, and otherwise the point
    centre: Any  # the value that the last subproblem ended with
    change: Any  # of z, along Newton's direction
    mass: Any  # these two describe the Jacobian at the last z that was projected
    slope: Any
    panel: Any  # PANEL of them, for whichever step needs them
    low: Any  # the intervals as the subproblem has them
    high: Any
    # These have an entry for each unknown of the Newton system.
    u: Any  # x or y
    moved: Any  # from the centre of the subproblem
    prox: Any  # the weights of its proximal term
    linear: Any  # the gradient of all but the sets' term
    gradient: Any
    direction: Any
    curved: Any  # the change of `linear` along the direction
    hessian: Any
    live: Any  # integers: the entries of A that count in it


# The numbers of each problem.
RHO = 0
PRIMAL, DUAL = 1, 2  # the size of x over its units, and that of the multipliers times theirs
STEPS, TAKEN = 3, 4  # Newton steps in all, and for this subproblem
VIOLATION, BEST = 5, 6  # that of the last subproblem, and the least residual so far
IDLE = 7  # subproblems since that was halved
CHECKS = 8  # verdicts that have failed, counted round and round
HAS_SCALE = 9  # 0 if any multiple of a solution is one too, since the constraints make a cone
HAS_RAY = 10  # 1 once the cost is known to fall without end, if any point is feasible
NUMBERS = 11

carve = carver(Space)


def sizes_of(shape: Shape) -> tuple[int, ...]:
    """The float64 of each array of a `Space`."""
    n, m, k = shape.n, shape.m, simd.round_up(shape.k, PANEL)
    whole, intervals = n + m, n + m - shape.cones.dim
    entries = Space(
        numbers=NUMBERS,
        c=n,
        P=shape.has_matrix * n * (n + 1) // 2,
        A=0 if shape.shares_a else int(shape.starts[shape.k]),
        b=m,
        panel=PANEL * whole,
        hessian=k * (k + 1),
        live=(k + 1 + int(shape.starts[shape.k])) // WIDTH,
        **dict.fromkeys(["lower", "upper", "low", "high"], intervals),
        **dict.fromkeys(["unit", "weight", "z", "value", "centre", "change"], whole),
        **dict.fromkeys(["mass", "slope"], whole),
        **dict.fromkeys(["u", "moved", "prox", "linear", "gradient", "direction", "curved"], k),
    )
    return tuple([WIDTH * (size + 4) for size in entries])  # a tile is read four columns at a time


@inline
def spare(shape: Shape, space: Space, j: int) -> Pointer:
    """Vector j of the panel."""
    return after(space.panel, j * (shape.n + shape.m))
