"""Names of dimensions, coordinates and units: kernels match entries by position, and see none."""

import operator
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import combinations
from typing import Any

import numpy as np

from .errors import warn
from .foreign import is_instance, is_labelled, is_table
from .units import is_named, is_quantity, name_of, unit_of


def lined_up(inputs: dict[str, Any], axis: Any) -> dict[str, Any]:
    """For inputs that broadcast: every check of their labels, and xarray's moved into line."""
    if len(inputs) < 2 or set(map(type, inputs.values())) == {np.ndarray}:
        return dict(inputs)
    warn_if_reordered(inputs, axis)
    return _by_name(inputs, axis)


def _by_name(inputs: dict[str, Any], axis: Any) -> dict[str, Any]:
    """Each with its dimensions where the fullest has them."""
    labelled = {name: x for name, x in inputs.items() if is_labelled(x)}
    if len(labelled) < 2:
        return dict(inputs)
    for (first_name, first), (name, x) in combinations(labelled.items(), 2):
        _check_coordinates(x, name, first, first_name)
    lead_name, lead = max(labelled.items(), key=lambda item: item[1].ndim)
    if (first_name := next(iter(inputs))) in labelled:
        _check_axis(labelled[first_name], first_name, lead, lead_name, axis)
    inputs = inputs | {k: aligned(x, k, lead, lead_name, -1) for k, x in labelled.items()}
    for name, x in labelled.items():
        if x.dims == lead.dims[-1:]:  # or it would be taken to lie along `axis`
            inputs[name] = getattr(x, "variable", x).set_dims(lead.dims)
    return inputs


def check_vary_along(inputs: dict[str, Any], axis: Any) -> None:
    """For a fit, whose other inputs describe the entries of each vector of the first.

    One that lacks the vectors' dimension would be broadcast along it, and make all x tie, say. The
    caller has then surely meant another axis, unless the x that comes with it confirms this one.
    """
    labelled = {name: x for name, x in inputs.items() if is_labelled(x)}
    if len(labelled) < 2:
        return
    lead_name, lead = max(labelled.items(), key=lambda item: item[1].ndim)
    if type(axis) is bool or axis not in range(-lead.ndim, lead.ndim):
        return  # it is refused later
    along = lead.dims[axis]
    if "x" in labelled and labelled["x"].dims == (along,):
        return
    for name, x in [*labelled.items()][1:]:  # `lined_up` checks the first
        if x.ndim and set(x.dims) <= set(lead.dims) - {along}:
            raise _along_another_axis(x, name, lead, lead_name, axis)


def common_axis(inputs: dict[str, Any], axis: Any) -> int:
    """`axis` of the first input, which is labelled, counted so that it suits the others too.

    It stays as it was given, and so means in each array what it would without labels, unless
    the names of another's dimensions show that it must count from the end.
    """
    lead, *others = inputs.values()
    for x in others:
        related = is_labelled(x) and set(x.dims) & set(lead.dims)
        if related and not (-x.ndim <= axis < x.ndim and x.dims[axis] == lead.dims[axis]):
            return int(axis) % int(lead.ndim) - int(lead.ndim)
    return int(axis)


def aligned(value: Any, name: str, lead: Any, lead_name: str, axis: int | None) -> Any:
    """`value`, with its dimensions where `lead` has those of the same names.

    `axis` is the vector axis of `lead`, or None if `value` has a number for each of its vectors,
    which then lie along the last.
    """
    if value is lead or not is_labelled(value) or not is_labelled(lead):
        return value
    _check_coordinates(value, name, lead, lead_name)
    dims, own = lead.dims[:-1] if axis is None else lead.dims, value.dims
    if not set(own) & set(lead.dims) or (axis in (0, -1) and own == (dims[axis],)):
        return value
    if set(own) <= set(dims):
        return getattr(value, "variable", value).set_dims(dims)
    position = -1 if axis is None else axis
    order, own_order = (_vector_last(names, position)[::-1] for names in (dims, own))
    if any(
        dim not in dims or order.index(dim) != own_order.index(dim)
        for dim in set(own) & set(lead.dims)
    ):
        raise _out_of_line(value, name, lead, lead_name)
    return value


