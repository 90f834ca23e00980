"""Centred curves (Oron and Flournoy, 2017): one knot for each plateau, at the mean of its x."""

import numpy as np

from ..._inputs.column import Array, may_round
from ..columns import positions
from ..groups.ranking import index_in
from ..options import FitOptions
from .fitted import Knots

# Two means that are equal may come out this far apart, as a share of their largest entry.
_ROUNDING = 2.0**-50


def centred_knots(
    fits: Array, given: dict[str, Array], x: Array, offsets: Array, options: FitOptions
) -> Knots:
    """`given` has y and the marks of x, and may have weights. Vectors lie along the last axis."""
    order = index_in(given["marks"]) + offsets[:-1].repeat(np.diff(offsets))
    order = np.broadcast_to(order, fits.shape)
    kept = ~np.isnan(np.take_along_axis(fits, order, -1))

    def in_order(array: Array) -> Array:
        """The entries that took part, one curve after another."""
        found: Array = np.take_along_axis(np.broadcast_to(array, fits.shape), order, -1)[kept]
        return found

    rows = np.arange(np.prod(fits.shape[:-1], dtype=np.int64)) * fits.shape[-1]
    edges = np.append(0, kept.cumsum())[np.append(0, rows[:, None] + offsets[1:])]
    levels = in_order(fits) + 0.0  # a -0 in y would give one level two signs
    starts = _plateaus(levels, in_order(given["y"]), edges, options)
    weights = in_order(given.get("weights", np.ones(1))).astype(np.float64, copy=False)
    centres = _centres(positions.positions_of(in_order(x), "x"), weights, starts)
    return Knots(centres, levels[starts], np.searchsorted(starts, edges).astype(np.int64))


def _plateaus(levels: Array, y: Array, edges: Array, options: FitOptions) -> Array:
    """The entry at which each starts. `edges` are those at which the curves do."""
    starts_curve = np.zeros(len(levels) + 1, bool)
    starts_curve[edges] = True
    starts = np.flatnonzero(starts_curve[:-1] | (levels != np.roll(levels, 1)))
    if options.quantile is not None or len(starts) < 2:
        return starts

    # Outcomes of 0 and 1 often give neighbouring blocks the same mean, such as 1/3 and 2/6. If
    # rounding could part those, it would leave a plateau in all but its last bit.
    own = levels[starts].astype(np.float64)
    pooled = np.where(y == levels, 0.0, np.abs(y.astype(np.float64)))
    error = _ROUNDING * np.maximum.reduceat(pooled, starts)
    with np.errstate(over="ignore"):
        error[np.isin(own, np.array([options.low, options.high]).astype(levels.dtype))] = 0.0
        is_step = np.abs(np.diff(own)) > np.maximum(error[:-1], error[1:])
    return starts.compress(np.append(True, is_step) | starts_curve[starts])


def _centres(x: Array, weights: Array, starts: Array) -> Array:
    """Numbers become floats, unless those would round them. Times get a finer unit."""
    counts = np.diff(starts, append=len(x))
    if x.dtype.kind in "mM" or (x.dtype.kind in "iu" and may_round(x)):
        x = positions.finer(x) if x.dtype.kind in "mM" else x
        distances = positions.distances(x[starts].repeat(counts), x)
        mean = _means(distances, weights, starts, counts)
        return positions.moved(x[starts], mean, x[starts + counts - 1])

    # An infinite x, such as the logarithm of a dose of 0, counts only on a plateau of its own.
    x = x.astype(np.float64, copy=False)
    first, last, is_finite = x[starts], x[starts + counts - 1], np.isfinite(x)
    with np.errstate(invalid="ignore"):
        mean = _means(np.where(is_finite, x, 0.0), weights * is_finite, starts, counts)
    return np.where(np.isnan(mean), first, np.clip(mean, first, last))


def _means(x: Array, weights: Array, starts: Array, counts: Array) -> Array:
    """Powers of two bring each plateau's x and weights to about 1, so that no sum overflows."""

    def scaled(numbers: Array) -> tuple[Array, Array]:
        exponents = np.frexp(np.maximum.reduceat(np.abs(numbers), starts))[1]
        return np.ldexp(numbers, -exponents.repeat(counts)), exponents

    with np.errstate(under="ignore", over="ignore"):
        (x, exponents), (weights, _) = scaled(x), scaled(weights)
        means = np.add.reduceat(weights * x, starts) / np.add.reduceat(weights, starts)
        found: Array = np.ldexp(means, exponents)
    return found
