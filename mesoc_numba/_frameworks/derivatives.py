"""The derivatives of the operators, for any framework.

The derivative with respect to one array is d -> S(f * d), with S a linear map and f a factor
for each entry. So its transpose is g -> f * S'(g). S and f are made of operators and of the
framework's own arithmetic, which therefore gives derivatives of every order.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from .._projection.spec import read_text
from .operators import (
    BLOCK_RATIO,
    FIT,
    FIT_JVP,
    PROJECT,
    PROJECT_JVP,
    PROX,
    SOFT_RANK,
    SOFT_RANK_JVP,
    SOFT_SORT,
    WEIGHTED_FIT,
    Operator,
    transposed,
)

Tensor = Any  # the framework's array


class Framework(NamedTuple):
    xp: Any  # its module of array functions
    join: Callable[[list[Tensor], int], Tensor]  # along an axis
    bind: Callable[..., Tensor]  # (operator, *arrays, *options)


class _Term(NamedTuple):
    linear: Callable[[Tensor], Tensor]
    factor: Callable[[], Tensor] | None = None
    transpose: Callable[[Tensor], Tensor] | None = None  # of `linear`, unless that is symmetric


def push_forward(
    framework: Framework, operator: Operator, arguments: Sequence[Any], tangents: Sequence[Tensor]
) -> Tensor:
    """The result's tangent. None stands for zero."""
    total = None
    for term, d in zip(_terms(framework, operator, arguments), tangents, strict=False):
        if term is not None and d is not None:
            part = term.linear(term.factor() * d if term.factor else d)
            total = part if total is None else total + part
    return total


def pull_back(
    framework: Framework,
    operator: Operator,
    arguments: Sequence[Any],
    gradient: Tensor,
    wanted: Sequence[bool],
) -> list[Tensor]:
    """The gradient for each argument. None stands for zero."""
    gradients: list[Tensor] = [None] * len(arguments)
    mapped = {}
    for k, term in enumerate(_terms(framework, operator, arguments)):
        if term is not None and gradient is not None and wanted[k]:
            if (transpose := term.transpose or term.linear) not in mapped:
                mapped[transpose] = transpose(gradient)
            g = mapped[transpose]
            gradients[k] = term.factor() * g if term.factor else g
    return gradients


def _terms(
    framework: Framework, operator: Operator, arguments: Sequence[Any]
) -> list[_Term | None]:
    """A term for each array; None for one on which only the blocks depend."""
    arrays, options = arguments[: len(operator.arrays)], arguments[len(operator.arrays) :]

    def call(operator: Operator, *arrays: Tensor) -> Tensor:
        return framework.bind(operator, *arrays, *options)

    if operator in (PROJECT, PROJECT_JVP):
        jacobian = _Term(partial(call, PROJECT_JVP, arrays[0]))
        if operator is PROJECT:
            return [jacobian]
        is_flat = all(factor.n == factor.p for _, factor in read_text(*options))
        return [None if is_flat else _Term(partial(_curvature, framework, *arguments)), jacobian]
    for job, linear in (FIT, FIT_JVP), (SOFT_RANK, SOFT_RANK_JVP):
        if operator in (job, linear):
            jacobian = _Term(partial(call, linear, arrays[0]))
            return [jacobian] if operator is job else [None, jacobian]

    if operator.average or operator.has_sides:
        return _sorted_terms(framework, operator, arrays, options)

    y, weights = arrays[:2]
    ratio = partial(call, BLOCK_RATIO, y, weights)
    if operator is WEIGHTED_FIT:
        return [_Term(ratio, lambda: weights), _Term(ratio, lambda: y - call(operator, y, weights))]
    return [None, _Term(ratio, lambda: -ratio(arrays[2])), _Term(ratio)]


def _sorted_terms(
    framework: Framework, operator: Operator, arrays: Sequence[Tensor], options: Sequence[Any]
) -> list[_Term | None]:
    """With A the average over blocks, the prox has dx = A(dv) - A(d penalties).

    The permutahedron has dx = dv - A(dv) + A(dw). Both are piecewise linear.
    """

    def term(average: Operator, given: Sequence[Tensor], *options: Any) -> _Term:
        def apply(options: tuple[Any, ...], d: Tensor) -> Tensor:
            return framework.bind(average, *given, d, *options)

        return _Term(partial(apply, options), None, partial(apply, transposed(average, options)))

    if operator.average is None:
        return [*[None] * len(arrays[:-1]), term(operator, arrays[:-1], *options)]
    of_v, of_w = (term(operator.average, arrays, *options, side, True) for side in (True, False))
    if operator is PROX:
        return [of_v, of_w._replace(factor=lambda: -1.0)]
    return [of_w] if operator is SOFT_SORT else [_Term(lambda d: d - of_v.linear(d)), of_w]


def _curvature(framework: Framework, v: Tensor, a: Tensor, cone: str, b: Tensor) -> Tensor:
    """The gradient in v of a . J(v) b, a run of equal factors at a time."""
    xp, parts, begin = framework.xp, [], 0
    shape = xp.broadcast_shapes(v.shape, a.shape, b.shape)
    # PyTorch's batched gradients refuse a broadcast or a slice that changes nothing.
    whole = [x if x.shape == shape else xp.broadcast_to(x, shape) for x in (v, a, b)]
    for (count, factor), run in zip(read_text(cone), cone.split(";"), strict=True):
        end, one = begin + count * factor.n, "1," + run.partition(",")[2]
        own = [x if end - begin == shape[-1] else x[..., begin:end] for x in whole]
        own = [x.reshape(*shape[:-1], count, factor.n) for x in own]
        if factor.n == factor.p:
            part = xp.zeros_like(own[0])
        else:
            part = _tail_curvature(framework, one, factor.p, *own)
        parts.append(part.reshape(*shape[:-1], end - begin))
        begin = end
    return framework.join(parts, -1)


def _tail_curvature(
    framework: Framework, cone: str, p: int, v: Tensor, a: Tensor, b: Tensor
) -> Tensor:
    """With r = |w|, e = w / r, u = s w, and a' the part of a's tail across e, r times it is

        (a'.b') (J - s) e + (e.(J - s) a) b' + (e.(J - s) b) a'

    for the dual cone too. Where u is 0 or w, the projection is linear nearby.
    """
    xp = framework.xp

    def dot(x: Tensor, y: Tensor) -> Tensor:
        return (x * y).sum(-1)[..., None]

    def as_tail(x: Tensor) -> Tensor:
        return framework.join([xp.zeros_like(v[..., :p]), x], -1)

    w, u = v[..., p:], framework.bind(PROJECT, v, cone)[..., p:]
    curved = ((u != 0).any(-1) & (u != w).any(-1))[..., None]
    w = xp.where(curved, w, 1.0)  # or a zero tail would leave NaN in the next derivative
    e = w / xp.amax(abs(w), -1)[..., None]
    e = e / dot(e, e) ** 0.5
    r = dot(e, w)
    k = framework.bind(PROJECT_JVP, v, as_tail(e), cone) - as_tail(dot(e, u) / r * e)  # (J - s) e
    a_across, b_across = (x[..., p:] - dot(e, x[..., p:]) * e for x in (a, b))
    total = dot(a_across, b_across) * k + as_tail(dot(k, a) * b_across + dot(k, b) * a_across)
    return xp.where(curved, total / r, 0.0)
