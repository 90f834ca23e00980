"""The code that a call of `kernels` leaves in the user's function."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .._inputs.arrays import Array
from .._runtime import lazy
from .._runtime.jobs import invoke
from .._runtime.operation import FAILED
from .._simd import helper, inline, simd, span
from .._simd.emit import I1, Builder, Value, compiled_as
from . import frozen
from .arrays import as_sequence, input_words, is_array_or_none, output_words
from .cone_type import table_of
from .frozen import Call, Options, ShapeError, staging_room
from .table import find_table


@inline
def options(
    p: float = 0,
    dual: bool = False,
    increasing: bool = True,
    y_min: float | None = None,
    y_max: float | None = None,
    strength: float = 1.0,
) -> Options:
    low, high = _number_or(y_min, -np.inf), _number_or(y_max, np.inf)
    return Options(p * 1.0, bool(dual), bool(increasing), low, high, _number_or(strength, np.nan))


@inline
def _number_or(x: float | None, default: float) -> float:
    return default if x is None else np.float64(x * 1)  # the product takes it out of an Optional


@inline
def _call(
    function: int, cone: Any, v: Array, other: Any, out: Array, work: Array, given: Options
) -> bool:
    table, scratch, second = find_table(), output_words(work), input_words(other)
    is_plain = (scratch.code == simd.FLOAT64_CODE) & (scratch.ndim == 1) & (scratch.step == 8)
    room = scratch.n if is_plain else -1
    words = Call(
        table, function, table_of(cone), input_words(v), second, output_words(out), room, given
    )
    flags = invoke(table[0], words, 0, 1, simd.view_as(scratch.address, np.float64))
    if flags >= FAILED:
        if out.ndim > 2:
            _fill_with_nan(v, out)
        dim = 0 if cone is None else words.cone[2]
        _raise(flags, v.shape, out.shape, (second.ndim, second.rows, second.n), function, dim)
    return flags == 0


@inline
def _call_with_a_sequence(
    function: int, cone: Any, v: Array, other: Any, out: Array, work: Array, given: Options
) -> bool:
    """A tuple or a list becomes an array, in the part of `work` where it would be staged."""
    if other is None:
        return _call(function, cone, v, None, out, work, given)
    entries = as_sequence(other)
    first = staging_room(len(entries))
    array = work[first : first + len(entries)]  # cut short, it is refused for its length
    for i in span(len(array)):
        array[i] = entries[i]
    return _call(function, cone, v, array, out, work, given)


@helper
def _fill_with_nan(v: Array, out: Array) -> None:
    """The entry does this for any `out` that words can describe."""
    if simd.float_size(out) and simd.address(v, 0) != simd.address(out, 0):
        for i in span(out.size):
            out.flat[i] = np.nan


@numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **simd.FLAGS | {"_nrt": True})
def _raise(fault: int, v: Any, out: Any, other: Any, function: int, dim: int) -> None:
    if fault == frozen.BAD_P:
        raise ValueError("p must be an integer from 1 to the vector's length")
    if fault == frozen.BAD_SHAPE:
        raise ShapeError(v, out, other, function, dim)
    if fault == frozen.BAD_WORK:
        raise ValueError("work must come from workspace(n), with n at least the vector's length")
    if fault == frozen.BAD_DTYPE:
        raise TypeError(
            "out must be an array of float64 or float32 that can be written, and the inputs real"
        )
    if fault == frozen.BAD_BOUNDS:
        raise ValueError(
            "y_min and y_max must not be NaN, and a finite value must lie between them"
        )
    if fault == frozen.BAD_STRENGTH:
        raise ValueError("strength must be positive and finite")
    if fault == frozen.TOO_LONG:
        raise ValueError("a vector may have at most 2**31 entries to be sorted")
    if fault == frozen.OVERLAP:
        raise ValueError("out must be v itself, or overlap none of the inputs")
    raise lazy.CompileError


@intrinsic
def _marked_call(
    typing: Any, function: Any, cone: Any, v: Any, other: Any, out: Any, work: Any, given: Any
) -> Any:
    """Call it, and tell Numba that the path which passes on its exception is one that raises.

    Numba marks only a `raise` in the function itself, and prunes no reference counts across any
    other way out. Each is an atomic operation, so for a short vector they would double the time.
    """
    callee = typing.resolve_value_type(_call if is_array_or_none(other) else _call_with_a_sequence)
    arguments = map(types.unliteral, (function, cone, v, other, out, work, given))
    signature = callee.get_call_type(typing, tuple(arguments), {})

    def lower(context: Any, builder: Builder, _: Any, values: Any) -> Value:
        caller, known = builder.function, len(builder.function.blocks)
        result = context.get_function(callee, signature)(builder, values)
        for step in (step for block in caller.blocks[known:] for step in block.instructions):
            if isinstance(step, ir.StoreInstr) and step.operands[1] is caller.args[1]:
                step.set_metadata("numba_exception_output", builder.module.add_metadata([I1(1)]))
        return result

    return signature.return_type(*signature.args), lower


@compiled_as(_marked_call)
def call(
    function: int, cone: Any, v: Array, other: Any, out: Array, work: Array, given: Options
) -> bool:
    """Run one of the functions in `frozen`. Return whether every vector was good."""
    if not (other is None or isinstance(other, np.ndarray)):
        other = np.array([*other], float)
    with np.errstate(all="ignore"):
        return _call(function, cone, v, other, out, work, given)
