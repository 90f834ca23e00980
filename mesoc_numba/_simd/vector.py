"""A vector of WIDTH float64 lanes, with `+ - * /` and `< <= == > >=`.

A comparison gives a mask, with `& | ~`. A number may stand wherever a vector does, and a truth
wherever a mask does. Each body below defines its operation, and runs when the JIT is off.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import vector_ir
from .emit import compiled_as
from .target import WIDTH as WIDTH

ALL = (1 << WIDTH) - 1  # the bits of a mask that holds in every lane

Mask = NDArray[np.bool_]


def _arithmetic(function: np.ufunc) -> Callable[["Vector", "Operand"], "Vector"]:
    return lambda a, b: Vector(function(a.lanes, Vector(b).lanes))


def _comparison(function: np.ufunc) -> Callable[["Vector", Any], Mask]:
    return lambda a, b: np.asarray(function(a.lanes, Vector(b).lanes))


class Vector:
    """The uncompiled twin of the register type."""

    __array_ufunc__ = None  # so that `np.float64(2) * vector` comes here

    def __init__(self, x: Any) -> None:
        self.lanes: NDArray[Any] = np.full(WIDTH, x.lanes if isinstance(x, Vector) else x, "f8")

    __add__ = __radd__ = _arithmetic(np.add)
    __mul__ = __rmul__ = _arithmetic(np.multiply)
    __sub__ = _arithmetic(np.subtract)
    __truediv__ = _arithmetic(np.divide)
    __lt__ = _comparison(np.less)
    __le__ = _comparison(np.less_equal)
    __eq__ = _comparison(np.equal)  # type: ignore[assignment]
    __gt__ = _comparison(np.greater)
    __ge__ = _comparison(np.greater_equal)

    def __neg__(self) -> "Vector":
        return Vector(-self.lanes)

    def __rsub__(self, other: float) -> "Vector":
        return Vector(other) - self

    def __rtruediv__(self, other: float) -> "Vector":
        return Vector(other) / self


Operand = Vector | float


@compiled_as(vector_ir.splat)
def splat(x: Operand) -> Vector:
    """x in every lane."""
    return Vector(x)


@compiled_as(vector_ir.like)
def like(other: Vector, x: float) -> Vector:
    """x in as many lanes as `other` has, for code that takes float32 lanes too."""
    return Vector(x)


@compiled_as(vector_ir.everywhere)
def everywhere(truth: bool) -> Mask:
    return np.full(WIDTH, truth)


@compiled_as(vector_ir.absolute)
def absolute(x: Vector) -> Vector:
    return Vector(np.abs(x.lanes))


@compiled_as(vector_ir.sqrt)
def sqrt(x: Vector) -> Vector:
    return Vector(np.sqrt(x.lanes))


@compiled_as(vector_ir.binade)
def binade(x: Vector) -> Vector:
    """The largest power of two that is at most |x|; 0 if x is subnormal."""
    return Vector((x.lanes.view(np.int64) & 0x7FF << 52).view(np.float64))


@compiled_as(vector_ir.maximum)
def maximum(a: Operand, b: Operand) -> Vector:
    """The larger; b on a tie or a NaN, so the sign of a zero in b survives."""
    return where(Vector(a) > b, a, b)


@compiled_as(vector_ir.minimum)
def minimum(a: Operand, b: Operand) -> Vector:
    """The smaller; b on a tie or a NaN."""
    return where(Vector(a) < b, a, b)


@compiled_as(vector_ir.where)
def where(mask: Mask | bool, a: Operand, b: Operand) -> Vector:
    return Vector(np.where(mask, Vector(a).lanes, Vector(b).lanes))


@compiled_as(vector_ir.is_blank)
def is_blank(x: Vector) -> Mask:
    """Where x is +0. It is a test of bits, which leaves the floating-point units free."""
    return np.asarray(x.lanes.view(np.int64) == 0)


@compiled_as(vector_ir.is_odd)
def is_odd(words: Vector) -> Mask:
    """Where the lowest of a lane's 64 bits is set."""
    return np.asarray(words.lanes.view(np.int64) & 1 == 1)


@compiled_as(vector_ir.bits)
def bits(mask: Mask) -> int:
    """The integer whose bit i is lane i's truth."""
    return int(mask @ (1 << np.arange(WIDTH)))


@compiled_as(vector_ir.lanes_of)
def lanes_of(word: int) -> Mask:
    """The inverse of `bits`."""
    return np.asarray(word >> np.arange(WIDTH) & 1 == 1)


