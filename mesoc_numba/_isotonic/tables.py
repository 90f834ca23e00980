"""Fits with `by`: bring each label's entries together, fit those as groups, and put them back."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from .._calls.arguments import call_now_or_lazily
from .._calls.request import OperationAndInputs, planner
from .._calls.route import run
from .._inputs import labels, shapes
from .._inputs.column import Array, Column
from .._inputs.errors import BadVectorError, first_place
from .._runtime.chunks import VERY_LONG
from .columns import by as by_columns
from .columns.by import LabelColumn
from .faults import check_fit
from .fit import copy_out, fit_arrays, reader
from .groups.gathering import MOVED_SIZES, counting, moving
from .groups.numbering import numbering
from .options import FitOptions


class Numbered(NamedTuple):
    numbers: Array  # of each entry's label. Where that is missing, it is the count of the labels
    labels: tuple[Array, ...]  # for each column, in the order of their numbers


class Grouping(NamedTuple):
    """Where the entries go, for each label's to lie together. Those with no label come last."""

    places: Array
    offsets: Array
    labels: tuple[Array, ...]

    def together(self, x: Array) -> Array:
        if x.shape[-1] != len(self.places):
            raise ValueError(
                f"by has {len(self.places)} labels, but the vectors have {x.shape[-1]} entries"
            )
        return self._moved(x, back=False)[..., : self.offsets[-1]]

    def back(self, fit: Array) -> Array:
        if skipped := len(self.places) - fit.shape[-1]:
            fit = np.concatenate([fit, np.full((*fit.shape[:-1], skipped), np.nan, fit.dtype)], -1)
        return self._moved(fit, back=True)

    def _moved(self, x: Array, back: bool) -> Array:
        """A kernel moves large arrays of the usual sizes of entry, so that threads can share it."""
        moved: Array
        if x.size >= VERY_LONG and x.itemsize in MOVED_SIZES and not x.dtype.hasobject:
            words = x.view(f"i{x.itemsize}")
            moved = run(_moving, (back,), -1, False, None, words, self.places).view(x.dtype)
        elif back:
            moved = x.take(self.places, -1)
        else:
            moved = np.empty(x.shape, x.dtype)
            moved[(..., self.places) if x.ndim > 1 else self.places] = x
        return moved

    @contextmanager
    def naming_faults(self, inputs: dict[str, Array], options: FitOptions) -> Iterator[None]:
        """An error in these inputs, which lie together, names its entry as the caller knows it."""
        try:
            yield
        except BadVectorError as error:
            inputs = inputs | {"offsets": self.offsets}
            try:
                check_fit(inputs, options, self._place)
            except BadVectorError as named:
                error.args = named.args
                error.argument, error.index = named.argument, named.index
            raise

    def _place(self, place: int) -> str:
        group = int(np.searchsorted(self.offsets, place, "right")) - 1
        entry = (self.places == place).argmax()
        return f"entry {entry}, whose label is {by_columns.text_of(self.labels, group)}"


def fit(inputs: dict[str, Any], by: Any, options: FitOptions, axis: Any, out: Any) -> Any:
    grouping = grouping_of(by_columns.read_columns(by, "by"), inputs, options.skipna, axis)
    function = partial(_fit_arrays, tuple(inputs), grouping, options)
    return call_now_or_lazily(function, inputs, axis, out, reader(inputs, options.skipna, axis))


def _fit_arrays(
    names: tuple[str, ...],
    grouping: Grouping,
    options: FitOptions,
    *arrays: Array,
    axis: Any,
    out: Array | None,
) -> Array:
    inputs = shapes.columns_as_vectors(dict(zip(names, arrays, strict=True)), axis)
    _, position, _ = shapes.joint_shape({k: x.shape for k, x in inputs.items()}, axis)
    moved = {name: grouping.together(x) for name, x in shapes.together(inputs, axis).items()}
    with grouping.naming_faults(moved, options):
        fits = fit_arrays(names, grouping.offsets, options, *moved.values(), axis=-1, out=None)
    result = np.moveaxis(grouping.back(fits), -1, position)
    return copy_out(result, inputs, out)


def grouping_of(by: list[LabelColumn], inputs: dict[str, Any], skipna: bool, axis: Any) -> Grouping:
    """`inputs` are the other arguments, with which the labels must line up."""
    for given in by:
        labels.check_along(given.source, "by", inputs, axis)
    columns = [*map(_as_vector, by)]
    if len(lengths := {len(column.values) for column in columns}) != 1:
        raise ValueError(f"by must have columns of one length, not of {sorted(lengths)}")
    numbers, distinct = numbered(columns, "by", skipna)
    places, offsets = run(_counting, (len(distinct[0]) + 1,), -1, False, None, numbers)
    return Grouping(places, offsets[:-1], distinct)


def _as_vector(given: LabelColumn) -> Column:
    shape = given.column.values.shape
    if not shape:
        raise TypeError(
            f"by must be a label for each entry, such as a table's column, not {given.source!r}"
        )
    if shape[1:] not in ((), (1,)):
        raise ValueError(f"by must be a vector, or a tuple of vectors, not of shape {shape}")
    return given.column.rearranged(lambda x: x.reshape(-1))


def numbered(columns: Sequence[Column], name: str, skipna: bool) -> Numbered:
    """Number the labels of columns that have one shape, in the order that they first appear."""
    marks: list[Any] = [column.missing for column in columns]
    missing, present = reduce(np.logical_or, marks), None
    if missing.any():
        if not skipna:
            raise ValueError(
                f"{name} is missing at {first_place(missing)}; "
                "a label may be missing only with skipna=True"
            )
        present = np.flatnonzero(~missing)

    kept = slice(None) if present is None else present
    keys = [by_columns.keys_of(column).reshape(-1)[kept] for column in columns]
    numbers, firsts = _number(keys[0])
    for own, own_firsts in map(_number, keys[1:]):
        numbers, firsts = _number(numbers * len(own_firsts) + own)

    if present is not None:
        numbers, own, firsts = np.full(missing.size, len(firsts)), numbers, present[firsts]
        numbers[present] = own
    distinct = tuple(by_columns.labels_at(column, firsts) for column in columns)
    return Numbered(numbers.reshape(missing.shape), distinct)


def _number(keys: Array) -> tuple[Array, Array]:
    """Each key's number, and the first entry that has each number."""
    numbers, firsts, count = run(_numbering, (), -1, False, None, keys)
    return numbers, firsts[: count[0]]


@planner("by", reals=False)
def _numbering(keys: Array, axis: int) -> OperationAndInputs:
    return numbering(len(keys)), {"by": keys}


@planner("by", reals=False)
def _counting(numbers: Array, axis: int, count: int) -> OperationAndInputs:
    return counting(len(numbers), count), {"by": numbers}


@planner("y", "by", reals=False)
def _moving(x: Array, places: Array, axis: int, back: bool) -> OperationAndInputs:
    return moving(len(places), x.dtype, back), {"y": x, "by": places}
