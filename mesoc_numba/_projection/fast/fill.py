"""Spread the levels on a stack back along the row, a vector at a time."""

from collections.abc import Callable

from ..._simd import WIDTH, Pointer, Vector, inline, simd, span
from ..plain.blocks import Fit
from ..spec import Spec
from .stack import is_run

_LONG_ITEM = 48  # from this length, a loop of its own is worth its mispredicted exit


def along_levels(
    visit: Callable[..., Vector], for_runs: Callable[..., Vector] | None = None
) -> Callable[..., float]:
    """Make a function that walks z[begin:end], and returns the sum of what `visit` returns.

    `visit(v, out, spec, i, end, levels)` gets the levels of the entries from i on. It must leave
    alone those from `end` on. `for_runs` takes its place in long runs, if it is given.
    """
    visit_run = for_runs or visit

    @inline
    def traverse(v: Pointer, out: Pointer, spec: Spec, fit: Fit, begin: int, end: int) -> float:
        stack, block, tally, i = fit.stack, _item_at(fit, begin), simd.splat(0.0), begin
        while i < end:
            stop = simd.to_int(stack.end[block]) if stack.end[block] < end else end
            if stop - i >= _LONG_ITEM or stop == end:
                whole, level = stop - (stop - i) % WIDTH, simd.splat(stack.level[block])
                if is_run(stack, block):
                    for j in span(i, whole, WIDTH):
                        tally += visit_run(v, out, spec, j, j + WIDTH, spec.sign * simd.load(v, j))
                else:
                    for j in span(i, whole, WIDTH):
                        tally += visit(v, out, spec, j, j + WIDTH, level)
                if stop == end:
                    if whole < end:
                        z = spec.sign * simd.load_within(v, whole, end)
                        level = z if is_run(stack, block) else level
                        tally += visit(v, out, spec, whole, end, level)
                    break
                i, block = whole, block + (stack.end[block] == whole)
                continue
            # Short blocks follow. `word` gets a bit for each of the next 64 entries at which one
            # ends, and `expand` turns those bits into the level of each lane.
            word, k = simd.bits_at(simd.load(stack.end, block) - (i + 1)), block + WIDTH
            has_runs = simd.bits(_is_nan(simd.load(stack.total, block)))
            while stack.end[k - 1] < i + 64:
                word |= simd.bits_at(simd.load(stack.end, k) - (i + 1))
                has_runs, k = has_runs | simd.bits(_is_nan(simd.load(stack.total, k))), k + WIDTH
            if i + 64 <= end and not has_runs:
                for j in span(i, i + 64, WIDTH):
                    ends, word = word & simd.ALL, word >> WIDTH
                    tally += visit(
                        v, out, spec, j, j + WIDTH, simd.expand(simd.load(stack.level, block), ends)
                    )
                    block += simd.count_set(ends)
            else:
                for j in span(i, i + 64 if i + 64 < end else end, WIDTH):
                    ends, word = word & simd.ALL, word >> WIDTH
                    in_run = _is_nan(simd.expand(simd.load(stack.total, block), ends))
                    levels = simd.expand(simd.load(stack.level, block), ends)
                    levels = simd.where(in_run, spec.sign * simd.load_within(v, j, end), levels)
                    tally += visit(v, out, spec, j, end, levels)
                    block += simd.count_set(ends)
            i += 64
        return simd.add_lanes(tally)

    return traverse


@inline
def _is_nan(x: Vector) -> simd.Mask:
    return ~(x == x)


@inline
def _item_at(fit: Fit, i: int) -> int:
    """The block or run that covers z[i]."""
    low, high = 1, fit.top if i else 1
    while low < high:
        middle = low + high >> 1
        if fit.stack.end[middle] > i:
            high = middle
        else:
            low = middle + 1
    return low