@compiled_as(vector_ir.append_bit)
def append_bit(words: Vector, mask: Mask) -> Vector:
    """Shift each lane's 64 bits up by one, and put its truth in the lowest."""
    return Vector((2 * words.lanes.view(np.uint64) + mask).view(np.float64))


@compiled_as(vector_ir.count_in)
def count_in(words: Vector, mask: Mask) -> Vector:
    """Add each lane's truth to its 64 bits. AVX2 would repack a mask that a loop carried."""
    return Vector((words.lanes.view(np.uint64) + mask).view(np.float64))


@compiled_as(vector_ir.union)
def union(a: Vector, b: Vector) -> Vector:
    """The bits that are set in either. So it is blank only where both are."""
    return Vector((a.lanes.view(np.int64) | b.lanes.view(np.int64)).view(np.float64))


@compiled_as(vector_ir.with_tags)
def with_tags(x: Vector, tags: int, first: int, step: int) -> Vector:
    """x, with first + lane * step in place of each lane's lowest bits, those set in `tags`."""
    words = x.lanes.view(np.int64) & ~tags | first + step * np.arange(WIDTH)
    return Vector(words.view(np.float64))


@compiled_as(vector_ir.to_int)
def to_int(x: float) -> int:
    """`int`, which Numba would compile anew for each set of flags."""
    return int(x)


@compiled_as(vector_ir.count_set)
def count_set(word: int) -> int:
    return (int(word) % 2**64).bit_count()


@compiled_as(vector_ir.first_set)
def first_set(word: int) -> int:
    """The position of the lowest bit that is set, or 64 if none is."""
    return (int(word) & -int(word)).bit_length() - 1 if word else 64


@compiled_as(vector_ir.bits_at)
def bits_at(x: Vector) -> int:
    """The word with a bit set at each position in x. Positions from 64 on are ignored."""
    return sum({1 << int(position) for position in x.lanes if position < 64})


@compiled_as(vector_ir.multiply_add)
def multiply_add(a: float, b: float, c: float) -> float:
    """a * b + c, rounded once."""
    return np.float64(Fraction(a) * Fraction(b) + Fraction(c))


@compiled_as(vector_ir.add_product)
def add_product(total: Vector, a: Operand, b: Operand) -> Vector:
    """total + a * b. It is rounded once or twice, whichever is faster on this CPU."""
    return total + Vector(a) * b


@compiled_as(vector_ir.add_lanes)
def add_lanes(x: Vector) -> float:
    return np.float64(x.lanes.sum())


@compiled_as(vector_ir.lane_of)
def lane_of(x: Vector, lane: int) -> float:
    return np.float64(x.lanes[lane])


@compiled_as(vector_ir.shift_in)
def shift_in(before: Operand, x: Vector) -> Vector:
    """Each lane's left neighbour; the first lane gets the last of `before`."""
    return Vector(np.append(Vector(before).lanes[-1], x.lanes[:-1]))


@compiled_as(vector_ir.running_minimum)
def running_minimum(x: Vector) -> Vector:
    return Vector(np.minimum.accumulate(x.lanes))


@compiled_as(vector_ir.last_lane)
def last_lane(x: Vector) -> Vector:
    """The last lane of x, in every lane."""
    return Vector(x.lanes[-1])


@compiled_as(vector_ir.expand)
def expand(x: Vector, ends: int) -> Vector:
    """Lane k of x across the k-th segment, where a segment stops at each bit of `ends`."""
    stops = ends >> np.arange(WIDTH) & 1
    return Vector(x.lanes[stops.cumsum() - stops])


@compiled_as(vector_ir.compress)
def compress(x: Vector, kept: int) -> Vector:
    """The lanes whose bits are set, then the others."""
    return Vector(x.lanes[np.argsort(~kept >> np.arange(WIDTH) & 1, kind="stable")])


@compiled_as(vector_ir.segment_sums)
def segment_sums(x: Vector, ends: int, carried: Vector) -> Vector:
    """Running sums that go on from `carried`, and start afresh after each bit of `ends`."""
    cuts = 1 + np.flatnonzero(ends >> np.arange(WIDTH) & 1)
    first, *others = (run.cumsum() for run in np.split(x.lanes, cuts))
    return Vector(np.concatenate([first + carried.lanes[0], *others]))


@compiled_as(vector_ir.open_sum)
def open_sum(sums: Vector, ends: int) -> Vector:
    """What `segment_sums` should carry on to the next vector."""
    return Vector(0.0 if ends >> WIDTH - 1 else sums.lanes[-1])
