"""Isotonic regression with x, offsets or gaps: the steps that come before the route."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._calls.arguments import call_now_or_lazily
from .._calls.layout import as_numbers
from .._calls.request import OperationAndInputs, Planner, Request, planner
from .._calls.route import run
from .._core.groups.operations import Cuts, grouped_fit, ranking
from .._core.spec import fit_spec
from .._inputs import group_faults, shapes
from .._inputs.arrays import Array, Reader, real_array, result_dtype
from .._inputs.foreign import is_lazy
from .._inputs.offsets import cuts_of, offsets_array
from .._inputs.ordinals import ordinal_array
from .._runtime.memo import memoized


class Options(NamedTuple):
    increasing: bool
    low: float
    high: float
    skipna: bool
    check_finite: bool


def check_one_grouping(by: Any, offsets: Any) -> None:
    if by is not None and offsets is not None:
        raise ValueError("by and offsets both say what the groups are; pass only one of them")


def fit(inputs: dict[str, Any], offsets: Any, options: Options, axis: Any, out: Any) -> Any:
    """`inputs` has y, and may have weights and x."""
    if offsets is not None:
        offsets = offsets_array(offsets)
        if any(map(is_lazy, inputs.values())):
            offsets = offsets.copy()  # the caller may change it before it is used
    function = partial(fit_arrays, tuple(inputs), offsets, options)
    return call_now_or_lazily(function, inputs, axis, out, reader(inputs, options.skipna, axis))


def reader(inputs: dict[str, Any], gaps: bool, axis: Any) -> Reader:
    """It holds none of the inputs, because Dask sends it along with each block."""
    return partial(_read, gaps, axis, max([getattr(x, "ndim", 0) for x in inputs.values()]))


def _read(gaps: bool, axis: Any, ndim: int, value: Any, name: str) -> Array:
    if name == "x":
        return ordinal_array(value, name, gaps, axis, ndim)
    return real_array(value, name, gaps)


def fit_arrays(
    names: tuple[str, ...],
    offsets: Array | None,
    options: Options,
    *arrays: Array,
    axis: Any,
    out: Array | None,
) -> Any:
    inputs = shapes.columns_as_vectors(dict(zip(names, arrays, strict=True)), axis)
    shape, position, padded = shapes.joint_shape({k: x.shape for k, x in inputs.items()}, axis)
    last = {} if offsets is None else {"offsets": offsets}
    cuts = None if offsets is None else cuts_of(offsets, shape[position])

    if "x" in inputs and (x := _shared(inputs["x"], padded["x"], shape, position)) is not None:
        marks = _marks(x, offsets, cuts, shape[position], options)
        if inputs.pop("x").ndim > 1:  # its batch axes count in the result's shape
            own = (*padded["x"][:position], shape[position], *padded["x"][position + 1 :])
            marks = marks.reshape(*x.shape[:-1], shape[position])
            marks = np.broadcast_to(np.moveaxis(marks, -1, position), own)
        inputs["marks"] = marks
    inputs |= last
    return run(_fit_of(*inputs), (options, cuts), axis, options.check_finite, out, *inputs.values())


def marks_of(x: Array, offsets: Array | None, options: Options) -> Array:
    """Rank the vectors along the last axis. `fit_arrays` takes the marks in place of x."""
    cuts = None if offsets is None else cuts_of(offsets, x.shape[-1])
    return np.broadcast_to(_marks(_distinct(x), offsets, cuts, x.shape[-1], options), x.shape)


def _marks(x: Array, offsets: Array | None, cuts: Cuts | None, n: int, options: Options) -> Any:
    """The kernel flags any missing x. It runs unchecked, and `_explain` decides if that is bad."""
    last = {} if offsets is None else {"offsets": offsets}
    given = x.reshape(-1) if _count(x) == 1 else x, *last.values()
    return run(_ranking_of("x", *last), (options, cuts, n), -1, False, None, *given)


def _shared(x: Array, own: tuple[int, ...], shape: tuple[int, ...], axis: int) -> Array | None:
    """The vectors of x, with their axis last, if each serves several fits. They are ranked once."""
    x = _distinct(shapes.vectors(x.reshape(own), "x", axis))
    return None if _count(x) == math.prod(shape[:axis] + shape[axis + 1 :]) != 0 else x


def _distinct(vectors: Array) -> Array:
    """Without the repeats that broadcasting made."""
    return vectors[tuple(slice(None if stride else 1) for stride in vectors.strides[:-1])]


def _count(vectors: Array) -> int:
    return math.prod(vectors.shape[:-1])


def _explain(inputs: dict[str, Array], request: Request) -> None:
    options: Options = request.options[0]
    group_faults.check(inputs, options.skipna, options.check_finite)


@memoized
def _ranking_of(*names: str) -> Planner:
    @planner(*names, explain=_explain, reals=False)
    def describe(x: Array, *others: Any) -> OperationAndInputs:
        *offsets, _, _, cuts, n = others
        inputs = dict(zip(names, [np.broadcast_to(x, (*x.shape[:-1], n)), *offsets], strict=True))
        return ranking(n, x.dtype.kind in "mM", _dtypes(inputs), cuts), inputs

    return describe


@memoized
def _fit_of(*names: str) -> Planner:
    @planner(*names, explain=_explain, reals=False)
    def describe(*arguments: Any) -> OperationAndInputs:
        *arrays, axis, options, cuts = arguments
        inputs = dict(zip(names, arrays, strict=True))
        last = {"offsets": inputs.pop("offsets")} if cuts else {}
        inputs = shapes.together(inputs, axis) | last
        spec = fit_spec(inputs["y"].shape[-1], options.increasing, options.low, options.high)
        dates = "x" in inputs and inputs["x"].dtype.kind in "mM"
        result = result_dtype(inputs["y"].dtype, "y")
        return grouped_fit(spec, options.skipna, dates, _dtypes(inputs), result, cuts), inputs

    return describe


def _dtypes(inputs: dict[str, Array]) -> dict[str, np.dtype]:
    """What the kernel reads. It takes any integer, since staging would copy a whole row."""

    def taken(name: str, dtype: np.dtype) -> np.dtype:
        if dtype.kind in "biu":
            return np.dtype(np.int8) if dtype.kind == "b" else dtype.newbyteorder("=")
        return result_dtype(dtype, name)

    return {name: taken(name, as_numbers(x).dtype) for name, x in inputs.items()}
