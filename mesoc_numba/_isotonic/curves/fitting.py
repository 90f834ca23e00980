"""From a fit's arguments to the knots of its curves."""

import math
from contextlib import nullcontext, suppress
from typing import Any

import numpy as np

from ..._calls.request import OperationAndInputs, planner
from ..._calls.route import run
from ..._inputs import labels, shapes
from ..._inputs.arrays import Array, real_array
from ..._inputs.column import Column
from ..._inputs.foreign import is_interval, is_labelled
from ..._inputs.reading import read
from .. import tables
from ..columns import by as by_columns
from ..columns import positions
from ..columns.offsets import offsets_array
from ..columns.ordinals import on_one_line, ordinals_of
from ..columns.origins import Origin, names_of, origin_of
from ..fit import fit_arrays, marks_of
from ..groups.ranking import index_in
from ..options import FitOptions
from .centres import centred_knots
from .fitted import Fitted, Knots
from .knot_search import knot_search


def fit(
    inputs: dict[str, Any], by: Any, offsets: Any, options: FitOptions, centered: bool, axis: Any
) -> Fitted:
    """`inputs` has y and x, and may have weights."""
    labels.check_vary_along(inputs, axis)
    columns = [] if by is None else by_columns.read_columns(by, "by")
    grouping = None if by is None else tables.grouping_of(columns, inputs, options.skipna, axis)
    lined_up = labels.lined_up(inputs, axis)
    named = [x for name, x in inputs.items() if _dims(x) == _dims(lined_up[name])]
    x = read(lined_up.pop("x"), "x", on_one_line)
    arrays = {name: real_array(value, name, options.skipna) for name, value in lined_up.items()}
    arrays["x"], entries, categories = _order_and_entries(x, options.skipna)

    # x goes along twice: in a form that has its order, and as it is, to pick the knots from.
    arrays = shapes.columns_as_vectors(arrays, axis)
    shape, position, _ = shapes.joint_shape({k: a.shape for k, a in arrays.items()}, axis)
    shapes.warn_if_column(shape, axis, "y")
    if entries is not None:
        arrays["entries"] = entries.reshape(arrays["x"].shape)
    arrays = shapes.together(arrays, axis)
    distinct: tuple[Array, ...] = ()
    origins = [origin_of(x), *[origin_of(given.column, given.title) for given in columns]]
    if grouping is not None:
        arrays = {name: grouping.together(array) for name, array in arrays.items()}
        offsets, distinct = grouping.offsets, grouping.labels
    elif offsets is not None:
        offsets = offsets_array(offsets)
        distinct = (np.arange(len(offsets) - 1),)
        origins.append(Origin())
    entries = arrays.pop("entries", arrays["x"])

    with nullcontext() if grouping is None else grouping.naming_faults(arrays, options):
        knots = _knots_of(arrays, entries, offsets, options, centered)
    batch, axis = shape[:position] + shape[position + 1 :], position - len(shape)
    names = names_of([value for value in named if getattr(value, "ndim", 2) > 1], axis)
    fitted = Fitted(knots, batch, axis, distinct, categories, tuple(origins), names, centered)
    return fitted if grouping is None else _in_order_of_labels(fitted)


def _dims(value: Any) -> Any:
    return value.dims if is_labelled(value) else None


def _order_and_entries(x: Column, gaps: bool) -> tuple[Array, Array | None, Array | None]:
    """Its ordinals; its entries, unless those are the same; and any categories."""
    ordinals, x = ordinals_of(x, "x", gaps), x if x.ordered else x.decoded()
    present = x.values[~x.gaps()] if x.values.dtype == object else np.empty(0)
    if len(present) and is_interval(present[0]):  # their ranks number them
        return ordinals, None, np.unique(present)
    is_same = ordinals.dtype == x.values.dtype != object
    return ordinals, None if is_same else x.values, x.categories


def _knots_of(
    arrays: dict[str, Array],
    entries: Array,
    offsets: Array | None,
    options: FitOptions,
    centered: bool,
) -> Knots:
    """The arrays have their vectors along the last axis."""
    marks = marks_of(arrays["x"], offsets, options)
    given = {name: x for name, x in arrays.items() if name != "x"} | {"marks": marks}
    fits = fit_arrays(tuple(given), offsets, options, *given.values(), axis=-1, out=None)

    n = fits.shape[-1]
    offsets = np.array([0, n]) if offsets is None else offsets.astype(np.int64, copy=False)
    if centered:
        knots = centred_knots(fits, given, entries, offsets, options)
    else:
        knots = _ends_of_plateaus(fits, marks, entries, offsets)
    if (k := knots.first_out_of_order()) is not None:
        raise ValueError(
            f"x has two values near {knots.x[k]}, which are too close for 64 bits to tell apart; "
            "measure x from a nearer origin"
        )
    return knots


def _ends_of_plateaus(fits: Array, marks: Array, entries: Array, offsets: Array) -> Knots:
    n, is_knot = fits.shape[-1], run(_knot_search, (), -1, False, None, fits, marks, offsets)
    found = np.flatnonzero(is_knot.view(bool))  # places in the order of x, counted over all rows
    rows = np.arange(math.prod(fits.shape[:-1])) * n
    starts = np.append((rows[:, None] + offsets[:-1]).reshape(-1), fits.size)
    edges = np.searchsorted(found, starts).astype(np.int64, copy=False)
    index = index_in(_take(marks, fits.shape, found)) + starts[:-1].repeat(np.diff(edges))
    levels = fits.reshape(-1)[index] + 0.0  # a -0 in y would give one level two signs
    return Knots(positions.positions_of(_take(entries, fits.shape, index), "x"), levels, edges)


def _take(x: Array, shape: tuple[int, ...], index: Array) -> Array:
    """Entries of x, broadcast to that shape and flattened."""
    x = np.broadcast_to(x, shape)
    found: Array = x.reshape(-1)[index] if x.flags.c_contiguous else x.flat[index]
    return found


def _in_order_of_labels(fitted: Fitted) -> Fitted:
    """Labels that cannot be compared stay in the order that they first appeared in."""
    with suppress(TypeError):
        keys: list[Any] = by_columns.hashable(fitted.labels)
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__), np.int64)
        knots = fitted.knots.take((fitted.first_curves()[..., None] + order).reshape(-1))
        return fitted._replace(knots=knots, labels=tuple(x[order] for x in fitted.labels))
    return fitted


@planner("fit", "marks", "offsets", reals=False)
def _knot_search(fit: Array, marks: Array, offsets: Array, axis: int) -> OperationAndInputs:
    operation = knot_search(fit.shape[-1], len(offsets) - 1, fit.dtype)
    return operation, {"fit": fit, "marks": marks, "offsets": offsets}
