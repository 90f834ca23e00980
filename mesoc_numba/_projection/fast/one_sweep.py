"""PAVA by sweeps, with a sequence to each vector lane and no branch on the data.

Each column of a tile holds the total and the mass of a block, or zeros. A sweep carries an open
block along, and pools the next into it if the two are out of order; otherwise it puts the open
block down and takes up the next. So one sweep follows a chain of violations to its end, and a few
in turn leave none.

A forward sweep finds each block at its first column and leaves it at its last, and a backward
sweep does the reverse. Two tiles, `gap` apart, go together to hide the latency of a step.
"""

from ..._simd import WIDTH, Pointer, Vector, inline, simd, span

Open = tuple[Vector, Vector]  # a total and a mass


@inline
def converge(
    total: Pointer,
    mass: Pointer,
    masses: Pointer | None,
    gap: int,
    n: int,
    read: simd.Ahead | None,
    written: simd.Ahead | None,
) -> None:
    """Pool n columns until no block violates. They start with these `masses`, or with 1 each.

    Ties stay apart. So a lane that is done is not changed by the sweeps that others need.
    """
    forward(total, mass, masses, gap, n, None, read)
    while backward(total, mass, gap, n, None, written)[0]:
        forward(total, mass, mass, gap, n, None, None)


@inline
def forward(
    total: Pointer,
    mass: Pointer,
    masses: Pointer | None,
    gap: int,
    n: int,
    pool_ties: bool | None,
    ahead: simd.Ahead | None,
) -> None:
    """Blocks of equal means are pooled too, unless `pool_ties` is None."""
    a, b = _take(total, masses, 0), _take(total, masses, gap)
    for j in span(n - 1):
        if ahead is not None:
            simd.look_ahead(ahead, j)
        i = j * WIDTH
        next_a, next_b = _take(total, masses, i + WIDTH), _take(total, masses, i + WIDTH + gap)
        a = _step(a, next_a, _pools(a, next_a, next_a[1], pool_ties), total, mass, i)
        b = _step(b, next_b, _pools(b, next_b, next_b[1], pool_ties), total, mass, i + gap)
    _put(a, total, mass, (n - 1) * WIDTH)
    _put(b, total, mass, (n - 1) * WIDTH + gap)


@inline
def backward(
    total: Pointer,
    mass: Pointer,
    gap: int,
    n: int,
    pool_ties: bool | None,
    ahead: simd.Ahead | None,
) -> tuple[bool, Vector, Vector]:
    """Return whether anything violated, and for each tile the columns that are left empty.

    Those are a word in each lane, with bit j - 1 for column j.
    """
    a, b = _take(total, mass, (n - 1) * WIDTH), _take(total, mass, (n - 1) * WIDTH + gap)
    violations = empty_a = empty_b = simd.splat(0.0)
    for back in span(1, n):
        if ahead is not None:
            simd.look_ahead(ahead, back - 1)
        i = (n - back) * WIDTH
        next_a, next_b = _take(total, mass, i - WIDTH), _take(total, mass, i - WIDTH + gap)
        pools_a, pools_b = (
            _pools(next_a, a, next_a[1], pool_ties),
            _pools(next_b, b, next_b[1], pool_ties),
        )
        violations = simd.count_in(simd.count_in(violations, _rises(next_a, a)), _rises(next_b, b))
        empty_a, empty_b = simd.append_bit(empty_a, pools_a), simd.append_bit(empty_b, pools_b)
        a = _step(a, next_a, pools_a, total, mass, i)
        b = _step(b, next_b, pools_b, total, mass, i + gap)
    _put(a, total, mass, 0)
    _put(b, total, mass, gap)
    return simd.bits(~simd.is_blank(violations)) != 0, empty_a, empty_b


@inline
def _rises(left: Open, right: Open) -> simd.Mask:
    """Whether the right mean is the higher. Both sweeps round this alike, so they agree."""
    return right[0] * left[1] > left[0] * right[1]


@inline
def _pools(left: Open, right: Open, next_mass: Vector, pool_ties: bool | None) -> simd.Mask:
    """Whether the open block takes in the next column. It always takes an empty one."""
    if pool_ties is None:
        return _rises(left, right) | simd.is_blank(next_mass)
    return right[0] * left[1] >= left[0] * right[1]


@inline
def _step(
    block: Open, following: Open, pools: simd.Mask, total: Pointer, mass: Pointer, i: int
) -> Open:
    """Pool the two, and leave column i empty; or put the open block there, and open the next."""
    (s, n), (next_s, next_n) = block, following
    _put((simd.where(pools, 0.0, s), simd.where(pools, 0.0, n)), total, mass, i)
    return simd.where(pools, s + next_s, next_s), simd.where(pools, n + next_n, next_n)


@inline
def _take(total: Pointer, mass: Pointer | None, i: int) -> Open:
    if mass is None:
        return simd.load(total, i), simd.splat(1.0)
    return simd.load(total, i), simd.load(mass, i)


@inline
def _put(block: Open, total: Pointer, mass: Pointer, i: int) -> None:
    simd.store(total, i, block[0])
    simd.store(mass, i, block[1])
