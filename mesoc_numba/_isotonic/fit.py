"""Prepare fits with x, groups or missing values, and choose their kernel."""

import math
from functools import partial
from typing import Any

import numpy as np

from .._calls.arguments import call_now_or_lazily
from .._calls.layout import as_numbers
from .._calls.request import OperationAndInputs, Planner, Request, planner
from .._calls.route import run
from .._inputs import shapes
from .._inputs.arrays import Array, Reader, real_array, result_dtype
from .._inputs.foreign import is_lazy
from .._projection.spec import fit_spec
from .._runtime.memo import memoized
from .._runtime.operation import FLOAT32, Operation
from .columns.offsets import cuts_of, offsets_array
from .columns.ordinals import ordinal_array
from .faults import check_fit
from .groups.marks import ranking
from .groups.offsets import Cuts
from .groups.operations import grouped_fit
from .methods.driver import DIRECTION, QUANTILE, UNIMODAL, each_group
from .methods.entries import Settings
from .options import FitOptions
from .vectors import plan_fit, plan_weighted_fit


def check_one_grouping(by: Any, offsets: Any) -> None:
    if by is not None and offsets is not None:
        raise ValueError("by and offsets both say what the groups are; pass only one of them")


def fit_groups(
    inputs: dict[str, Any], offsets: Any, options: FitOptions, axis: Any, out: Any
) -> Any:
    """`inputs` has y, and may have weights and x."""
    if offsets is not None:
        offsets = offsets_array(offsets)
        if any(map(is_lazy, inputs.values())):
            offsets = offsets.copy()  # the caller may change it before it is used
    function = partial(fit_arrays, tuple(inputs), offsets, options)
    return call_now_or_lazily(function, inputs, axis, out, reader(inputs, options.skipna, axis))


def reader(inputs: dict[str, Any], gaps: bool, axis: Any) -> Reader:
    """A reader that holds no array, because Dask serialises it along with each block."""
    return partial(_read, gaps, axis, max([getattr(x, "ndim", 0) for x in inputs.values()]))


def _read(gaps: bool, axis: Any, ndim: int, value: Any, name: str) -> Array:
    if name == "x":
        return ordinal_array(value, name, gaps, axis, ndim)
    return real_array(value, name, gaps)


def fit_arrays(
    names: tuple[str, ...],
    offsets: Array | None,
    options: FitOptions,
    *arrays: Array,
    axis: Any,
    out: Array | None,
) -> Any:
    inputs = shapes.columns_as_vectors(dict(zip(names, arrays, strict=True)), axis)
    shape, position, padded = shapes.joint_shape({k: x.shape for k, x in inputs.items()}, axis)
    last = {} if offsets is None else {"offsets": offsets}
    cuts = None if offsets is None else cuts_of(offsets, shape[position])

    x = _vectors_of(inputs["x"], padded["x"], position) if "x" in inputs else None
    if x is not None and (options.increasing is None or _is_shared(x, shape, position)):
        marks = _marks(x, offsets, cuts, shape[position], options)
        if inputs.pop("x").ndim > 1:  # its batch axes count in the result's shape
            own = (*padded["x"][:position], shape[position], *padded["x"][position + 1 :])
            marks = marks.reshape(*x.shape[:-1], shape[position])
            marks = np.broadcast_to(np.moveaxis(marks, -1, position), own)
        inputs["marks"] = marks
    inputs |= last
    if options.increasing is None:
        return copy_out(_fit_either_way(inputs, options, cuts, axis), inputs, out)
    return _run(inputs, options, cuts, axis, out)


def _run(
    inputs: dict[str, Array], options: FitOptions, cuts: Cuts | None, axis: Any, out: Any
) -> Any:
    """If the direction is still open, the result is -1 where a group falls, and 1 elsewhere."""
    return run(_fit_of(*inputs), (options, cuts), axis, options.check_finite, out, *inputs.values())


