"""A plan is all that is known of a call before its data. It holds no array of the caller's."""

from collections.abc import Callable, Sequence
from operator import itemgetter, methodcaller
from typing import Any

import numpy as np

from .._inputs import shapes
from .._inputs.arrays import Array
from .._runtime.launch import Launch
from .._runtime.operation import REFUSED, Operation
from .._simd import JIT
from . import layout


class Plan:
    """`launch(*inputs, *outputs)` runs the call on arrays that lie as these did."""

    def __init__(
        self, operation: Operation, views: dict[str, Array], axis: int, out: Array | None
    ) -> None:
        batch = shapes.batch_shape(**views)
        inputs = [layout.as_numbers(shapes.broadcast(x, batch)) for x in views.values()]
        axis = int(axis) % (len(batch) + 1)  # NumPy 1 would make a float of a uint64 here
        order = (*range(axis), len(batch), *range(axis, len(batch)))  # puts the vector axis back

        # How to make the results, with their vector axis last, and how to hand each one over.
        self.outputs = [
            (batch if x.n is None else (*batch, x.n), x.dtype) for x in operation.outputs
        ]
        self.shape = self.outputs[0][0] if len(self.outputs) == 1 else None
        self.dtype = self.outputs[0][1] if self.outputs else None
        self.present: Callable[[Array], Any] | None = None
        if out is not None:
            shapes.check_out(out, tuple(self.outputs[0][0][k] for k in order), self.outputs[0][1])
            outputs = [shapes.vectors(out, "out", axis)]
        else:
            outputs = [_like_new(batch, x.n, x.dtype) for x in operation.outputs]
            numbers = [x.n is None for x in operation.outputs]
            if any(numbers) and not batch:
                self.present = itemgetter(())
            elif not any(numbers) and axis < len(batch):
                self.present = methodcaller("transpose", order)

        self.has_layout_of_out = [
            out is not None and (x.strides, x.itemsize) == (outputs[0].strides, out.itemsize)
            for x in inputs
        ]
        self.screens: list[Plan] = []  # for each input, made when `out` first overlaps one

        self.lengths = operation.lengths if JIT else range(0)
        self.launch: Callable[..., int]
        if not all(x.size for x in inputs):
            self.launch = _nothing(len(inputs), [x.blank for x in operation.outputs])
            return
        dtypes = [*operation.inputs, *[x.written or x.dtype for x in operation.outputs]]
        sizes, forms = layout.forms(inputs + outputs, dtypes, len(inputs), operation.strided)
        if any(form.staged for form in forms):
            self.lengths = range(0)
        self._launch = Launch(operation, sizes, forms)
        self.launch = self._launch.call

    def for_length(self, n: int) -> "Plan":
        """This plan for one vector, with another of its `lengths`. That is far quicker to make."""
        plan = object.__new__(Plan)
        vars(plan).update(vars(self), shape=(n,), screens=[], launch=self._launch.for_length(n))
        return plan


def _like_new(batch: tuple[int, ...], n: int | None, dtype: np.dtype) -> Array:
    """An array that lies as a new one would. None of its memory is touched."""
    return np.empty((*batch, 1 if n is None else n), dtype)


def _nothing(inputs: int, blanks: Sequence[int]) -> Callable[..., int]:
    def launch(*arrays: Array) -> int:
        for output, blank in zip(arrays[inputs:], blanks, strict=True):
            output.fill(blank)
        return REFUSED  # no kernel has seen the inputs, so they are still to be checked

    return launch
