"""A plan is all that is known of a call before its data. It holds no array of the caller's."""

import math
from collections.abc import Callable, Sequence
from operator import itemgetter, methodcaller
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .._runtime import probe, threads
from .._runtime.launch import Form, Launch
from .._runtime.operation import FLOAT64, REFUSED, Operation, Split, Window
from .._simd.target import JIT
from . import faults, layout
from .inputs import Array


def _all_finite(inputs: dict[str, Array], check_finite: bool) -> None:
    if check_finite:
        batch = layout.batch_shape(**inputs)
        faults.check_finite(**{name: layout.broadcast(x, batch) for name, x in inputs.items()})


class Call(NamedTuple):
    """What a public function's arguments come to."""

    operation: Operation
    inputs: dict[str, Array]  # views that start where the arguments do, with the vector axis last
    # Raises for whatever in the inputs the kernel would refuse, given `check_finite`.
    explain: Callable[[dict[str, Array], bool], None] = _all_finite
    screened: bool = True  # whether inputs that are finite, with ordinary weights, are all good


class Plan:
    """`launch(*inputs, *outputs)` runs the call on arrays that lie as these did."""

    def __init__(self, call: Call, axis: int, out: Array | None) -> None:
        operation, batch = call.operation, layout.batch_shape(**call.inputs)
        inputs = [layout.broadcast(x, batch) for x in call.inputs.values()]
        axis %= len(batch) + 1
        order = (*range(axis), len(batch), *range(axis, len(batch)))  # puts the vector axis back

        # How to make the results, with their vector axis last, and how to hand each one over.
        self.outputs = [
            (batch if x.n is None else (*batch, x.n), x.dtype) for x in operation.outputs
        ]
        self.shape = self.outputs[0][0] if len(self.outputs) == 1 else None
        self.dtype = self.outputs[0][1] if self.outputs else None
        self.present: Callable[[Array], Any] | None = None
        if out is not None:
            layout.check_out(out, tuple(self.outputs[0][0][k] for k in order), self.outputs[0][1])
            outputs = [layout.vectors(out, "out", axis)]
        else:
            outputs = [_like_new(batch, x.n, x.dtype) for x in operation.outputs]
            numbers = [x.n is None for x in operation.outputs]
            if any(numbers) and not batch:
                self.present = itemgetter(())
            elif not any(numbers) and axis < len(batch):
                self.present = methodcaller("transpose", order)

        self.lies_as_out = [
            out is not None and (x.strides, x.itemsize) == (outputs[0].strides, out.itemsize)
            for x in inputs
        ]
        self.screens: list[Plan] = []  # for each input, made when `out` first overlaps one

        self._keep: list[Launch] = []
        self.launch: Callable[..., int] = self._prepare(operation, inputs, outputs)

    def _prepare(
        self, operation: Operation, inputs: list[Array], outputs: list[Array]
    ) -> Callable[..., int]:
        if not all(x.size for x in inputs):
            return _nothing(len(inputs), [x.blank for x in operation.outputs])
        if JIT:
            probe.check()
        arrays = inputs + outputs
        if operation.windows:
            launches = [self._prepare(operation._replace(windows=()), inputs, outputs)]
            for window in operation.windows:
                cut, count = _within(window, arrays), len(window.operation.inputs)
                launches.append(self._prepare(window.operation, cut[:count], cut[count:]))
            return _in_turn(launches, operation.windows, arrays)
        dtypes = [*operation.inputs, *(x.written or x.dtype for x in operation.outputs)]
        rows = math.prod(arrays[0].shape[:-1])
        if operation.split and threads.most() > 1 and rows < 2 * threads.most():
            return _shared_rows(operation, operation.split, arrays, dtypes, len(inputs))
        sizes, forms = layout.forms(arrays, dtypes, len(inputs), operation.strided)
        launch = Launch(
            operation.kernel, operation.job, sizes, forms, operation.cost, operation.work
        )
        self._keep.append(launch)
        return launch.call


def _like_new(batch: tuple[int, ...], n: int | None, dtype: np.dtype) -> Array:
    """An array that lies as a new one would, but has no memory behind it."""
    shape = (*batch, 1 if n is None else n)
    strides = [dtype.itemsize * math.prod(shape[k + 1 :]) for k in range(len(shape))]
    return as_strided(np.empty(1, dtype), shape, strides)


def _nothing(inputs: int, blanks: Sequence[int]) -> Callable[..., int]:
    def launch(*arrays: Array) -> int:
        for output, blank in zip(arrays[inputs:], blanks, strict=True):
            output.fill(blank)
        return REFUSED  # no kernel has seen the inputs, so they are still to be checked

    return launch


def _within(window: Window, arrays: Sequence[Array]) -> list[Array]:
    return [arrays[k][..., window.begin : window.end] for k in window.arrays]


def _in_turn(
    launches: Sequence[Callable[..., int]], windows: Sequence[Window], arrays: Sequence[Array]
) -> Callable[..., int]:
    """The first launch takes the whole rows, and each other a window."""
    views = [(x.shape, x.strides) for x in arrays]

    def launch(*given: Array) -> int:
        flags = launches[0](*given)
        batches = [as_strided(x, *view) for x, view in zip(given, views, strict=True)]
        for window, own in zip(windows, launches[1:], strict=True):
            flags |= own(*_within(window, batches))
        return flags

    return launch


def _shared_rows(
    operation: Operation,
    split: Split,
    arrays: Sequence[Array],
    dtypes: Sequence[np.dtype],
    inputs: int,
) -> Callable[..., int]:
    """Take a few long rows in turn, each on all threads. A row that needs staging is copied."""
    pairs = zip(arrays, dtypes, strict=True)
    direct = [layout.is_direct(x, dtype, split.strided) for x, dtype in pairs]
    views = [(x.shape, x.strides) for x in arrays]
    scratch = [split.shared] if split.shared else []
    forms = [
        Form(
            dtype,
            (0,),
            x.shape[-1],
            x.strides[-1] if as_is else dtype.itemsize,
            dtype,
            k >= inputs,
            False,
        )
        for k, (x, dtype, as_is) in enumerate(zip(arrays, dtypes, direct, strict=True))
    ]
    forms += [Form(FLOAT64, (0,), n, FLOAT64.itemsize, FLOAT64, True, False) for n in scratch]
    steps = [
        Launch(kernel, job, (parts,), forms, operation.cost // parts, split.work)
        for kernel, job, parts in split.steps
    ]

    def launch(*given: Array) -> int:
        flags, shared = 0, [np.empty(n) for n in scratch]
        batches = [as_strided(x, *view) for x, view in zip(given, views, strict=True)]
        for index in np.ndindex(views[0][0][:-1]):
            rows = [batch[index] for batch in batches]
            taken = [
                row if as_is else row.astype(dtype) if k < inputs else np.empty(len(row), dtype)
                for k, (row, as_is, dtype) in enumerate(zip(rows, direct, dtypes, strict=True))
            ]
            for step in steps:
                flags |= step.call(*taken, *shared)
            for row, copy in zip(rows[inputs:], taken[inputs:], strict=True):
                if copy is not row:
                    row[...] = copy
        return flags

    return launch