def _fit_either_way(
    inputs: dict[str, Array], options: FitOptions, cuts: Cuts | None, axis: Any
) -> Any:
    """Each group gets the very bits that it would if its direction had been given.

    Where directions differ, all groups are fitted both ways, which costs less than finding them.
    """

    def fit_all(increasing: bool) -> Any:
        if inputs.keys() - {"y", "weights"} or options.skipna or options.quantile is not None:
            return _run(inputs, options._replace(increasing=increasing), cuts, axis, None)
        plan = plan_weighted_fit if "weights" in inputs else plan_fit
        given = increasing, options.low, options.high
        return run(plan, given, axis, options.check_finite, None, *inputs.values())

    signs = _run(inputs, options, cuts, axis, None)
    falls, any_rises = signs < 0, bool((signs > 0).any())
    del signs
    fit = fit_all(any_rises)
    if any_rises and falls.any():
        np.copyto(fit, fit_all(False), where=falls)
    return fit


def copy_out(fit: Array, inputs: dict[str, Array], out: Array | None) -> Array:
    """Copy the fit into `out`, if one was given."""
    if out is None:
        return fit
    shapes.check_out(out, fit.shape, fit.dtype)
    if "weights" in inputs and shapes.overlap(inputs["weights"], out):
        raise shapes.overwrites_weights()
    np.copyto(out, fit)
    return out


def marks_of(x: Array, offsets: Array | None, options: FitOptions) -> Array:
    """Rank the vectors along the last axis. `fit_arrays` takes the marks in place of x."""
    cuts = None if offsets is None else cuts_of(offsets, x.shape[-1])
    return np.broadcast_to(_marks(_distinct(x), offsets, cuts, x.shape[-1], options), x.shape)


def _marks(x: Array, offsets: Array | None, cuts: Cuts | None, n: int, options: FitOptions) -> Any:
    """The kernel flags any missing x. It runs unchecked, and `_explain` decides if that is bad."""
    last = {} if offsets is None else {"offsets": offsets}
    given = x.reshape(-1) if _count(x) == 1 else x, *last.values()
    return run(_ranking_of("x", *last), (options, cuts, n), -1, False, None, *given)


def _vectors_of(x: Array, own: tuple[int, ...], axis: int) -> Array:
    return _distinct(shapes.vectors(x.reshape(own), "x", axis))


def _is_shared(vectors: Array, shape: tuple[int, ...], axis: int) -> bool:
    """Whether each vector of x serves several fits. It is then ranked once, beforehand."""
    return not _count(vectors) == math.prod(shape[:axis] + shape[axis + 1 :]) != 0


def _distinct(vectors: Array) -> Array:
    """Shrink each batch axis that was broadcast to a length of 1."""
    return vectors[tuple(slice(None if stride else 1) for stride in vectors.strides[:-1])]


def _count(vectors: Array) -> int:
    return math.prod(vectors.shape[:-1])


def _explain(inputs: dict[str, Array], request: Request) -> None:
    check_fit(inputs, request.options[0])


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
        return _operation(inputs, options, cuts), inputs

    return describe


def _operation(inputs: dict[str, Array], options: FitOptions, cuts: Cuts | None) -> Operation:
    n, result = inputs["y"].shape[-1], result_dtype(inputs["y"].dtype, "y")
    dates = "x" in inputs and inputs["x"].dtype.kind in "mM"
    common = options.skipna, dates, _dtypes(inputs)
    if options.increasing is None:
        return each_group(DIRECTION, Settings(), n, *common, FLOAT32, cuts)
    settings = Settings(options.increasing, low=options.low, high=options.high)
    if options.unimodal:
        return each_group(UNIMODAL, settings, n, *common, result, cuts)
    if options.quantile is not None:
        settings = settings._replace(quantile=options.quantile)
        return each_group(QUANTILE, settings, n, *common, result, cuts)
    spec = fit_spec(n, options.increasing, options.low, options.high)
    return grouped_fit(spec, *common, result, cuts)


def _dtypes(inputs: dict[str, Array]) -> dict[str, np.dtype]:
    """What the kernel reads. It takes any integer, since staging would copy a whole row."""

    def taken(name: str, dtype: np.dtype) -> np.dtype:
        if dtype.kind in "biu":
            return np.dtype(np.int8) if dtype.kind == "b" else dtype.newbyteorder("=")
        return result_dtype(dtype, name)

    return {name: taken(name, as_numbers(x).dtype) for name, x in inputs.items()}
