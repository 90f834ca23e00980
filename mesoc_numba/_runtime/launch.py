"""A kernel, made ready for arrays that lie in one way."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .._simd.memory import Memory, Rows
from .._simd.target import JIT, WIDTH
from . import entry, prange, threads
from .compile import address_of
from .jobs import Kernel, fields, pack
from .staging import copier
from .walk import LINE, Operand, Route, Stage, Walk, stage

PIECE = 1 << 14  # entries of each array that are staged at a time, to stay in the second cache
_CHUNK_COST = 1 << 16  # of the rows that a thread claims at a time
_GRAIN = 16  # rows; whole tiles, and whole cache lines of an array that lies by columns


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
    """Call it on arrays that have these forms, to run the kernel and get its flags."""

    def __init__(
        self,
        kernel: Kernel,
        job: Callable[..., Any],
        sizes: tuple[int, ...],
        forms: Sequence[Form],
        cost: int,
        work: int,
    ) -> None:
        self._rows, self._cost = math.prod(sizes), max(cost, 1)
        rows = [_as_the_kernel_sees(form) for form in forms]
        self._job = job(*rows)  # holds the tables that the route points into
        staged = [form for form in forms if form.staged]
        self._piece = _piece(max(form.n for form in staged)) if staged else self._rows
        self.call: Callable[..., int] = self._call
        if not JIT:
            self.call = lambda *arrays: _interpret(kernel, job, sizes, forms, work, arrays)
            return

        places = {id(field): k for k, field in enumerate(fields(self._job))}
        self._tables = [np.array(x, np.int64) for x in (sizes, *(f.strides for f in forms))]
        operands, buffers = [], 0
        for form, seen, strides in zip(forms, rows, self._tables[1:], strict=True):
            pace = seen.stride * form.wanted.itemsize
            operand = Operand(places[id(seen.data)], strides, pace, form.is_output, buffers)
            operands.append(_staged(operand, form) if form.staged else operand)
            if form.staged:
                buffers += LINE * -(-min(self._piece, self._rows) * pace // (8 * LINE))
        words, table = pack(self._job), pack(operands)
        self._tables += words, table
        route = Route(
            kernel=address_of(kernel, self._job),
            job=words,
            words=len(words),
            operands=table,
            arrays=len(forms),
            sizes=self._tables[0],
            rows=self._rows,
            even=self._rows if len(staged) == len(forms) else sizes[0],
            piece=self._piece,
            buffers=buffers,
            stage=address_of(stage, Stage(Walk(), False)) if staged else 0,
        )
        self._enter = entry.bind(pack(route))
        self._room = buffers + work + 2 * LINE  # to align it, and keep threads' cache lines apart
        if self._room <= entry.STACK_WORK and not threads.may_pay(self._rows * self._cost):
            self.call = self._enter

    def _call(self, *arrays: Memory) -> int:
        with threads.reserve(self._rows, self._cost) as count:
            if count == 1:
                return self._enter(*arrays, np.empty(self._room))
            chunk = max(1, min(_CHUNK_COST // self._cost, self._rows // (8 * count)))
            if self._rows >= 2 * count * _GRAIN:
                chunk = max(_GRAIN, chunk - chunk % _GRAIN)
            team = prange.team(count, chunk, self._room)
            return self._enter(*arrays, np.empty(count * self._room), team)


def _as_the_kernel_sees(form: Form) -> Rows:
    data, size = np.empty(0, form.wanted), form.wanted.itemsize
    if form.staged or not JIT:
        return Rows(data, form.n, 1)
    return Rows(data, form.strides[0] // size, form.step // size)


def _piece(n: int) -> int:
    return max(PIECE // n // _GRAIN * _GRAIN, min(_GRAIN, _GRAIN * PIECE // n), 1)


def _staged(operand: Operand, form: Form) -> Operand:
    columns = form.strides[0] == form.dtype.itemsize and form.n >= WIDTH
    kernel, job = copier(form.dtype, form.wanted, form.is_output, columns)
    values = 0 if job.values is None else job.values.ctypes.data
    return operand._replace(
        copier=address_of(kernel, job), step=form.step, swapped=job.swapped, n=form.n, values=values
    )


def _interpret(
    kernel: Kernel,
    job: Callable[..., Any],
    sizes: tuple[int, ...],
    forms: Sequence[Form],
    work: int,
    arrays: Sequence[Memory],
) -> int:
    """With the JIT off there are no addresses, so NumPy stages every array."""
    views = [
        as_strided(array, (*sizes, form.n), (*form.strides, form.step))
        for array, form in zip(arrays, forms, strict=True)
    ]
    flags, total, piece = 0, math.prod(sizes), _piece(max(form.n for form in forms))
    with np.errstate(all="ignore"):
        for start in range(0, total, piece):
            index = np.unravel_index(np.arange(start, min(start + piece, total)), sizes)
            buffers = [x[index].astype(f.wanted, "C") for x, f in zip(views, forms, strict=True)]
            rows = [Rows(buffer.ravel(), buffer.shape[1], 1) for buffer in buffers]
            flags |= kernel(job(*rows), 0, len(index[0]), np.empty(work))
            for view, form, buffer in zip(views, forms, buffers, strict=True):
                if form.is_output:
                    view[index] = buffer
    return flags
