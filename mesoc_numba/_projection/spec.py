"""One description for every set that the kernels project onto."""

import operator
from collections.abc import Iterable
from functools import lru_cache
from itertools import starmap
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._simd import Pointer, at, inline, simd

# A repeat with more entries than the first is cut in up to about that many, for threads to share.
_LONGEST_REPEAT, _MOST_PIECES = 1 << 14, 1 << 10


class Spec(NamedTuple):
    """A row v has n entries: p ordered ones, then a tail, which may be empty. (z, w) = sign * v.

    Let t be the non-increasing fit of z, with r = |w| appended if there is a tail, clipped to
    [floor, ceiling]. Then (x, u) = (t[:p], w * t[p] / r) is the projection of (z, w), and the
    result is out_sign * (x, u). So an increasing fit has both signs negative.

    With `dual` the result is (x, u) - (z, w), which by Moreau's identity is the projection of
    -(z, w) onto the dual cone. So a dual cone has a negative `sign`.

    If it is not `ordered`, no entry of t need be above another, but each must be at least t[p].
    """

    n: int
    p: int
    sign: float = 1.0
    out_sign: float = 1.0
    floor: float = -np.inf
    ceiling: float = np.inf
    dual: bool = False
    ordered: bool = True


class Factor(NamedTuple):
    """One of the cones of which every cone is a product."""

    n: int
    p: int
    nonneg: bool
    dual: bool
    ordered: bool = True


class Repeat(NamedTuple):
    """One factor, `times` over, end to end from entry `offset` of a row on."""

    offset: int
    times: int
    spec: Spec


class Factors(NamedTuple):
    """A cone as compiled code takes it: a table of repeats, which `repeat_at` reads."""

    table: Pointer
    repeats: int
    factors: int
    dim: int


_REPEAT_WORDS = 2 + len(Factor._fields)


@inline
def cone_spec(n: int, p: int, nonneg: bool, dual: bool, ordered: bool) -> Spec:
    sign, floor = -1.0 if dual else 1.0, 0.0 if nonneg else -np.inf
    return Spec(n, p, sign, out_sign=1.0, floor=floor, ceiling=np.inf, dual=dual, ordered=ordered)


@inline
def fit_spec(n: int, increasing: bool, low: float, high: float) -> Spec:
    sign, floor, ceiling = (-1.0, -high, -low) if increasing else (1.0, low, high)
    return Spec(n, n, sign, out_sign=sign, floor=floor, ceiling=ceiling, dual=False, ordered=True)


@inline
def is_nonneg(spec: Spec) -> bool:
    """Whether the fit is clipped at zero. Only such a set has a tail."""
    return spec.floor == 0.0


def repeat_text(
    times: int, n: int, p: int, *, nonneg: bool, dual: bool = False, ordered: bool = True
) -> str:
    """A cone is known by its *text*, which is that of each repeat, with semicolons between.

    A repeat's text has the count and the fields of the `Factor`, but for `ordered` if that is true.
    Exported PyTorch programs store it, so it must last.
    """
    numbers = [times, n, p, nonneg, dual] + ([] if ordered else [0])
    # `x + 0` turns a bool into an int, in a way that `torch.compile` can trace.
    return ",".join([str(operator.index(x + 0)) for x in numbers]) if times and n else ""


def product_text(texts: Iterable[str]) -> str:
    """Equal factors that stand next to each other become one repeat."""
    counts: list[int] = []
    factors: list[str] = []
    for repeat in ";".join(texts).split(";"):
        times, _, factor = repeat.partition(",")
        if factors and factor == factors[-1]:
            counts[-1] += int(times)
        elif factor:
            counts.append(int(times))
            factors.append(factor)
    return ";".join([f"{times},{factor}" for times, factor in zip(counts, factors, strict=True)])


def read_text(text: str) -> list[tuple[int, Factor]]:
    """How many times each factor is repeated, and the factor."""
    repeats = text.split(";") if text else []
    distinct = {repeat: _read_repeat(repeat) for repeat in set(repeats)}
    return [distinct[repeat] for repeat in repeats]


def _read_repeat(text: str) -> tuple[int, Factor]:
    times, n, p, *flags = [int(x) for x in text.split(",")]
    return times, Factor(n, p, *[flag != 0 for flag in flags])


@lru_cache(64)
def cone_table(text: str) -> NDArray[np.int64]:
    """The fields of a `Factors`, and then for each repeat its offset, its count and its `Factor`.

    A user's cache holds this table if the cone was a global, so its layout cannot change.
    """
    words: list[int] = []
    offset = factors = 0
    for total, factor in read_text(text):
        most = max(1, _LONGEST_REPEAT // factor.n, total // _MOST_PIECES)
        for first in range(0, total, most):
            words += offset + first * factor.n, min(most, total - first), *factor
        offset, factors = offset + total * factor.n, factors + total
    return np.array([len(words) // _REPEAT_WORDS, factors, offset, *words], np.int64)


@lru_cache(64)
def read_cone(text: str) -> tuple[Factors, list[Spec]]:
    """The cone for compiled code, and its distinct factors."""
    table, distinct = cone_table(text), dict.fromkeys(factor for _, factor in read_text(text))
    return Factors(simd.pointer(table[3:]), *table[:3].tolist()), [*starmap(cone_spec, distinct)]


@inline
def factors_in(table: Pointer) -> Factors:
    return Factors(at(table, 3), table[0], table[1], table[2])


@inline
def repeat_at(cone: Factors, k: int) -> Repeat:
    words, i = cone.table, k * _REPEAT_WORDS
    nonneg, dual, ordered = words[i + 4] != 0, words[i + 5] != 0, words[i + 6] != 0
    spec = cone_spec(words[i + 2], words[i + 3], nonneg, dual, ordered)
    return Repeat(words[i], words[i + 1], spec)
