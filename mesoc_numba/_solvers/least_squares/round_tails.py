"""Newton's method for a cone with round tails, as a sequence of polyhedral problems.

Give each tail an *axis*, and split it as u = rho axis + v. The *model* bounds only |rho|, as if the
tail had one entry. It leaves v free, but adds (stiffness |v|)^2 to the cost. `active_set` solves it
exactly. Minus the gradient of the true cost in the tail, the *pull*, is mu axis + stiffness^2 v.

The next axis lies along u or along the pull, and stiffness^2 becomes |pull| over the tail's bound.
That is the curvature which the cone's boundary adds, so v vanishes quadratically. While it is
large, the same rule damps the steps, as Levenberg's does.

The certificate: turn each tail that its bound holds back until it lies along its pull, and shrink
any other into the cone. That point is orthogonal to the model's gradient, which is in the dual cone
if no pull is longer than its mu by more than rounding. It is then the solution, with the model's
misfit, for a y that is moved by as much as the fitted values were. The misfit of a projection moves
no further than its argument, so that also bounds the error in the model's fitted values.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._projection.spec import repeat_at
from ..._runtime.interrupt import spend
from ..._simd import Pointer, at, helper, inline, simd, span
from ..._simd.limits import EPS
from ..._simd.magnitude import norm
from ..dense import add_rows, clear, dot, padded
from .active_set import Workspace, minimise, workspace_in
from .generators import PROBE, add_up, generator_at, list_generators
from .problem import (
    ITERATIONS,
    MAY_DRIFT,
    POLISH,
    RESIDUAL,
    SCALE,
    Problem,
    Triangle,
    choose_start,
    fitted_norm,
    misfit_of,
    prefer_start,
    rounding_of,
)

_MOST_MODELS, _STALL = 200, 25  # in all, and in a row that lower the cost no further
_FASTEST_CHANGE = 32.0  # of a stiffness, from one model to the next
_SOFTEST_START = 2.0**-30  # a stiffness, over the size of its tail's columns
_FIRM_PULL = 2.0**-36  # over the misfit and the size: far above the rounding of a gradient
_INSIDE = 1.0 - 2.0**-20  # a tail below this share of its bound is not held back
_LEAST_DOUBT = 1e-9  # over |y|: what the rounding of a gradient may do to the fitted values

_POLISHING_MODELS = 3  # after the tolerance is met; convergence is quadratic

# Where no x attains the least cost, the iterates grow without end, and so does their rounding. It
# excuses no more than this share of |y|, and not much more than that of the cheapest iterate.
_MOST_ROUNDING = 1e-5


class _RoundTail(NamedTuple):
    head: int  # where its factor begins
    begin: int
    end: int
    dual: bool


class _State(NamedTuple):
    """Each vector has an entry for each of x. A tail's numbers are at its first entry."""

    tails: Pointer  # how many there are, and then four words for each
    axis: Pointer
    stiffness: Pointer
    probes: Pointer  # the pull, in the model's coordinates
    pull: Pointer
    x: Pointer  # the model's solution, with each tail shrunk into the cone
    shrinking: Pointer  # what that added
    turning: Pointer  # what the certificate would add instead
    spare: Pointer  # as long as a column


def round_tails_work(n: int) -> int:
    return (n + 12) * padded(2 * n)


def solve_round(problem: Problem, start: int, stop: int, work: Pointer) -> int:
    n, numbers, k = problem.cone.dim, problem.numbers, padded(2 * problem.cone.dim)
    state = _State(
        simd.view_as(work, np.int64), at(work, k), at(work, 2 * k), at(work, 3 * k),
        at(work, 4 * k), at(work, 5 * k), at(work, 6 * k), at(work, 7 * k), at(work, 8 * k),
    )  # fmt: skip
    model = _new_model(problem, state, at(work, 9 * k))
    space = workspace_in(at(work, (n + 12) * k), n)
    is_warm, iterations = choose_start(problem, state.spare), numbers[ITERATIONS]
    _begin(problem, model, state)
    list_generators(problem.cone, problem.r.sizes, model.x, space.table)
    _add_up_start(state, space, n)

    _iterate(problem, model, state, space)
    numbers[MAY_DRIFT] = True  # a model sees only the rays along its axes
    if is_warm:
        prefer_start(problem, space.start, iterations, space.solution)
    return 0


