"""Anything to a Column: find its library's adapter, and put together the parts it describes."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, get_args

import numpy as np

from . import labels, times, units
from .adapters import arrow, numpy, objects, pandas, polars, wrappers
from .column import (
    RAGGED,
    Array,
    Chunks,
    Coded,
    Column,
    Form,
    Lists,
    Table,
    Wrapped,
    may_round,
    spread,
)
from .foreign import once_per_type
from .scalars import is_real_type

# What to make of each part of a list or a table, if they hold different kinds of values. It gets
# the part, its name, and the axis along which the parts will lie, counted from the end; or None
# for the chunks of one column.
Unify = Callable[[Column, str, int | None], Column]

_DEEPEST = 64  # lists within lists; NumPy has no more axes
_FORMS = frozenset(get_args(Form))


def by_value(part: Column, name: str, axis: int | None) -> Column:
    return part.decoded()


def read(value: Any, name: str, unify: Unify = by_value) -> Column:
    kind = type(value)
    if kind is np.ndarray and value.dtype.kind in "biufmM":
        return Column(value)
    if kind is float or kind is int or issubclass(kind, np.number):
        return Column(np.array(value))
    if is_nested(kind):
        return _from_list(value, name, unify)
    match form := describe(value, name):
        case Column():
            return form
        case Wrapped(inner, unit):
            column = read(inner, name, unify)
            is_kept = unit is None or units.is_true_unit(column.unit)
            return column if is_kept else column._replace(unit=unit)
        case Coded():
            return _from_codes(form, name)
        case Lists():
            return _from_lists(form, name, unify)
        case Chunks(chunks):
            parts = [read(chunk, name, unify) for chunk in chunks]
            return _joined(parts, [name] * len(parts), name, unify, np.concatenate, None)
        case Table():
            return _from_table(form, name, unify)


def describe(value: Any, name: str) -> Form:
    """One step: what its own library's adapter says of it."""
    form: Form = value if type(value) in _FORMS else _adapter(type(value))(value, name)
    return form


@once_per_type
def _adapter(kind: type) -> Callable[[Any, str], Form]:
    if issubclass(kind, str | bytes):  # NumPy would drop the zero characters at its end
        return lambda text, name: objects.column(np.array(text, object), name)
    owners = [adapter for adapter in (pandas, polars, arrow, wrappers) if adapter.owns(kind)]
    return owners[0].describe if owners else numpy.describe


@once_per_type
def is_nested(kind: type) -> bool:
    """Whether it is a list, or like one: its items may be anything."""
    is_flat = issubclass(kind, str | bytes | bytearray | memoryview | range) or kind in _FORMS
    return issubclass(kind, Sequence) and not is_flat and not hasattr(kind, "__array__")


def _from_codes(coded: Coded, name: str) -> Column:
    known = read(coded.categories, name).decoded()
    codes, categories = coded.codes, known.values
    if (gaps := known.gaps()).any():
        codes = np.append(np.where(gaps, -1, np.cumsum(~gaps) - 1), -1)[codes]
        categories = categories[~gaps]
    missing = codes < 0 if codes.min(initial=0) < 0 else None
    return Column(codes, missing, categories, coded.ordered, known.unit, known.zoned)


def _from_lists(lists: Lists, name: str, unify: Unify) -> Column:
    """A batch, with a vector to each list."""
    lengths = lists.lengths
    rows = np.flatnonzero(lengths >= 0)
    width = int(lengths[rows[0]]) if rows.size else lists.width
    if (others := rows[lengths[rows] != width]).size:
        sizes = f"row {rows[0]} has {width} entries, and row {others[0]} has {lengths[others[0]]}"
        raise ValueError(f"{name} {RAGGED} ({sizes})")
    batch = read(lists.entries, name, unify).rearranged(
        lambda x: x[: rows.size * width].reshape(rows.size, width, *x.shape[1:])
    )
    if rows.size == lengths.size:
        return batch
    missing = np.ones((lengths.size, *batch.values.shape[1:]), bool)
    missing[rows] = False if batch.missing is None else batch.missing
    return batch._replace(values=spread(batch.values, lengths < 0), missing=missing)


def _from_table(table: Table, name: str, unify: Unify) -> Column:
    if (matrix := table.matrix()) is not None:
        return Column(matrix)
    names = [f"column {key!r} of {name}" for key in table.names]
    parts = [read(x, own, unify) for x, own in zip(table.columns(), names, strict=True)]
    if not parts:
        raise ValueError(f"{name} has no columns")
    if len(parts) == 1 and parts[0].values.ndim > 1:  # a table of one column of lists is that batch
        return parts[0]
    return _stacked(parts, names, name, unify, 1)


