"""A tile as an array of its columns, for code that reads as if it had one problem and not WIDTH."""

from . import simd
from .jit import inline
from .loops import span
from .memory import Pointer
from .vector import WIDTH, Vector


@inline
def get(a: Pointer, i: int) -> Vector:
    return simd.load(a, i * WIDTH)


@inline
def put(a: Pointer, i: int, x: simd.Operand) -> None:
    simd.store(a, i * WIDTH, x)


@inline
def put_where(lanes: simd.Mask, a: Pointer, i: int, x: simd.Operand) -> None:
    put(a, i, simd.where(lanes, x, get(a, i)))


@inline
def after(a: Pointer, i: int) -> Pointer:
    """The array from entry i on."""
    return simd.at(a, i * WIDTH)


@inline
def fill(a: Pointer, n: int, x: float) -> None:
    for i in span(n):
        put(a, i, x)


@inline
def clamp(x: simd.Operand, low: simd.Operand, high: simd.Operand) -> Vector:
    """A NaN stays one."""
    return simd.minimum(high, simd.maximum(low, x))


@inline
def larger(size: Vector, x: Vector) -> Vector:
    """max(size, |x|), which is NaN from the first NaN on."""
    return simd.where(x == x, simd.maximum(simd.absolute(x), size), x)