@inline
def _iterate(problem: Problem, model: Problem, state: _State, space: Workspace) -> None:
    """Keep the x with the least error, or until one is solved, the x with the least cost."""
    n, numbers, scale = problem.cone.dim, problem.numbers, problem.numbers[SCALE]
    least_cost, least_error, excused, stalled, polished = np.inf, np.inf, 0.0, 0, 0
    for models in span(_MOST_MODELS):
        _turn_columns(problem, model, state)
        has_ended, misfit = minimise(model, space)
        is_dual_feasible = _read_model(problem, model, state, space, misfit) and has_ended
        error, cost, rounding = _measure(problem, state, is_dual_feasible)
        is_cheaper = cost + rounding < least_cost and not polished
        if is_cheaper:
            excused = min(16.0 * rounding, _MOST_ROUNDING * scale)
        excess = max(error - min(rounding, excused), 0.0)
        residual = excess / scale if excess else 0.0
        is_solved = residual <= problem.tol
        if error < least_error if is_solved else is_cheaper or models == 0:
            numbers[RESIDUAL], stalled = residual, 0
            least_cost, least_error = cost + rounding, error if is_solved else np.inf
            for i in span(n):
                problem.x[i] = state.x[i]

        stalled, polished = stalled + 1, polished + (is_solved or polished > 0)
        if is_solved and error <= POLISH * problem.tol * scale:
            break
        if stalled > _STALL or polished > _POLISHING_MODELS:
            break
        if numbers[ITERATIONS] >= problem.max_iter or spend(problem.budget, n * n * n + 1000):
            break
        numbers[ITERATIONS] += 1.0


@inline
def _tail_at(state: _State, k: int) -> _RoundTail:
    words = at(state.tails, 1 + 4 * k)
    return _RoundTail(words[0], words[1], words[2], words[3] != 0)


@inline
def _new_model(problem: Problem, state: _State, work: Pointer) -> Problem:
    """List the round tails. The model has a further row for each entry of each v."""
    n, count, height = problem.cone.dim, 0, problem.r.height
    for k in span(problem.cone.repeats):
        offset, factors, spec = repeat_at(problem.cone, k)
        if spec.n <= spec.p + 1:
            continue
        for head in span(offset, offset + factors * spec.n, spec.n):
            words = at(state.tails, 1 + 4 * count)
            words[0], words[1], words[2], words[3] = head, head + spec.p, head + spec.n, spec.dual
            count, height = count + 1, height + spec.n - spec.p - 1
    state.tails[0], pitch = count, padded(height)
    sizes, b, x, columns = work, at(work, pitch), at(work, 2 * pitch), at(work, 3 * pitch)
    clear(work, (n + 3) * pitch)
    for j in span(n):
        sizes[j], b[j] = problem.r.sizes[j], problem.b[j]
        for i in span(n):
            columns[j * pitch + i] = problem.r.columns[j * problem.r.pitch + i]
    r = Triangle(height, pitch, columns, sizes, problem.r.noise)
    return Problem(
        problem.cone, r, b, x, problem.numbers, problem.tol, problem.max_iter, problem.budget
    )


@inline
def _begin(problem: Problem, model: Problem, state: _State) -> None:
    """Choose the first axes and stiffnesses, as if the start were a model's solution.

    A pull that may be mere rounding is dropped, or that of a huge column would decide the axis.
    """
    r, misfit = problem.r, misfit_of(problem, problem.x, state.spare)
    for j in span(problem.cone.dim):
        gradient = dot(at(r.columns, j * r.pitch), state.spare, r.height)
        state.pull[j] = -gradient if abs(gradient) > r.noise * misfit * r.sizes[j] else 0.0
        model.x[j], state.axis[j] = problem.x[j], 0.0
    for k in span(state.tails[0]):
        _, begin, end, _ = _tail_at(state, k)
        u, pull, q = at(problem.x, begin), at(state.pull, begin), end - begin
        length, size = norm(u, q, 1.0), norm(at(r.sizes, begin), q, 1.0) or 1.0
        force = max(norm(pull, q, 1.0), _FIRM_PULL * misfit * size)
        wanted = math.sqrt(force) / math.sqrt(length) if length else size
        state.stiffness[begin] = min(max(wanted, _SOFTEST_START * size), size)
        state.axis[begin] = 1.0
        _turn_axis(at(state.axis, begin), u if length else pull, q)
        model.x[begin] = math.copysign(length, dot(at(state.axis, begin), u, q))


@inline
def _add_up_start(state: _State, space: Workspace, n: int) -> None:
    add_up(space.table, n, space.start)
    for k in span(state.tails[0]):
        _, begin, end, _ = _tail_at(state, k)
        rho = space.start[begin]
        for j in span(begin, end):
            space.start[j] = rho * state.axis[j] + 0.0


