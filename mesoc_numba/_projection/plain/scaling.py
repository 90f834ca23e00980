"""Bring a row of any magnitude into the range where its sums neither overflow nor underflow.

The factors are powers of two, so they change no digit, and the projections commute with them.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._simd import Pointer, Strided, at, inline, simd, span
from ..._simd.limits import WEIGHT_RANGE
from ..._simd.magnitude import max_abs, norm, safe_scale
from ..spec import Spec
from .blocks import Block


class Scaled(NamedTuple):
    """The entries z = factor * (v + low), with the weights weight_factor * weights."""

    v: Strided
    low: Pointer | None  # further digits, for a solver that keeps v to twice the precision
    factor: float
    weights: Strided | None
    weight_factor: float


@inline
def scaled(v: Strided, low: Pointer | None, weights: Strided | None, spec: Spec) -> Scaled:
    """The factor is 0 if an entry is not finite, or a weight is not finite and positive."""
    largest = max_abs(v, spec.n)
    scale, weight_factor = safe_scale(largest), 1.0
    if weights is not None:  # they need all of the range, so the entries go to about 1
        weight_factor = weight_scale(weights, spec.p)
        scale = _power_of_two(-simd.exponent_of(largest))
    if largest == np.inf or weight_factor == 0.0:
        scale = 0.0
    elif scale < 1.0 and _is_in_order(v, spec):
        scale = 1.0  # nothing will be summed, and scaling down would round tiny entries
    return Scaled(v, low, spec.sign * scale, weights, weight_factor)


@inline
def entry_as_block(z: Scaled, i: int) -> tuple[Block, float]:
    """Entry i as a block, and its level."""
    level, weight = z.factor * np.float64(z.v[i]), z.weight_factor * _entry_or(z.weights, i, 1.0)
    error = z.factor * _entry_or(z.low, i, 0.0)
    return Block(weight * level, error, weight, simd.if_given(z.weights, 0.0)), level


@inline
def minus_entry(level: float, z: Scaled, i: int) -> float:
    """level - z[i]"""
    return level - z.factor * np.float64(z.v[i]) - z.factor * _entry_or(z.low, i, 0.0)


@inline
def _entry_or(a: Strided | None, i: int, default: float) -> float:
    return default if a is None else np.float64(a[i])


@inline
def _is_in_order(v: Strided, spec: Spec) -> bool:
    """Whether (z, r) never rises."""
    for i in span(1, spec.p):
        if spec.sign * v[i] > spec.sign * v[i - 1]:
            return False
    q = spec.n - spec.p
    last: float = spec.sign * np.float64(v[spec.p - 1])
    return q == 0 or last >= norm(at(v, spec.p), q, 1.0)


@inline
def weight_scale(weights: Strided, p: int) -> float:
    """The power of two that lifts the weights as high as their sum allows; 0 if they are bad."""
    lightest, heaviest = np.inf, 0.0
    for i in span(p):
        weight = np.float64(weights[i])
        if not 0.0 < weight < np.inf:
            return 0.0
        lightest, heaviest = min(lightest, weight), max(heaviest, weight)
    if math.log2(heaviest) + math.log2(p) - math.log2(lightest) > WEIGHT_RANGE:
        return 0.0
    return _power_of_two(1022 - simd.exponent_of(heaviest) - simd.exponent_of(float(p)))


@inline
def _power_of_two(exponent: int) -> float:
    return simd.ldexp(1.0, exponent if exponent < 1023 else 1023)