def axes_of(value: Any) -> list[Any]:
    """The labels along each of its axes, or None where it has none. Empty if it never has any."""
    if type(value) is np.ndarray:
        return []
    if is_instance(value, "pandas", "Series", "DataFrame"):
        return list(value.axes)
    if is_table(value):
        return [None, np.array(getattr(value, "column_names", None) or value.columns, object)]
    if is_labelled(value):
        return [getattr(value, "indexes", {}).get(dim) for dim in value.dims]
    return []


def warn_if_reordered(inputs: dict[str, Any], axis: Any) -> None:
    """Warn where matching the entries of tables by label would differ from matching by position."""
    if len(inputs) < 2:
        return
    tables = {k: axes for k, x in inputs.items() if (axes := axes_of(x)) and not is_labelled(x)}
    for (first_name, first), (name, own) in combinations(tables.items(), 2):
        pairs = [*zip(first, own, strict=False)]
        if len(first) != len(own):  # the Series lies along `axis`, unless the frame is one column
            frame, series = (first, own) if len(first) == 2 else (own, first)
            down = len(frame[1]) == 1 or axis in (0, -2)
            pairs = [(frame[0 if down else 1], series[0])]
        if any(is_reordered(*pair) for pair in pairs):
            _warn_of_order(first_name, name)


def check_along(vector: Any, name: str, inputs: dict[str, Any], axis: Any) -> None:
    """A vector that goes with the entries along `axis` of these inputs must line up with them."""
    if not axes_of(vector):
        return
    for other_name, other in inputs.items():
        warn_if_reordered({other_name: other, name: vector}, axis)
        if is_labelled(vector) and is_labelled(other):
            _check_coordinates(vector, name, other, other_name)
            if vector.dims != other.dims and set(vector.dims) == set(other.dims):
                raise _out_of_line(vector, name, other, other_name)
    labelled = {k: x for k, x in inputs.items() if is_labelled(x)}
    if is_labelled(vector) and vector.ndim == 1 and labelled:
        lead_name, lead = max(labelled.items(), key=lambda item: item[1].ndim)
        is_elsewhere = axis in range(-lead.ndim, lead.ndim) and lead.dims[axis] != vector.dims[0]
        if vector.dims[0] in lead.dims and is_elsewhere:
            raise _along_another_axis(vector, name, lead, lead_name, axis)


def is_reordered(a: Any, b: Any) -> bool:
    """Whether two indexes or arrays have the same labels in different orders. None has none."""
    if a is None or b is None or len(a) != len(b):
        return False
    if hasattr(a, "nlevels") and hasattr(b, "nlevels"):  # pandas compares its own at no cost
        if a.nlevels != b.nlevels or a.equals(b):
            return False
        return bool(a.isin(b).all() and b.isin(a).all() and list(a) != list(b))
    a, b = np.asarray(a), np.asarray(b)
    with suppress(TypeError):  # `pd.NA` is neither equal nor unequal to anything
        return not np.array_equal(a, b) and {*a.tolist()} == {*b.tolist()}
    return False


def check_alike(items: Sequence[Any], name: str) -> None:
    """The items of a list are stacked as they lie, so their labels must agree."""
    leaves = list(_leaves(items))
    tables = [leaf for leaf in leaves if axes_of(leaf) and not is_labelled(leaf)]
    for other in tables[1:]:
        warn_if_reordered({f"the first item of {name}": tables[0], "another": other}, -1)
    labelled = [leaf for leaf in leaves if is_labelled(leaf)]
    for other in labelled[1:]:
        _check_coordinates(other, f"an item of {name}", labelled[0], "the first", operator.eq)
        if other.dims != labelled[0].dims and set(other.dims) == set(labelled[0].dims):
            raise ValueError(
                f"{name} holds arrays with dimensions {labelled[0].dims} and {other.dims}"
            )


def check_level(v: Any, a: Any, b: Any) -> None:
    """a.v is compared with b, so if v and b both have units, they must agree."""
    if is_quantity(v) and is_quantity(b):
        unit = unit_of(a) * unit_of(v) if is_quantity(a) else unit_of(v)
        if not is_named(unit_of(b), name_of(unit)):
            raise ValueError(f"b is in {unit_of(b)}, but a @ v is in {unit}; convert it first")


