"""The code that a call of `kernels` leaves in the user's function."""

from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np

from .._inputs.arrays import Array
from .._runtime import lazy
from .._runtime.jobs import invoke
from .._runtime.operation import FAILED
from .._simd import Pointer, helper, inline, simd, span
from .._simd.jit import as_if_in_the_package
from . import frozen
from .arrays import as_array, input_words, output_words, refuse_text
from .cone_type import table_of
from .frozen import Call, Options, ShapeError
from .one_vector import DECLINED, project_one_vector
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
    is_dual, rises = _number_or(dual, 0.0) != 0.0, _number_or(increasing, 0.0) != 0.0
    return Options(p * 1.0, is_dual, rises, low, high, _number_or(strength, np.nan))


@inline
def _number_or(x: float | None, default: float) -> float:
    refuse_text(x)
    return default if x is None else np.float64(x * 1)  # the product takes it out of an Optional


class Outcome(NamedTuple):
    """The flags of a call, and what an error would say. It holds none of the arrays."""

    flags: int
    function: int
    v_shape: Any
    out_shape: Any
    other_shape: tuple[int, int, int]  # `ndim`, `rows` and `n` of its words
    dim: int


@inline
def call(
    function: int, cone: Any, v: Array, other: Any, out: Array, work: Array, given: Options
) -> Outcome:
    """Run one of the functions in `frozen`. This never raises; `checked` does.

    The two are apart so that the caller's arrays are out of use before anything can raise. Only
    then does Numba prune their reference counts, which cost more than projecting a short vector.
    """
    held = as_array(other)
    scratch, second = output_words(work), input_words(held)
    is_plain = (scratch.code == simd.FLOAT64_CODE) & (scratch.ndim == 1) & (scratch.step == 8)
    words = Call(
        table=find_table(),
        function=function,
        cone=table_of(cone),
        v=input_words(v),
        other=second,
        out=output_words(out),
        work=scratch.n if is_plain else -1,
        options=given,
    )
    has_cone, has_other = simd.if_given(cone, True), simd.if_given(other, True)
    flags = _run(words, has_cone, has_other, simd.view_as(scratch.address, np.float64))
    if out.ndim > 2:
        _fill_with_nan(v, out)
    dim = 0 if cone is None else words.cone[2]
    return Outcome(flags, function, v.shape, out.shape, (second.ndim, second.rows, second.n), dim)


@inline
def checked(outcome: Outcome) -> bool:
    """Raise if the arguments were bad, and otherwise return whether every vector was good."""
    if outcome.flags >= FAILED:
        _raise(outcome)
    return outcome.flags == 0


@inline
def _run(words: Call, has_cone: bool | None, has_other: bool | None, work: Pointer) -> int:
    weights = simd.if_given(has_other, simd.view_as(words.other.address, np.float64))
    flags = project_one_vector(words, has_cone, weights, work)
    return invoke(words.table[frozen.ENTRY], words, 0, 1, work) if flags == DECLINED else flags


@helper
def _fill_with_nan(v: Array, out: Array) -> None:
    """The entry does this for any `out` that words can describe."""
    if simd.float_size(out) and simd.address(v, 0) != simd.address(out, 0):
        for i in span(out.size):
            out.flat[i] = np.nan


@numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **simd.FLAGS | {"_nrt": True})
# Numba imports this module when it loads a user's cache, and that import defines the symbol of the
# table. Without it the cached code would call a null address.
@partial(as_if_in_the_package, public_module=".kernels")
def _raise(outcome: Outcome) -> None:
    fault, function, v, out, other, dim = outcome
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
