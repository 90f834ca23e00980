"""Products with P and with A, whose zeros are skipped.

A zero that one problem has and another lacks adds nothing to a sum, so a problem's bits do not
depend on the pattern that its batch shares.
"""

from collections.abc import Callable
from typing import NamedTuple

from ..._simd import Pointer, Vector, helper, inline, simd, span
from ..._simd.columns import after, fill, get, put
from .program import Shape, Space

Product = Callable[[Shape, Space, Pointer, Pointer], None]  # out = the matrix times v


class Products(NamedTuple):
    times_a: Product
    times_transpose: Product
    times_p: Product


@inline
def entry_of_a(shape: Shape, values: Pointer, i: int) -> Vector:
    return simd.splat(values[i]) if shape.shares_a else get(values, i)


@inline
def diagonal_of_p(shape: Shape, space: Space, j: int) -> Vector:
    return get(space.P, j * (j + 3) // 2) if shape.has_matrix else simd.splat(shape.alpha)


def _products(of: Callable[[Vector], Vector]) -> Products:
    """Those with the matrices that have `of(entry)` in place of each entry."""

    @helper
    def along(shape: Shape, values: Pointer, v: Pointer, out: Pointer) -> None:
        for j in span(shape.k):
            total = simd.splat(0.0)
            for i in span(shape.starts[j], shape.starts[j + 1]):
                entry = of(entry_of_a(shape, values, i))
                total = simd.add_product(total, entry, get(v, shape.places[i]))
            put(out, j, total)

    @helper
    def across(shape: Shape, values: Pointer, v: Pointer, out: Pointer) -> None:
        fill(out, shape.n + shape.m - shape.k, 0.0)
        for j in span(shape.k):
            factor = get(v, j)
            for i in span(shape.starts[j], shape.starts[j + 1]):
                entry, place = of(entry_of_a(shape, values, i)), shape.places[i]
                put(out, place, simd.add_product(get(out, place), entry, factor))

    @helper
    def symmetric(shape: Shape, triangle: Pointer, v: Pointer, out: Pointer) -> None:
        for i in span(shape.n):
            if not shape.has_matrix:
                put(out, i, of(simd.splat(shape.alpha)) * get(v, i))
                continue
            row, factor = after(triangle, i * (i + 1) // 2), get(v, i)
            total = of(get(row, i)) * factor
            for j in span(i):
                total = simd.add_product(total, of(get(row, j)), get(v, j))
                put(out, j, simd.add_product(get(out, j), of(get(row, j)), factor))
            put(out, i, total)

    @inline
    def times_a(shape: Shape, space: Space, x: Pointer, out: Pointer) -> None:
        if shape.in_x:
            across(shape, space.A, x, out)
        else:
            along(shape, space.A, x, out)

    @inline
    def times_transpose(shape: Shape, space: Space, y: Pointer, out: Pointer) -> None:
        if shape.in_x:
            along(shape, space.A, y, out)
        else:
            across(shape, space.A, y, out)

    @inline
    def times_p(shape: Shape, space: Space, x: Pointer, out: Pointer) -> None:
        symmetric(shape, space.P, x, out)

    return Products(times_a, times_transpose, times_p)


@inline
def _itself(entry: Vector) -> Vector:
    return entry


@inline
def _square(entry: Vector) -> Vector:
    return entry * entry


@inline
def _is_there(entry: Vector) -> Vector:
    return simd.where(entry == 0.0, 0.0, 1.0)


times_a, times_transpose, times_p = _products(_itself)
terms_of_a, terms_of_transpose, terms_of_p = _products(simd.absolute)
squares_of_a, squares_of_transpose, _ = _products(_square)
pattern_of_a, pattern_of_transpose, _ = _products(_is_there)
