"""The rays and lines of a polyhedral cone: every x in it is a sum of those, with no negative ray.

With e(i, j) for the ones from entry i to entry j, a factor with p entries and no tail has:

    monotone nonnegative    e(1, j)
    monotone                e(1, j) for j < p, and the line e(1, p)
    extended, and its dual  e(j, j)
    dual of monotone        e(j, j) - e(j + 1, j + 1)
    dual of nonnegative     those, and e(p, p)

A tail of one entry adds 1 or -1 there to the rays that bound it. Of a longer tail, only the first
entry is bounded here, and the others are lines. `round_tails` makes up the difference.

If an entry of x is a difference of far larger amounts, it loses its digits, and a large column of
the design then spoils the fit. So the choice of rays depends on the columns' sizes, and some are
listed that are sums of others. Each x is then a sum in which no such entry cancels.
"""

from typing import NamedTuple

from ..._projection.spec import Factors, Spec, is_nonneg, repeat_at
from ..._simd import Pointer, at, helper, inline, span
from ..._simd.limits import EPS
from ..dense import clear

# A probe is no part of the cone. It asks for the gradient of the cost in one entry of a round tail.
RAY, LINE, PROBE = range(3)
WORDS = 6  # of a Generator
_NO_TAIL = -1
_ROUNDING = 16 * EPS  # an amount that is this share of its terms is zero


class Generator(NamedTuple):
    """It is `sign` from `begin` up to `end`, plus `other_sign` at `other`."""

    kind: int
    begin: int
    end: int
    sign: int
    other: int
    other_sign: int


class Generators(NamedTuple):
    words: Pointer  # how many there are, and then each
    amounts: Pointer  # how much of each is in x


def is_polyhedral(specs: list[Spec]) -> bool:
    return all(spec.n <= spec.p + 1 for spec in specs)


def most_generators(spec: Spec) -> int:
    return 2 * spec.n - spec.p + (3 * spec.p if spec.dual else 3)


@inline
def generator_at(table: Generators, j: int) -> Generator:
    w = at(table.words, 1 + j * WORDS)
    return Generator(w[0], w[1], w[2], w[3], w[4], w[5])


@helper
def list_generators(cone: Factors, sizes: Pointer, x: Pointer, table: Generators) -> None:
    """Fill the table, with amounts that make up x, or else some other point of the cone.

    x is overwritten. A round tail keeps only its first entry.
    """
    table.words[0] = 0
    for k in span(cone.repeats):
        offset, factors, spec = repeat_at(cone, k)
        for begin in span(offset, offset + factors * spec.n, spec.n):
            end, nonneg = begin + spec.p, is_nonneg(spec)
            tail = end if spec.n > spec.p else _NO_TAIL
            if not spec.ordered:
                _list_extended(table, begin, end, tail, spec.dual, x)
            elif spec.dual:
                _list_flows(table, begin, end, tail, nonneg, sizes, x)
            else:
                _list_steps(table, begin, end, tail, nonneg, sizes, x)
            if spec.n > spec.p + 1:
                for j in span(end, begin + spec.n):
                    _add(table, Generator(PROBE, j, j + 1, 1, 0, 0), 0.0)
                    if j > end:
                        _add(table, Generator(LINE, j, j + 1, 1, 0, 0), 0.0)


@helper
def add_up(table: Generators, n: int, x: Pointer) -> None:
    """The x that the amounts make. Rounding is monotone, so its order and its ties are exact."""
    clear(x, n)
    for j in span(table.words[0]):
        g, amount = generator_at(table, j), table.amounts[j]
        if amount != 0.0:
            for i in span(g.begin, g.end):
                x[i] += g.sign * amount
            x[g.other] += g.other_sign * amount if g.other_sign else 0.0


@inline
def _list_steps(
    table: Generators, begin: int, end: int, tail: int, nonneg: bool, sizes: Pointer, x: Pointer
) -> None:
    """Steps lead away from zero, or for the monotone cone from the entry of the largest column."""
    anchor = end - 1
    if not nonneg:
        for j in span(begin, end):
            anchor = j if sizes[j] > sizes[anchor] else anchor
    for j in span(begin, anchor):
        _add(table, Generator(RAY, begin, j + 1, 1, 0, 0), x[j] - x[j + 1])
    for j in range(end - 1, anchor, -1):
        _add(table, Generator(RAY, j, end, -1, 0, 0), x[j - 1] - x[j])
    if nonneg:
        _add_bound(table, begin, end, tail, x[end - 1], x)
    else:
        _add(table, Generator(LINE, begin, end, 1, 0, 0), x[anchor])


@inline
def _list_flows(
    table: Generators, begin: int, end: int, tail: int, nonneg: bool, sizes: Pointer, x: Pointer
) -> None:
    """A ray adds to entry i what it takes from a later entry j, or from nothing if j is `end`.

    It may pass over any entries whose columns are larger than both of its own. The partial sums of
    x are what flows past each place, and the longest rays take as much of that as they can.
    """
    total = terms = 0.0
    for i in span(begin, end):
        total, terms = total + x[i], terms + abs(x[i])
        x[i] = total if total > _ROUNDING * terms else 0.0
    for i in span(begin, end):
        j = i + 1
        while j < end and sizes[j] > sizes[i]:
            j += 1
        while j > i:
            amount, smallest = x[i], i + (j > i + 1)
            for between in span(i + 1, j):
                amount = min(amount, x[between])
                smallest = between if sizes[between] < sizes[smallest] else smallest
            if j < end:
                _add(table, Generator(RAY, i, i + 1, 1, j, -1), amount)
            elif nonneg:
                _add_bound(table, i, i + 1, tail, amount, x)
            if j < end or nonneg:
                for passed in span(i, j):
                    x[passed] = _excess(x[passed], amount)
            j = smallest


@inline
def _list_extended(
    table: Generators, begin: int, end: int, tail: int, dual: bool, x: Pointer
) -> None:
    is_shared = tail != _NO_TAIL and not dual  # one ray raises all entries with the tail
    least = abs(x[tail]) if is_shared else 0.0
    for j in span(begin, end):
        _add_bound(table, j, j + 1, tail if dual else _NO_TAIL, _excess(x[j], least), x)
    if is_shared:
        _add_bound(table, begin, end, tail, least, x)


@helper
def _add_bound(
    table: Generators, begin: int, end: int, tail: int, amount: float, x: Pointer
) -> None:
    """Add a ray of ones, and those that have a tail of 1 or -1 too. These take what they can."""
    taken = 0.0
    if tail != _NO_TAIL:
        taken, sign = min(amount, abs(x[tail])), 1 if x[tail] > 0.0 else -1
        x[tail] = sign * _excess(abs(x[tail]), taken)
        _add(table, Generator(RAY, begin, end, 1, tail, sign), taken)
        _add(table, Generator(RAY, begin, end, 1, tail, -sign), 0.0)
    _add(table, Generator(RAY, begin, end, 1, 0, 0), _excess(amount, taken))


@inline
def _excess(a: float, b: float) -> float:
    return a - b if a - b > _ROUNDING * abs(b) else 0.0


@helper
def _add(table: Generators, generator: Generator, amount: float) -> None:
    j = table.words[0]
    w = at(table.words, 1 + j * WORDS)
    w[0], w[1], w[2], w[3], w[4], w[5] = generator
    table.words[0], table.amounts[j] = j + 1, max(amount, 0.0) if generator.kind == RAY else amount