@helper
def _turn_axis(axis: Pointer, towards: Pointer, q: int) -> None:
    """The axis keeps its sense, so that the same rays start the next model."""
    length = math.copysign(norm(towards, q, 1.0), dot(axis, towards, q))
    if 0.0 < abs(length) < np.inf:
        for j in span(q):
            axis[j] = towards[j] / length


@helper
def _largest_entry(axis: Pointer, q: int) -> int:
    """With c for that entry, the reflection that takes e_c to the axis gives v its coordinates.

    It takes each other e_j to e_j - axis[j] (axis + sign(axis[c]) e_c) / (1 + |axis[c]|).
    Coordinate j goes with e_j, except that coordinate c goes with e_0, since rho comes first.
    """
    c = 0
    for j in span(q):
        c = j if abs(axis[j]) > abs(axis[c]) else c
    return c


@inline
def _turn_columns(problem: Problem, model: Problem, state: _State) -> None:
    """Write the model's columns for rho and v."""
    row, pitch = problem.r.height, problem.r.pitch
    for k in span(state.tails[0]):
        _, begin, end, _ = _tail_at(state, k)
        axis, q, stiffness = at(state.axis, begin), end - begin, state.stiffness[begin]
        given, sizes = at(problem.r.columns, begin * pitch), at(problem.r.sizes, begin)
        along, size, c = at(model.r.columns, begin * model.r.pitch), 0.0, _largest_entry(axis, q)
        clear(along, pitch)
        add_rows(given, pitch, axis, q, along)
        for j in span(q):
            size += abs(axis[j]) * sizes[j]
        model.r.sizes[begin], sign = size, math.copysign(1.0, axis[c])
        for j in span(1, q):
            source, column = 0 if j == c else j, at(along, j * model.r.pitch)
            share = axis[source] / (1.0 + abs(axis[c]))
            own, largest = at(given, source * pitch), at(given, c * pitch)
            for i in span(problem.r.height):
                column[i] = own[i] - share * (along[i] + sign * largest[i])
            column[row], row = stiffness, row + 1
            model.r.sizes[begin + j] = sizes[source] + abs(share) * (size + sizes[c])


@inline
def _read_model(
    problem: Problem, model: Problem, state: _State, space: Workspace, misfit: float
) -> bool:
    """Find x, and the next axes and stiffnesses. Return whether the gradient is dual feasible."""
    for j in span(space.table.words[0]):
        if generator_at(space.table, j).kind == PROBE:
            state.probes[generator_at(space.table, j).begin] = space.slopes[j] * space.sizes[j]
    for j in span(problem.cone.dim):
        state.x[j], state.shrinking[j], state.turning[j] = model.x[j], 0.0, 0.0
    is_dual_feasible = True
    for k in span(state.tails[0]):
        is_dual_feasible &= _read_tail(problem, model, state, _tail_at(state, k), misfit)
    return is_dual_feasible


@inline
def _read_tail(
    problem: Problem, model: Problem, state: _State, tail: _RoundTail, misfit: float
) -> bool:
    begin, q = tail.begin, tail.end - tail.begin
    axis, u, pull = at(state.axis, begin), at(state.x, begin), at(state.pull, begin)
    rho, mu, stiffness = model.x[begin], state.probes[begin], state.stiffness[begin]
    bound, is_tight, head_size = _bound(problem, model.x, tail)
    noise = problem.r.noise * misfit  # of a gradient, over the size of its column
    if not is_tight or abs(mu) <= noise * (head_size + model.r.sizes[begin]):
        mu = 0.0

    # A great stiffness magnifies the rounding of v, so the probes have the last word on the pull.
    for j in span(begin + 1, tail.end):
        probe, slack = state.probes[j], noise * model.r.sizes[j]
        from_v = stiffness * (stiffness * model.x[j])
        state.probes[j] = min(max(from_v, probe - slack), probe + slack)
    _across(axis, at(model.x, begin), q, u)
    _across(axis, at(state.probes, begin), q, pull)
    across = norm(pull, q, 1.0)
    for j in span(q):
        pull[j], u[j] = mu * axis[j] + pull[j], rho * axis[j] + u[j]
    length, force = norm(u, q, 1.0), norm(pull, q, 1.0)
    _turn_axis(axis, u if stiffness * (stiffness * abs(rho)) >= abs(mu) else pull, q)
    size = norm(at(problem.r.sizes, begin), q, 1.0) or 1.0
    wanted = _wanted_stiffness(problem, stiffness, size, misfit, force, mu, length, bound)
    wanted = min(max(wanted, stiffness / _FASTEST_CHANGE), stiffness * _FASTEST_CHANGE)
    state.stiffness[begin] = max(wanted, EPS * size)

    # A pull may be too long by the rounding of the gradient, in its own entries or in the bound's.
    excess = (across / force) * (across / (force + abs(mu))) if force else 0.0  # 1 - |mu| / force
    is_dual_feasible = True
    for j in span(q):
        allowed = noise * (problem.r.sizes[begin + j] + head_size)
        is_dual_feasible &= excess * abs(pull[j]) <= allowed or problem.r.sizes[begin + j] == 0.0
        shrunk = u[j] / length * bound if length > bound else u[j]
        turned = pull[j] / force * bound if mu != 0.0 else shrunk
        state.shrinking[begin + j], state.turning[begin + j] = shrunk - u[j], turned - u[j]
        u[j] = shrunk + 0.0
    return is_dual_feasible


