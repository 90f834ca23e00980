"""What curves remember of the columns that they were fitted on, to check new ones against."""

import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._inputs import units
from ..._inputs.adapters.objects import as_objects
from ..._inputs.column import Array, Column
from ..._inputs.errors import warn
from ..._inputs.foreign import is_labelled
from ..._inputs.labels import axes_of, is_reordered


class Origin(NamedTuple):
    """Of x, or of one column of labels."""

    title: Any = None  # its name in its table
    unit: str | None = None  # if it was a quantity
    zoned: bool | None = None  # whether its times had a zone; None if that is not known


# Labels of the batch: an axis, counted from the end, and what lay along it. With None for the
# axis, they are the names of all the dimensions.
Names = tuple[tuple[int | None, Array], ...]


def origin_of(column: Column, title: Any = None) -> Origin:
    unit = units.name_of(column.unit) if units.is_true_unit(column.unit) else None
    return Origin(title, unit, column.zoned if _holds_times(column) else None)


def check_column(origin: Origin, column: Column, name: str, was: str, kept: Array) -> None:
    """`was` is the argument that it stands for, and `kept` is what the curves keep of that."""
    if origin.unit is not None and units.is_true_unit(column.unit):
        if not units.is_named(column.unit, origin.unit):
            own = units.name_of(column.unit)
            raise ValueError(f"{name} is in {own}, but {was} was in {origin.unit}; convert it")
    elif origin.zoned not in (None, column.zoned) and _holds_times(column):
        # The curves' own knots and labels are NumPy's times, which cannot say that they are UTC.
        if np.may_share_memory(column.values, kept) or column.gaps().all():
            return
        has, had = ("a", "none") if column.zoned else ("no", "one")
        warn(
            f"{name} has {has} time zone, but {was} had {had} in the fit. Times with none are "
            "taken for UTC; give both a zone, or neither"
        )


def _holds_times(column: Column) -> bool:
    return (column.values if column.categories is None else column.categories).dtype.kind in "mM"


def check_titles(origins: Sequence[Origin], titles: Sequence[Any]) -> None:
    if len(titles) > 1 and is_reordered(as_objects([x.title for x in origins]), as_objects(titles)):
        _warn_of_order("by", "columns", [origin.title for origin in origins], titles)


def names_of(inputs: Sequence[Any], axis: int) -> Names:
    """`axis` is that of the vectors, counted from the end."""
    names: list[tuple[int | None, Array]] = []
    for value in inputs:
        for k, labels in _named_axes(value):
            is_new = not any(k == own and _are_same(labels, x) for own, x in names)
            if k != axis and len(labels) > 1 and is_new:
                names.append((k, np.array(labels)))
    return tuple(names)


def check_names(names: Names, value: Any, name: str) -> None:
    given = dict(_named_axes(value))
    for k, labels in names:
        if is_reordered(labels, given.get(k)):
            noun = "dimensions" if k is None else f"labels along axis {k}"
            return _warn_of_order(name, noun, labels, given[k])


def dims_in(names: Names) -> tuple[Any, ...]:
    """The names of the fit's last dimensions, with that of its vectors; empty if it had none."""
    return max([tuple(dims.tolist()) for k, dims in names if k is None], key=len, default=())


def in_order_of_fit(value: Any, names: Names, axis: int) -> Any:
    """A labelled array, with its dimensions where the fit had those of the same names.

    If it lacks the name of the vectors' dimension, one that the fit did not have takes its place.
    """
    dims = [*dims_in(names)]
    if not is_labelled(value) or len(dims) < -axis:
        return value
    places = [axis] if value.ndim == 1 else range(-value.ndim, 0)  # where it is taken to lie
    pairs = zip(value.dims, places, strict=True)
    if all(dim not in dims or dims.index(dim) - len(dims) == k for dim, k in pairs):
        return value
    unknown = [dim for dim in value.dims if dim not in dims]
    if dims[axis] not in value.dims and unknown:
        dims[axis] = unknown.pop()
    array = sys.modules["xarray"].DataArray(value)
    array = array.expand_dims([dim for dim in dims if dim not in value.dims])
    return array.transpose(*unknown, *dims)


def in_order_of_call(result: Any, given: Sequence[Any], moved: Sequence[Any], axis: int) -> Any:
    """The result for arguments that `in_order_of_fit` has moved, back in their own order.

    If none had a dimension for the vectors, there is one value for each curve, and no such axis.
    """
    pairs = [(x.dims, y.dims) for x, y in zip(given, moved, strict=True) if x is not y]
    if not pairs:
        return result
    own, dims = pairs[0]
    are_single = [_is_single(x) for x, y in zip(given, moved, strict=True) if x is y]
    if all(are_single) and all(new[axis] not in old for old, new in pairs):
        result, dims = result.squeeze(axis), [dim for dim in dims if dim != dims[axis]]
    return (
        result.transpose([*map(dims.index, own)])
        if len(own) == len(dims) == result.ndim
        else result
    )


def _is_single(given: Any) -> bool:
    """Whether it is one x or one label, which may have several columns."""
    return not any(map(np.ndim, given if isinstance(given, tuple) else [given]))


def names_after(names: Names, axis: int, kept: dict[int, Any], new_axis: int) -> Names:
    """For a part of a batch. `kept` has an index for each axis that is left, by its old place.

    All these axes are counted from the end, in an array that has the vectors' axis too.
    """
    old = [*kept]
    old.insert(len(old) + 1 + new_axis, axis)
    moved = {k: new for new, k in enumerate(old, -len(old))}
    part: list[tuple[int | None, Array]] = [
        (moved[k], labels[kept[k]]) for k, labels in names if k is not None and k in kept
    ]
    if len(dims := dims_in(names)) >= -min(old) and kept:
        part.append((None, as_objects([dims[k] for k in old])))
    return tuple(part)


def _named_axes(value: Any) -> list[tuple[int | None, Any]]:
    axes = axes_of(value)
    named: list[tuple[int | None, Any]] = [*enumerate(axes, -len(axes))]
    if axes and hasattr(type(value), "dims"):
        named.append((None, as_objects(value.dims)))
    return [(k, labels) for k, labels in named if labels is not None]


def _are_same(labels: Any, kept: Array) -> bool:
    try:
        return np.array_equal(labels, kept)
    except TypeError:  # as for `pd.NA`
        return False


def _warn_of_order(name: str, noun: str, fitted: Any, given: Any) -> None:
    was, now = (", ".join(map(str, x[:5])) + ", ..." * (len(x) > 5) for x in (fitted, given))
    warn(
        f"{name} and the fit have the same {noun} in different orders, ({now}) and ({was}), but "
        f"they are matched by position; reorder {name}, or pass NumPy arrays"
    )
