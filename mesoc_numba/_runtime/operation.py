"""What an operation is: a kernel, its inputs and its outputs. Nothing here knows of arrays.

A kernel is a serial function `kernel(job, start, stop, work)`. It does rows `start` to `stop` of
its job, with `work` for scratch, and returns flags. It never raises, because an exception inside
`prange` can be lost.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .jobs import Kernel

REFUSED = 1  # some row's input is bad. That row's result is NaN
PARTLY = 2  # or only some of it is
FAILED = 4  # a kernel that some row needs could not be compiled
OUT_OF_MEMORY = 8  # scratch that grows with the data could not be allocated

FLOAT32, FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)


class Output(NamedTuple):
    dtype: np.dtype
    n: int | None  # the length of a vector; None for one number
    written: np.dtype | None = None  # the dtype that the kernel writes, if it is another
    blank: int = 0  # the number for a vector of no entries


class Phases(NamedTuple):
    """How threads share the work on one long row; see `phases`."""

    kernels: tuple[Kernel, ...]  # one for each kind of phase. A row begins with the first
    job: Callable[..., Any]  # as `Operation.job`
    tasks: int = 1  # in the first phase
    room: int = 0  # float64 of scratch for each row
    work: int = 0  # and for each thread


class Operation(NamedTuple):
    kernel: Kernel
    job: Callable[..., Any]  # makes the job, from the Rows of each input and then of each output
    inputs: tuple[np.dtype, ...]  # the dtypes that the kernel reads
    outputs: tuple[Output, ...]
    cost: int  # of a row, in entries projected; each is about a nanosecond
    work: int = 0  # float64 of scratch for each thread
    strided: bool = True  # whether the kernel takes rows whose step is not 1
    phases: Phases | None = None  # what to run instead if the rows are too few for the threads
    # The lengths of a single vector for which a plan of this operation can be used again. Only the
    # first two words of the job, `Spec.n` and `Spec.p`, are then changed.
    lengths: range = range(0)
    together: int = 1  # rows that a thread should claim at a time, however much each costs
    # The most that a row could cost, if the kernel iterates. Its `job` then takes a budget after
    # the outputs, through which Ctrl-C can stop it; see `interrupt`.
    worst_cost: int = 0
