"""One description for every set that the kernels project onto."""

import operator
from collections.abc import Iterable
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._simd import Pointer, inline, simd

_LONGEST_REPEAT = 1 << 14  # entries; a longer repeat is cut in several, for threads to share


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


def cone_spec(n: int, p: int, nonneg: bool, dual: bool, ordered: bool) -> Spec:
    sign, floor = -1.0 if dual else 1.0, 0.0 if nonneg else -np.inf
    return Spec(n, p, sign, out_sign=1.0, floor=floor, ceiling=np.inf, dual=dual, ordered=ordered)


def fit_spec(n: int, increasing: bool, low: float, high: float) -> Spec:
    sign, floor, ceiling = (-1.0, -high, -low) if increasing else (1.0, low, high)
    return Spec(n, n, sign, out_sign=sign, floor=floor, ceiling=ceiling, dual=False, ordered=True)


compiled_cone_spec, compiled_fit_spec = inline(cone_spec), inline(fit_spec)


def describe(factors: Iterable[Factor]) -> bytes:
    """A cone's table of repeats. As bytes it is quick to hash, however many factors there are."""
    table: list[int] = []
    offset = 0
    for factor, equal in groupby(factors):
        total, most = len([*equal]), max(1, _LONGEST_REPEAT // factor.n)
        for first in range(0, total, most):
            table += offset + first * factor.n, min(most, total - first), *factor
        offset += total * factor.n
    return np.array(table, np.int64).tobytes()


@lru_cache(64)
def read_description(description: bytes) -> tuple[Factors, list[Spec], NDArray[np.intp]]:
    """The cone for compiled code; its distinct factors; and which of them each repeat has."""
    table = np.frombuffer(description, np.int64)
    _, times, lengths, *_ = columns = table.reshape(-1, _REPEAT_WORDS).T
    places: dict[tuple[int, ...], int] = {}
    which = [places.setdefault(x, len(places)) for x in zip(*columns[2:].tolist(), strict=True)]
    specs = [cone_spec(n, p, *map(bool, flags)) for n, p, *flags in places]
    cone = Factors(simd.pointer(table), len(times), int(times.sum()), int(times @ lengths))
    return cone, specs, np.array(which, np.intp)


@inline
def repeat_at(cone: Factors, k: int) -> Repeat:
    words, i = cone.table, k * _REPEAT_WORDS
    nonneg, dual, ordered = words[i + 4] != 0, words[i + 5] != 0, words[i + 6] != 0
    spec = compiled_cone_spec(words[i + 2], words[i + 3], nonneg, dual, ordered)
    return Repeat(words[i], words[i + 1], spec)


def as_text(factors: Iterable[Factor]) -> str:
    """Five numbers for each repeat of a factor, and a sixth, 0, if that is not ordered.

    Exported programs store this, so it must last.
    """
    fields = [[*factor][:-1] if factor.ordered else [*factor] for factor in factors]
    # `n + 0` turns a bool into an int, in a way that `torch.compile` can trace.
    words = [",".join([str(operator.index(n + 0)) for n in factor]) for factor in fields]
    return ";".join([f"{len(list(equal))},{word}" for word, equal in groupby(words)])


def read_text(text: str) -> list[tuple[int, Factor]]:
    """How many times each factor is repeated, and the factor."""
    repeats = [map(int, repeat.split(",")) for repeat in text.split(";") if repeat]
    return [(times, Factor(n, p, *map(bool, flags))) for times, n, p, *flags in repeats]