def check_design(design: Any, y: Any, name: str = "y", own_name: str = "design") -> None:
    """The rows of a design go with the entries along the last axis of y, or of its weights."""
    if getattr(design, "ndim", 0) < 2 or not getattr(y, "ndim", 0):
        return
    if is_labelled(design) and is_labelled(y):
        _check_coordinates(design, own_name, y, name)
        pairs = zip(design.dims[-2::-1], y.dims[::-1], strict=False)
        if set(design.dims) & set(y.dims) and any(own != theirs for own, theirs in pairs):
            raise _out_of_line(design, own_name, y, name)
    elif is_instance(design, "pandas", "DataFrame"):
        warn_if_reordered({own_name: design.iloc[:, 0], name: y} if design.size else {}, 1)


def check_beside(value: Any, name: str, lead: Any, lead_name: str, axes: int) -> None:
    """`value` has that many axes for each vector of `lead`. Its others broadcast by position."""
    if is_labelled(value) and is_labelled(lead):
        _check_coordinates(value, name, lead, lead_name)
        own, theirs = value.dims[:-axes][::-1], lead.dims[:-1][::-1]
        if any(dim in value.dims and own[k : k + 1] != (dim,) for k, dim in enumerate(theirs)):
            raise _out_of_line(value, name, lead, lead_name)
    elif (
        (own := axes_of(value)) and (theirs := axes_of(lead)) and is_reordered(own[-1], theirs[-1])
    ):
        _warn_of_order(lead_name, name)


def _warn_of_order(first_name: str, name: str) -> None:
    warn(
        f"{first_name} and {name} have the same labels in different orders, but their entries are "
        f"matched by position; reorder {name}, or pass it as a NumPy array"
    )


def _leaves(items: Sequence[Any]) -> Any:
    for item in items:
        yield from _leaves(item) if isinstance(item, list | tuple) else [item]


def _vector_last(dims: tuple[Any, ...], axis: int) -> list[Any]:
    order = list(dims)
    if -len(order) <= axis < len(order):
        order.append(order.pop(axis))
    return order


def _check_axis(first: Any, name: str, fullest: Any, fullest_name: str, axis: Any) -> None:
    """`axis` counts in the fullest array. It must not seem to be another dimension of the first."""
    if type(axis) is bool or axis not in range(-fullest.ndim, fullest.ndim):
        return  # it is refused later
    along, trails = fullest.dims[axis], fullest.dims[-first.ndim :] == first.dims
    own = first.dims[axis] if -first.ndim <= axis < first.ndim else None
    if (
        set(first.dims) & set(fullest.dims)
        and along != own
        and not (trails and along in first.dims)
    ):
        error = _out_of_line(fullest, fullest_name, first, name)
        if first.ndim > 1:
            raise error
        raise ValueError(f"{error}, or pass axis={fullest.dims.index(first.dims[0])}")


def _out_of_line(value: Any, name: str, lead: Any, lead_name: str) -> ValueError:
    return ValueError(
        f"{name} has dimensions {value.dims}, which do not line up with {lead.dims} of "
        f"{lead_name}; transpose it first"
    )


def _along_another_axis(value: Any, name: str, lead: Any, lead_name: str, axis: int) -> ValueError:
    choices = " or ".join(f"axis={lead.dims.index(dim)} for {dim!r}" for dim in value.dims)
    return ValueError(
        f"{name} has dimensions {value.dims}, which do not line up with the vectors: those lie "
        f"along {lead.dims[axis]!r} of {lead_name}, which has {lead.dims}. Pass {choices}"
    )


def _check_coordinates(
    value: Any, name: str, lead: Any, lead_name: str, related: Callable[..., Any] = operator.and_
) -> None:
    """Refuse labels that differ, if their sets are `related`: by default, if any is in both."""
    theirs = getattr(lead, "indexes", {})
    for dim, index in getattr(value, "indexes", {}).items():
        if dim in theirs and not index.equals(theirs[dim]) and related({*index}, {*theirs[dim]}):
            raise ValueError(
                f"{name} has the labels of {dim!r} in another order than {lead_name}, or in other "
                "places; reindex it first"
            )
