"""A kernel, made ready for arrays that lie in one way."""

import math
import struct
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from .._simd import JIT, WIDTH, Rows, simd
from .._simd.memory import LINE
from . import entry, interrupt, threads
from .accelerators import is_on
from .compile import address_of
from .jobs import Variant, flatten, pack
from .lazy import variants_behind
from .operation import Operation, Phases
from .phases import FewRows, few_rows, run_rows
from .staging import copier, copiers, dtypes_read_as
from .team import LOOP, new_team
from .walk import HEADER_WORDS, MOST_WORDS, STAGE, WALK, Header, Placement

STAGED_ENTRIES = 1 << 14  # of each array at a time, so that they stay in the second cache
_CLAIM_COST = 1 << 16  # of the rows that a thread claims at a time
_GRAIN = 16  # rows; whole tiles, and whole cache lines of an array that lies by columns
_INT64 = np.dtype(np.int64)


class Form(NamedTuple):
    """How an array lies, and how the kernel takes it. Strides are in bytes."""

    dtype: np.dtype
    strides: tuple[int, ...]  # for each axis of the batch, from the innermost
    n: int
    step: int
    wanted: np.dtype
    is_output: bool
    staged: bool


class Launch:
    """`call(*arrays)` runs an operation on arrays that have these forms, and gives its flags."""

    def __init__(self, operation: Operation, sizes: tuple[int, ...], forms: Sequence[Form]) -> None:
        self._rows, self._budget_place = math.prod(sizes), len(forms)
        if operation.phases and threads.are_few(self._rows) and is_on("phases"):
            operation = _in_phases(operation, operation.phases)
        self._operation = operation = _without_idle_budget(operation, self._rows)
        self.call: Callable[..., int]
        if not JIT:
            self.call = lambda *arrays: _interpret(operation, sizes, forms, arrays)
            return
        if _takes_words(operation):
            forms = [*forms, Form(_INT64, (0,) * len(sizes), 1, 8, _INT64, False, False)]
        self._words, buffers = self._lay_out(sizes, forms)
        self._work = buffers + operation.work + LINE  # `walk` aligns it
        self.call = self._bind(self._words)

    def for_length(self, n: int) -> Callable[..., int]:
        """The call for one vector whose length is another of the operation's `lengths`."""
        job = 8 * HEADER_WORDS
        return self._bind(self._words[:job] + struct.pack("qq", n, n) + self._words[job + 16 :])

    def _lay_out(self, sizes: tuple[int, ...], forms: Sequence[Form]) -> tuple[bytes, int]:
        """The words that `walk` reads, and the float64 of scratch that staging takes."""
        rows = [_as_the_kernel_sees(form) for form in forms]
        job = self._operation.job(*rows)
        self._fields: list[Any] = []  # among them the tables that the words point into
        flatten(job, self._fields)
        if len(self._fields) > MOST_WORDS or len(forms) + 2 > entry.MOST_ARRAYS:
            raise ValueError(f"too large a job: {len(self._fields)} words, {len(forms)} arrays")

        staged = [form.n for form in forms if form.staged]
        staged_rows = _rows_to_stage(max(staged)) if staged else self._rows
        # A job may hold a view of an array's placeholder, as another dtype.
        places = [id(x if getattr(x, "base", None) is None else x.base) for x in self._fields]
        layout, buffers = [*sizes], 0
        for form, seen in zip(forms, rows, strict=True):
            row_stride_bytes = seen.stride * form.wanted.itemsize
            placement = Placement(
                places.index(id(seen.data)), row_stride_bytes, form.is_output, buffers
            )
            if form.staged:
                placement = _staged(placement, form)
                buffers += LINE * -(-min(staged_rows, self._rows) * row_stride_bytes // (8 * LINE))
            layout += placement + form.strides
        header = Header(
            kernel=address_of(_variant(self._operation, job)),
            words=len(self._fields),
            arrays=len(forms),
            axes=len(sizes),
            rows=self._rows,
            rows_per_segment=self._rows
            if all(x.staged or not any(x.strides) for x in forms)
            else sizes[0],
            staged_rows=staged_rows,
            buffers=buffers,
            stage=address_of(STAGE) if staged else 0,
        )
        return _integers(header) + pack(self._fields) + _integers(layout), buffers

    def _bind(self, words: bytes) -> Callable[..., int]:
        enter, work = entry.bind(words), self._work
        if self._operation.worst_cost:
            cost = self._rows * self._operation.cost
            enter = partial(interrupt.run_interruptibly, enter, self._budget_place, cost)
        if self._operation.kernel is run_rows and self._operation.phases:
            return partial(self._share_each_row, enter, self._operation.phases.work)
        if threads.may_pay(self._rows, self._operation.cost):
            return partial(self._share_the_rows, enter)
        return enter if work <= entry.STACK_WORK else lambda *arrays: enter(*arrays, np.empty(work))

    def _share_the_rows(self, enter: Callable[..., int], *arrays: NDArray[Any]) -> int:
        cost = self._operation.cost
        with threads.reserve(self._rows, cost) as count:
            if count == 1:
                return enter(*arrays, np.empty(self._work))
            chunk = max(1, min(_CLAIM_COST // cost, self._rows // (8 * count)))
            chunk = max(chunk, min(self._operation.together, -(-self._rows // count)))
            if self._rows >= 2 * count * _GRAIN:
                chunk = max(_GRAIN, chunk - chunk % _GRAIN)
            team = new_team(count, chunk, self._work)
            return enter(*arrays, team, team)  # the team brings its own scratch

    def _share_each_row(self, enter: Callable[..., int], work: int, *arrays: NDArray[Any]) -> int:
        with threads.reserve(self._rows * self._operation.cost, 1) as count:
            team = new_team(count, 1, work)
            return enter(*arrays, team, np.empty(self._work))


def variants_of(operation: Operation) -> Iterator[Variant]:
    """All that a launch of the operation may need, on arrays of any size and layout."""
    yield from (entry.ENTER, WALK, STAGE, LOOP)
    written = [output.written or output.dtype for output in operation.outputs]
    for wanted in operation.inputs:
        yield from copiers(dtypes_read_as(wanted), wanted, is_output=False)
    for output, wanted in zip(operation.outputs, written, strict=True):
        yield from copiers([output.dtype], wanted, is_output=True)
    last = [_INT64] if _takes_words(operation) else []
    dtypes = [*operation.inputs, *written, *last]
    job = operation.job(*[Rows(simd.pointer(np.empty(0, dtype)), 0, 1) for dtype in dtypes])
    yield _variant(operation, job)
    yield from variants_behind(job)
    if operation.phases and operation.kernel is not run_rows and is_on("phases"):
        yield from variants_of(_in_phases(operation, operation.phases))


def _in_phases(operation: Operation, phases: Phases) -> Operation:
    def job(*rows: Rows) -> FewRows:
        return few_rows(phases, phases.job(*rows[:-1]), team=rows[-1].data)

    return operation._replace(kernel=run_rows, job=job, work=0)


def _takes_words(operation: Operation) -> bool:
    """Whether its job takes a team or a budget, after the outputs."""
    return operation.kernel is run_rows or operation.worst_cost > 0


def _variant(operation: Operation, job: Any) -> Variant:
    return Variant(run_rows) if operation.kernel is run_rows else Variant(operation.kernel, job)


def _without_idle_budget(operation: Operation, rows: int) -> Operation:
    """A call needs no budget of its own if it cannot be long, or if Python itself runs it."""
    if not operation.worst_cost or (JIT and rows * operation.worst_cost > interrupt.SMALL_BUDGET):
        return operation
    return operation._replace(job=lambda *x: operation.job(*x, interrupt.NO_LIMIT), worst_cost=0)


def _integers(values: Sequence[int]) -> bytes:
    return struct.pack(f"{len(values)}q", *values)


def _as_the_kernel_sees(form: Form) -> Rows:
    data, size = simd.pointer(np.empty(0, form.wanted)), form.wanted.itemsize
    if form.staged or not JIT:
        return Rows(data, form.n, 1)
    return Rows(data, form.strides[0] // size, form.step // size)


def _rows_to_stage(n: int) -> int:
    return max(STAGED_ENTRIES // n // _GRAIN * _GRAIN, min(_GRAIN, _GRAIN * STAGED_ENTRIES // n), 1)


def _staged(placement: Placement, form: Form) -> Placement:
    columns = form.strides[0] == form.dtype.itemsize and form.n >= WIDTH
    variant = copier(form.dtype, form.wanted, form.is_output, columns)
    job = variant.job
    values = 0 if job.values is None else simd.start_of(job.values)
    return placement._replace(
        copier=address_of(variant), step=form.step, swapped=job.swapped, n=form.n, values=values
    )


def _interpret(
    operation: Operation,
    sizes: tuple[int, ...],
    forms: Sequence[Form],
    arrays: Sequence[NDArray[Any]],
) -> int:
    """With the JIT off there are no addresses, so NumPy stages every array."""
    views = [
        as_strided(array, (*sizes, form.n), (*form.strides, form.step))
        for array, form in zip(arrays, forms, strict=True)
    ]
    flags, total, most = 0, math.prod(sizes), _rows_to_stage(max(form.n for form in forms))
    with np.errstate(all="ignore"):
        for start in range(0, total, most):
            index = np.unravel_index(np.arange(start, min(start + most, total)), sizes)
            buffers = [x[index].astype(f.wanted, "C") for x, f in zip(views, forms, strict=True)]
            rows = [Rows(simd.pointer(buffer.ravel()), buffer.shape[1], 1) for buffer in buffers]
            flags |= operation.kernel(
                operation.job(*rows), 0, len(index[0]), simd.pointer(np.empty(operation.work))
            )
            for view, form, buffer in zip(views, forms, buffers, strict=True):
                if form.is_output:
                    view[index] = buffer
    return flags