@inline
def _wanted_stiffness(
    problem: Problem,
    stiffness: float,
    size: float,
    misfit: float,
    force: float,
    mu: float,
    length: float,
    bound: float,
) -> float:
    """The curvature is |pull| over the bound, but either of those may vanish at a solution.

    Without a pull, nothing would keep a tail from sliding along its tangent, out of the cone.
    """
    allowed: float = max(problem.tol, EPS) * problem.numbers[SCALE]
    if length > bound and 4.0 * misfit < allowed:  # the fit is close enough; only the cone is left
        return stiffness * (allowed / (4.0 * misfit))
    if length > bound and mu == 0.0:
        force = max(force, _FIRM_PULL * misfit * size)
    negligible = 2.0**-10 * allowed / size
    return math.sqrt(force) / math.sqrt(max(bound, negligible))


@inline
def _across(axis: Pointer, coordinates: Pointer, q: int, v: Pointer) -> None:
    """v, from the model's coordinates for it."""
    c = _largest_entry(axis, q)
    for j in span(q):
        v[j] = 0.0 if j == c else coordinates[j or c]
    share = dot(axis, v, q) / (1.0 + abs(axis[c]))
    for j in span(q):
        v[j] -= share * axis[j]
    v[c] -= share * math.copysign(1.0, axis[c])


@inline
def _bound(problem: Problem, x: Pointer, tail: _RoundTail) -> tuple[float, bool, float]:
    """The longest that x lets a tail be; whether rho is; and the size of what then holds it."""
    length, sizes = abs(x[tail.begin]), problem.r.sizes
    total, terms, tied_size, least, least_size = 0.0, 0.0, 0.0, np.inf, np.inf
    for j in span(tail.head, tail.begin):
        total, terms = total + x[j], terms + abs(x[j])
        tied_size += sizes[j] if _INSIDE * x[j] <= length else 0.0
        least, least_size = min(least, x[j]), min(least_size, sizes[j])
    if not tail.dual:
        return least, _INSIDE * least <= length, tied_size
    is_tight = _INSIDE * total - problem.r.noise * terms <= length
    return max(total, 0.0), is_tight, least_size if is_tight else 0.0


@inline
def _measure(problem: Problem, state: _State, is_dual_feasible: bool) -> tuple[float, float, float]:
    """A bound on the error in the fitted values of x; its misfit; and the rounding of both."""
    moved = fitted_norm(problem, state.turning, state.spare)
    moved += fitted_norm(problem, state.shrinking, state.spare)
    cost, rounding = misfit_of(problem, state.x, state.spare), rounding_of(problem, state.x)
    is_bound = is_dual_feasible and moved < cost
    doubt = moved + 16.0 * rounding + max(problem.tol, _LEAST_DOUBT) * problem.numbers[SCALE]
    for k in span(state.tails[0]):
        is_bound = is_bound and _may_be_held(problem, _tail_at(state, k), state.spare, doubt)
    return moved if is_bound else cost, cost, rounding


@inline
def _may_be_held(problem: Problem, tail: _RoundTail, misfit: Pointer, doubt: float) -> bool:
    """Whether the head's gradient can balance the tail's, for some misfit within `doubt` of this.

    The model's certificate fails to show that if an axis mixes columns of very different sizes,
    since the rounding of the large ones then hides the pull of the others.
    """
    r, total, least = problem.r, 0.0, np.inf
    pull = 0.0  # the square of the tail's, over what the head can hold
    for j in span(tail.head, tail.end):
        gradient, slack = dot(at(r.columns, j * r.pitch), misfit, r.height), doubt * r.sizes[j]
        if j < tail.begin:
            total, least = total + gradient + slack, min(least, gradient + slack)
        elif abs(gradient) > slack:
            share = (abs(gradient) - slack) / (least if tail.dual else total)
            pull += share * share
    return (least if tail.dual else total) >= 0.0 and pull <= 1.0