def _from_list(items: Any, name: str, unify: Unify) -> Column:
    depth, kinds = _innermost(items)
    if depth == _DEEPEST:
        raise ValueError(f"{name} {RAGGED}")
    if kinds and all(map(_is_native, kinds)):
        array = numpy.as_any_array(items, name)
        are_mixed = len(kinds) > 1 or (kinds == {int} and array.dtype.kind == "f")
        if array.dtype.kind in "biuf" and not (are_mixed and _may_be_rounded(array)):
            return Column(array)
    if all(isinstance(kind, type) and objects.is_single(kind) for kind in kinds):
        array = np.array(items, object) if depth else objects.as_objects(items)
        if array.ndim != depth + 1:
            raise ValueError(f"{name} {RAGGED}")
        return objects.column(array, name, None if depth else items, kinds)
    labels.check_alike(items, name)
    return _stacked([read(x, name, unify) for x in items], [name] * len(items), name, unify, 0)


def _innermost(items: Any) -> tuple[int, set[Any]]:
    """The first depth that is not all lists, and the types there; or the dtypes, of ndarrays."""

    def at(depth: int) -> Any:
        return chain.from_iterable(at(depth - 1)) if depth else items

    for depth in range(_DEEPEST):
        kinds: set[Any] = set(map(type, at(depth)))
        if not kinds or not all(map(is_nested, kinds)):
            return depth, {x.dtype for x in at(depth)} if kinds == {np.ndarray} else kinds
    return _DEEPEST, set()


@once_per_type
def _is_native(kind: Any) -> bool:
    """Whether NumPy reads objects of this type, or arrays of this dtype, as numbers."""
    if isinstance(kind, np.dtype):
        return kind.kind in "biuf"
    return issubclass(kind, int | float | np.generic) and is_real_type(kind)


def _may_be_rounded(mixture: Array) -> bool:
    return mixture.dtype.kind == "f" and may_round(mixture)


def _stacked(parts: list[Column], names: list[str], name: str, unify: Unify, axis: int) -> Column:
    """Among lists, a single missing entry stands for a whole list of them."""
    shape = max((part.values.shape for part in parts), key=len)
    for k, part in enumerate(parts):
        if part.values.shape != shape:
            if part.values.ndim or not part.gaps():
                raise ValueError(f"{name} {RAGGED}")
            parts[k] = Column(np.full(shape, np.nan))
    return _joined(parts, names, name, unify, _stack_along(axis), axis - len(shape) - 1)


def _stack_along(axis: int) -> Callable[[list[Array]], Array]:
    """Each part stays in one piece, which is the quickest to copy."""
    return lambda arrays: np.stack(arrays).swapaxes(0, axis)


def _joined(
    parts: list[Column],
    names: list[str],
    name: str,
    unify: Unify,
    join: Callable[[list[Array]], Array],
    axis: int | None,
) -> Column:
    """One column of several parts. A part in which all is missing agrees with any other."""
    if not all(_are_alike(part, parts[0]) and part.unit is None for part in parts):
        blanks = [bool(part.gaps().all()) for part in parts]
        full = [k for k, is_blank in enumerate(blanks) if not is_blank] or [0]
        unit = units.common([parts[k].unit for k in full], name)
        if not all(_are_alike(parts[k], parts[full[0]]) for k in full):
            for k in full:
                parts[k] = unify(parts[k], names[k], axis)
            zones = {parts[k].zoned for k in full if parts[k].values.dtype.kind in "mM"}
            times.warn_if_mixed(zones, name)
        model = parts[full[0]]._replace(unit=unit, zoned=any(parts[k].zoned for k in full))
        parts = [
            _blank_like(model, x) if is_blank else x
            for x, is_blank in zip(parts, blanks, strict=True)
        ]
    else:
        model = parts[0]

    values, missing = join(_in_one_dtype([part.values for part in parts], name)), None
    if values.dtype == object or any(part.missing is not None for part in parts):
        missing = join([part.gaps() for part in parts])
    ways = [part.missing_as for part in parts if part.missing_as != "null"]
    return model._replace(values=values, missing=missing, missing_as=ways[0] if ways else "null")


def _are_alike(a: Column, b: Column) -> bool:
    if (a.ordered, a.zoned) != (b.ordered, b.zoned):
        return False
    if a.categories is None or b.categories is None:
        return a.categories is b.categories and a.values.dtype.kind == b.values.dtype.kind
    return a.categories.dtype.kind == b.categories.dtype.kind and np.array_equal(
        a.categories, b.categories
    )


def _blank_like(model: Column, part: Column) -> Column:
    shape = part.values.shape
    values, missing = np.zeros(shape, model.values.dtype), np.ones(shape, bool)
    return model._replace(values=values, missing=missing, missing_as=part.missing_as)


def _in_one_dtype(arrays: list[Array], name: str) -> list[Array]:
    """Ready for NumPy to join, with nothing rounded. That may take Python objects."""
    if len(dtypes := {x.dtype for x in arrays}) == 1:
        return arrays
    kinds = {dtype.kind for dtype in dtypes}
    if kinds in ({"m"}, {"M"}):
        times.check_range(arrays, name)
        return arrays
    if kinds <= {*"biuf"} and (
        np.result_type(*dtypes).kind != "f"
        or not any(may_round(x) for x in arrays if x.dtype.kind in "iu")
    ):
        return arrays
    return [  # `astype(object)` would turn fine times into integers
        objects.as_objects([*x.flat]).reshape(x.shape) if x.dtype.kind in "mM" else x.astype(object)
        for x in arrays
    ]
