"""Long rows, in linear time: vector passes pool most blocks, and the stack finishes.

A row is pooled in pieces that fit the first-level cache. Rows shorter than a piece take turns,
a pass each, so that one row's latency is hidden behind the others' work. What is done to a row
depends on that row alone, and so do the bits of its result.
"""

import numpy as np

from ..._runtime.compile import inline
from ..._simd.memory import AHEAD, Memory, at, local, prefetch
from ..._simd.vector import ALL, WIDTH, add_lanes, load, load_within, splat, store
from ..careful import project_row
from ..limits import CANCELLED, HEAVY, LARGE, LIGHT, SMALL
from ..mesoc import add_compensated, scale_tail, tail_norm
from ..spec import CLEAN, Spec
from .fill import push_all, write_between, write_blocks
from .passes import PAD, first_pass, next_pass
from .stack import FIELDS, stack_in

# A sum in a pass is then a chain of at most 128 additions, which keeps its error below 1e-14.
PIECE = 128 * WIDTH
TURNS = 8  # the most rows that take turns
# Passes go on while each pools one block in this many, so together they take linear time.
WORTHWHILE = 12

_POOL = PIECE + TURNS * (PAD + WIDTH)


def long_work(p: int) -> int:
    """How many float64 of scratch serve any p up to this: a stack for each row in a turn."""
    return FIELDS * (max(p, min(TURNS * p, PIECE)) + TURNS * PAD)


def long_rows(
    start: int,
    stop: int,
    work: Memory,
    v: Memory,
    out: Memory,
    stride: int,
    weights: Memory | None,
    weight_stride: int,
    spec: Spec,
) -> int:
    """Project rows `start` to `stop`, which lie `stride` apart. p must exceed WIDTH."""
    p, q, depth = spec.p, spec.n - spec.p, spec.p + PAD
    turns = max(1, min(TURNS, PIECE // p))
    slot = (min(p, PIECE) + PAD + WIDTH - 1) // WIDTH * WIDTH
    total, edge, mass = local(_POOL, np.float64), local(_POOL, np.float64), local(_POOL, np.float64)
    # For each row that takes turns: its index, r, r + sum |z|, and its blocks here and stacked.
    member, norm, size = local(TURNS, np.int64), local(TURNS, np.float64), local(TURNS, np.float64)
    count, top, queue = local(TURNS, np.int64), local(TURNS, np.int64), local(TURNS, np.int64)

    refused, row = CLEAN, start
    while row < stop:
        members = 0
        while members < turns and row < stop:
            source, target = at(v, row * stride), at(out, row * stride)
            r = tail_norm(at(source, p), at(target, p), q) if q else 0.0
            if weights is not None and not _moderate(at(weights, row * weight_stride), p):
                r = np.nan
            if not _project_if_monotone(source, target, weights is None, spec, r, work):
                member[members], norm[members], size[members], top[members] = row, r, r, 0
                members += 1
            row += 1

        for begin in range(0, p, PIECE):
            end = min(begin + PIECE, p)
            for k in range(members):
                s, e, m = at(total, k * slot), at(edge, k * slot), at(mass, k * slot)
                source, given = at(v, member[k] * stride), at(weights, member[k] * weight_stride)
                blocks, magnitude = first_pass(source, given, spec.sign, begin, end, s, e, m)
                if q and end == p:
                    s[blocks], e[blocks + 1] = norm[k], p + 1.0
                    blocks += 1
                store(s, blocks, np.nan)
                count[k], size[k], queue[k] = blocks, size[k] + magnitude, k

            waiting = members
            while waiting:
                turn, waiting = waiting, 0
                for i in range(turn):
                    k = queue[i]
                    s, e, before = at(total, k * slot), at(edge, k * slot), count[k]
                    target = at(out, member[k] * stride + begin)
                    if weights is None:
                        after = next_pass(s, e, None, before, target)
                    else:
                        after = next_pass(s, e, at(mass, k * slot), before, target)
                    count[k], queue[waiting] = after, k
                    waiting += (WORTHWHILE * (before - after) >= before) & (after > 1)

            for k in range(members):
                stack = stack_in(at(work, k * FIELDS * depth), depth)
                s, e = at(total, k * slot), at(edge, k * slot)
                if weights is None:
                    top[k] = push_all(stack, top[k], s, e, None, count[k])
                else:
                    top[k] = push_all(stack, top[k], s, e, at(mass, k * slot), count[k])

        for k in range(members):
            source, target = at(v, member[k] * stride), at(out, member[k] * stride)
            stack = stack_in(at(work, k * FIELDS * depth), depth)
            if size[k] <= LARGE and (weights is None or size[k] >= SMALL):
                left = write_blocks(source, target, spec, stack)
                left += _write_tail(source, target, spec, stack.level[top[k]], norm[k])
                if not 0.0 < left < CANCELLED * size[k]:
                    continue
                source = target
            given = at(weights, member[k] * weight_stride)
            if not project_row(source, target, given, spec, stack.level):
                refused = min(refused, member[k])
    return refused


@inline
def _project_if_monotone(
    v: Memory, out: Memory, plain: bool, spec: Spec, r: float, work: Memory
) -> bool:
    """Project a row that needs no pooling, or whose z never falls and so is one block."""
    p, sign = spec.p, spec.sign
    first, last = sign * np.float64(v[0]), sign * np.float64(v[p - 1])
    direction = sign if first >= last else -sign
    total = excess = splat(0.0)
    for i in range(0, p, WIDTH):
        j = min(i, p - 1 - WIDTH)
        if (direction * load(v, j) >= direction * load(v, j + 1)) != ALL:
            return False
        prefetch(v, i + AHEAD)
        prefetch(out, i + AHEAD)
        if first < last:
            total, excess = add_compensated(total, excess, load_within(v, i, p))

    size = p * max(abs(first), abs(last)) + r
    if not size <= LARGE:
        return False
    if first >= last:
        if p < spec.n and last < r:
            return False
        low, high = -np.inf, np.inf
    elif plain:
        pooled = sign * add_lanes(total - excess)
        low = high = pooled / p if p == spec.n else max(pooled / p, (pooled + r) / (p + 1))
    else:
        return False
    left = write_between(v, out, spec, low, high) + _write_tail(v, out, spec, high, r)
    if 0.0 < left < CANCELLED * size:
        project_row(out, out, None, spec, work)
    return True


@inline
def _write_tail(v: Memory, out: Memory, spec: Spec, t: float, r: float) -> float:
    """Write the tail for a last level of t. Return its norm if dual, else 0."""
    t = max(t, 0.0)
    kept = t / r if t < r else 1.0
    scale_tail(at(v, spec.p), at(out, spec.p), spec.n - spec.p, 1.0 - kept if spec.dual else kept)
    return (1.0 - kept) * r if spec.dual else 0.0


@inline
def _moderate(weights: Memory, p: int) -> bool:
    good = ALL
    for i in range(0, p, WIDTH):
        prefetch(weights, i + AHEAD)
        weight = load(weights, min(i, p - WIDTH))
        good &= (weight >= LIGHT) & (weight <= HEAVY)
    return good == ALL
