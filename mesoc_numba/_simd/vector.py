"""A vector of WIDTH float64 lanes, with `+ - * /` and `< <= > >=`.

A comparison gives a *mask*: an integer whose bit i is lane i's answer. A number may stand
wherever a vector does. Each body below defines its operation, and runs when the JIT is off.
"""

from typing import Any

import numpy as np

from . import llvm as _llvm
from .llvm import compiled_as
from .memory import Memory
from .target import WIDTH as WIDTH

ALL = (1 << WIDTH) - 1
_LANE = np.arange(WIDTH)


class Vector:
    """The uncompiled twin of the register type."""

    __array_ufunc__ = None  # so that `np.float64(2) * vector` comes here

    def __init__(self, x: Any) -> None:
        self.lanes: Memory = np.full(WIDTH, x.lanes if isinstance(x, Vector) else x, np.float64)

    def _apply(self, function: np.ufunc, other: "Operand") -> Any:
        return function(self.lanes, Vector(other).lanes)

    def __add__(self, other: "Operand") -> "Vector":
        return Vector(self._apply(np.add, other))

    def __sub__(self, other: "Operand") -> "Vector":
        return Vector(self._apply(np.subtract, other))

    def __mul__(self, other: "Operand") -> "Vector":
        return Vector(self._apply(np.multiply, other))

    def __truediv__(self, other: "Operand") -> "Vector":
        return Vector(self._apply(np.divide, other))

    def __lt__(self, other: "Operand") -> int:
        return _mask(self._apply(np.less, other))

    def __le__(self, other: "Operand") -> int:
        return _mask(self._apply(np.less_equal, other))

    def __gt__(self, other: "Operand") -> int:
        return _mask(self._apply(np.greater, other))

    def __ge__(self, other: "Operand") -> int:
        return _mask(self._apply(np.greater_equal, other))

    __radd__, __rmul__ = __add__, __mul__


Operand = Vector | float
Columns = tuple[Vector, Vector, Vector, Vector]


def _mask(truth: Memory) -> int:
    return int(truth @ (1 << _LANE))


def _truth(mask: int) -> Memory:
    return np.asarray(mask >> _LANE & 1, bool)


@compiled_as(_llvm.splat)
def splat(x: float) -> Vector:
    """x in every lane."""
    return Vector(x)


@compiled_as(_llvm.absolute)
def absolute(x: Vector) -> Vector:
    return Vector(np.abs(x.lanes))


@compiled_as(_llvm.sqrt)
def sqrt(x: Vector) -> Vector:
    return Vector(np.sqrt(x.lanes))


@compiled_as(_llvm.maximum)
def maximum(a: Operand, b: Operand) -> Vector:
    """The larger; b on a tie or a NaN, so the sign of a zero in b survives."""
    return where(Vector(a) > b, a, b)


@compiled_as(_llvm.minimum)
def minimum(a: Operand, b: Operand) -> Vector:
    """The smaller; b on a tie or a NaN."""
    return where(Vector(a) < b, a, b)


@compiled_as(_llvm.where)
def where(mask: int, a: Operand, b: Operand) -> Vector:
    return Vector(np.where(_truth(mask), Vector(a).lanes, Vector(b).lanes))


@compiled_as(_llvm.count_set)
def count_set(mask: int) -> int:
    return int(mask).bit_count()


@compiled_as(_llvm.first_set)
def first_set(mask: int) -> int:
    """The first lane in the mask, or WIDTH if there is none."""
    return int(np.append(_truth(mask), True).argmax())


@compiled_as(_llvm.bits_at)
def bits_at(x: Vector) -> int:
    """The word with a bit set at each position in x. Positions from 64 on are ignored."""
    return sum({1 << int(position) for position in x.lanes if position < 64})


@compiled_as(_llvm.add_lanes)
def add_lanes(x: Vector) -> float:
    return np.float64(x.lanes.sum())


@compiled_as(_llvm.splat_last)
def splat_last(x: Vector) -> Vector:
    return Vector(x.lanes[-1])


@compiled_as(_llvm.shift_in)
def shift_in(before: Operand, x: Vector) -> Vector:
    """Each lane's left neighbour; the first lane gets the last of `before`."""
    return Vector(np.append(Vector(before).lanes[-1], x.lanes[:-1]))


@compiled_as(_llvm.add_runs)
def add_runs(x: Vector, ends: int, carried: Vector) -> Vector:
    """Running sums that go on from `carried`, and start afresh after each lane in `ends`."""
    first, *others = (run.cumsum() for run in np.split(x.lanes, 1 + _LANE[_truth(ends)]))
    return Vector(np.concatenate([first + carried.lanes[0], *others]))


@compiled_as(_llvm.compress)
def compress(x: Vector, mask: int) -> Vector:
    """The lanes in the mask, then the others."""
    return Vector(x.lanes[np.argsort(~_truth(mask), kind="stable")])


@compiled_as(_llvm.expand)
def expand(x: Vector, ends: int) -> Vector:
    """Lane k of x across the k-th run, where a run stops at each lane in `ends`."""
    return Vector(x.lanes[_truth(ends).cumsum() - _truth(ends)])


@compiled_as(_llvm.load)
def load(a: Memory, i: int) -> Vector:
    return Vector(a[i + _LANE])


@compiled_as(_llvm.store)
def store(a: Memory, i: int, x: Operand) -> None:
    a[i + _LANE] = Vector(x).lanes


@compiled_as(_llvm.load_within)
def load_within(a: Memory, i: int, n: int) -> Vector:
    """Load from i <= n on, with zeros in place of a[n] and beyond, which are not touched."""
    x = Vector(0.0)
    x.lanes[: n - i] = a[i + _LANE[: n - i]]
    return x


@compiled_as(_llvm.store_within)
def store_within(a: Memory, i: int, n: int, x: Operand) -> None:
    """Store from i <= n on, without touching a[n] and beyond."""
    a[i + _LANE[: n - i]] = Vector(x).lanes[: n - i]


@compiled_as(_llvm.load_columns)
def load_columns(a: Memory, stride: int, count: int) -> Columns:
    """The first four columns of WIDTH rows, a row to a lane; zeros after `count` columns."""
    c0, c1, c2, c3 = (Vector(a[_LANE * stride + j] if j < count else 0.0) for j in range(4))
    return c0, c1, c2, c3


@compiled_as(_llvm.store_columns)
def store_columns(a: Memory, stride: int, count: int, columns: Columns) -> None:
    """The inverse of `load_columns`."""
    for j, column in enumerate(columns[:count]):
        a[_LANE * stride + j] = column.lanes
