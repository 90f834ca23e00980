"""The one route from a public function to a kernel: look up the plan, and launch it."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import compress, starmap
from typing import Any

from numpy import empty, may_share_memory, ndarray

from .._inputs import faults, shapes
from .._inputs.arrays import Array, holds_objects, result_dtype
from .._inputs.foreign import is_lazy
from .._inputs.options import flag
from .._runtime.lazy import CompileError
from .._runtime.operation import FAILED, OUT_OF_MEMORY, PARTLY, REFUSED
from .._runtime.subnormals import keeps_subnormals
from .._simd import simd
from .._simd.limits import HEAVY, LARGEST, LIGHT
from .arguments import call_now, call_now_or_lazily
from .plan import Plan
from .request import Planner, Request
from .screen import screen

MOST_PLANS = 4096
_plans: dict[tuple[Any, ...], Plan] = {}  # each access is atomic, and a plan outlives its entry
_vector_plans: dict[tuple[Any, ...], list[Plan]] = {}  # for one vector, by all but its length


def run(
    planner: Planner,
    options: tuple[Any, ...],
    axis: Any,
    check_finite: Any,
    out: Any,
    v: Any,
    *others: Any,
) -> Any:
    """The result of a call, or a list of them if it has several.

    The first four arguments are the fields of a `Request`, which is made only off the usual path.
    A repeated call on one short vector takes two microseconds, so each line here is a few percent.
    """
    fields = planner, options, axis, check_finite
    if type(v) is not ndarray:
        return _run_converted(Request(*fields), out, (v, *others))
    key: Any = fields, type(axis), v.dtype, v.shape, v.strides, v.flags.num
    for x in others if out is None else (*others, out):
        if type(x) is not ndarray:
            return _run_converted(Request(*fields), out, (v, *others))
        key = key, x.dtype, x.shape, x.strides, x.flags.num
    try:
        plan = _plans.get(key)
    except TypeError:  # an option cannot be hashed, and the planner will refuse it
        plan = None
    if plan is None:
        return _run_unplanned(key, Request(*fields), out, (v, *others))

    if out is not None:
        # The two usual calls are settled here: `out` is apart from v, or is v and v is good.
        if v is out:
            is_safe = plan.screens and not (check_finite and plan.screens[0].launch(v))
        else:
            is_safe = not may_share_memory(v, out)
        if (others or not is_safe) and (
            copies := _protect(plan, Request(*fields), out, (v, *others))
        ):
            return run(*fields, out, *copies)
        result = out
    elif plan.shape is not None:
        result = empty(plan.shape, plan.dtype)
    else:
        results = [*starmap(empty, plan.outputs)]
        if flags := plan.launch(v, *others, *results):
            _act_on(flags, Request(*fields), None, (v, *others), results)
        return results if plan.present is None else [*map(plan.present, results)]
    if flags := plan.launch(v, *others, result) if others else plan.launch(v, result):
        _act_on(flags, Request(*fields), out, (v, *others), [result])
    return result if plan.present is None else plan.present(result)


def forget_plans() -> None:
    """Every later call is planned afresh."""
    _plans.clear()
    _vector_plans.clear()


@keeps_subnormals
def _run_converted(request: Request, out: Any, inputs: tuple[Any, ...]) -> Any:
    """Run a call whose arguments are not all plain arrays."""
    names, function = request.planner.names, partial(_run_on_arrays, request)
    call = call_now_or_lazily if request.planner.lazy else call_now
    read = partial(request.planner.read, request)
    result = call(function, dict(zip(names, inputs, strict=True)), request.axis, out, read)
    if request.planner.warns_of_column and is_lazy(result):  # no plan has seen all of it
        shapes.warn_if_column(result.shape, request.axis, names[0])
    return result


def _run_on_arrays(request: Request, *arrays: Array, axis: Any, out: Array | None) -> Any:
    return run(request.planner, request.options, axis, request.check_finite, out, *arrays)


@keeps_subnormals
def _run_unplanned(key: Any, request: Request, out: Any, inputs: tuple[Array, ...]) -> Any:
    if any(map(holds_objects, inputs)):
        return _run_converted(request, out, inputs)
    if len(_plans) >= MOST_PLANS:
        forget_plans()
    arrays, shape = inputs if out is None else (*inputs, out), inputs[0].shape
    if request.planner.any_length and len(shape) == 1 and all(x.shape == shape for x in arrays):
        _plans[key] = _plan_for_vector(request, out, inputs, arrays)
    else:
        _plans[key] = _new_plan(request, out, inputs)
    try:
        return run(*request, out, *inputs)
    finally:
        if not request.planner.keeps_plans:
            _plans.pop(key, None)


def _new_plan(request: Request, out: Any, inputs: tuple[Array, ...]) -> Plan:
    if request.planner.reals:
        for array, name in zip(inputs, request.planner.names, strict=True):
            result_dtype(array.dtype, name)
    operation, views = request.check_arguments(inputs)
    flag(request.check_finite, "check_finite")
    plan = Plan(operation, views, request.axis, out)
    name, lead = next(iter(views.items()))
    if request.planner.warns_of_column and lead.shape[-1] == 1:
        shape = (*shapes.batch_shape(**views), 1)
        if shapes.is_column(shape, request.axis):  # so no other call pays for the test
            plan.launch = partial(_warn_and_launch, shape, name, plan.launch)
    return plan


def _warn_and_launch(
    shape: tuple[int, ...], name: str, launch: Callable[..., int], *arrays: Array
) -> int:
    shapes.warn_if_column(shape, -1, name)
    return launch(*arrays)


def _plan_for_vector(
    request: Request, out: Any, inputs: tuple[Array, ...], arrays: tuple[Array, ...]
) -> Plan:
    """A loop over vectors of many lengths would otherwise spend most of its time on plans."""
    key = request, type(request.axis), *[(x.dtype, x.strides, x.flags.num) for x in arrays]
    with suppress(KeyError, TypeError):
        for plan in _vector_plans[key]:
            if len(inputs[0]) in plan.lengths:
                return plan.for_length(len(inputs[0]))
    plan = _new_plan(request, out, inputs)
    if plan.lengths:
        _vector_plans.setdefault(key, []).append(plan)
    return plan


def _protect(plan: Plan, request: Request, out: Array, inputs: tuple[Array, ...]) -> list[Array]:
    """Make it safe to write `out`. Return inputs to use instead, if any must be copied.

    If `out` overlaps an input, what is bad must be found before anything is lost. A row may be
    written over itself, but any other overlap could destroy rows not yet read.
    """
    names, shared = request.planner.names, [shapes.overlap(x, out) for x in inputs]
    if True not in shared:
        return []
    if "weights" in compress(names, shared):
        raise shapes.overwrites_weights()
    if request.planner.reals and not plan.screens:
        plan.screens = [*starmap(_screen, request.check_arguments(inputs)[1].items())]
    if not plan.screens or any(
        (request.check_finite or name == "weights") and screen_plan.launch(x)
        for x, name, screen_plan in zip(inputs, names, plan.screens, strict=True)
    ):
        request.explain(inputs)
    unsafe = [
        overlaps and not (alike and (x is out or simd.start_of(x) == simd.start_of(out)))
        for x, overlaps, alike in zip(inputs, shared, plan.has_layout_of_out, strict=True)
    ]
    if True not in unsafe:
        return []
    return [x.copy() if copy else x for x, copy in zip(inputs, unsafe, strict=True)]


def _screen(name: str, x: Array) -> Plan:
    low, high = (LIGHT, HEAVY) if name == "weights" else (-LARGEST, LARGEST)
    return Plan(screen(x.shape[-1], result_dtype(x.dtype, name), low, high), {name: x}, -1, None)


def _act_on(
    flags: int, request: Request, out: Any, inputs: tuple[Array, ...], results: list[Array]
) -> None:
    if flags & FAILED:
        error = CompileError()
        raise error.latest or error
    if flags & OUT_OF_MEMORY:
        raise MemoryError("there is no room for the scratch memory of a long vector")
    if flags & REFUSED:
        request.explain(inputs)
        if request.check_finite and all(
            x.size for x in request.check_arguments(inputs)[1].values()
        ):
            raise RuntimeError("the input changed while it was being read")
    if flags & REFUSED and flags & PARTLY:
        for result in results if out is None else [shapes.vectors(out, "out", request.axis)]:
            faults.spread_nan(result)
