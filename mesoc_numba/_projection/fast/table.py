"""The table of accelerators: which of them takes which rows, and with what kernel.

A row goes to the first line that takes it, and if there is none, to the definition in `plain`.
docs/algorithms.md has the idea of each line, and what it gains.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from ..._runtime import lazy
from ..._runtime.accelerators import is_on
from ..._runtime.chunks import VERY_LONG
from ..._runtime.jobs import NO_WORDS, Kernel, Variant
from ..._runtime.memo import memoized
from ..._simd import Pointer, inline
from ..spec import Spec
from . import entrywise, esoc_newton, float32, largest_means, runs, sieve, single_vector, sweeps
from .job import (
    DEFINITION,
    DEFINITION_ON_THE_HEAP,
    FIRST_ACCELERATOR,
    Epilogue,
    definition_on_the_heap,
    sample_job,
)
from .tile import LONGEST, SHORT_ROW, SHORT_TAIL

# What may be true of the rows of a call, besides their length. A line needs all that it lists.
IN_A_BATCH = 1  # there are enough of them to fill tiles, or they must get the bits of such rows
LEVELS_SUFFICE = 2  # the epilogue does not need to know where blocks end
WEIGHTED = 4
UNWEIGHTED = 8
FLOAT32_PRIMAL = 16  # a projection of float32, with a short tail, onto a cone that is not a dual
UNORDERED = 32  # they are for the extended cone. Only a line that lists this takes them
PROJECTED = 64  # the epilogue is the projection
ONE_ENTRY = 128  # each has one entry, and the epilogue has `entries` for that
ALONE = 256  # they are adjacent float64 from a user's compiled code, and are not IN_A_BATCH
BOTH_TERMS = 512  # both terms of Moreau's decomposition are wanted, so one is always primal

_ANY_LENGTH, _VERY_LONG = range(1, 2**62), range(VERY_LONG, 2**62)


class Accelerator(NamedTuple):
    """A kernel that pools a batch."""

    name: str
    lengths: range  # the values of p that it takes
    needs: int
    kernel: Callable[[Epilogue], Kernel]  # makes its kernel for an epilogue


def _float32_kernel(_: Epilogue) -> Kernel:
    return float32.kernel(slot_for(float32.LONGEST, IN_A_BATCH | LEVELS_SUFFICE | UNWEIGHTED))


@memoized
def _sweeps_kernel(epilogue: Epilogue) -> Kernel:
    return sweeps.kernel(epilogue, runs_slot=slot_for(LONGEST, UNWEIGHTED))


TABLE = (
    Accelerator("entrywise", range(1, 2), ONE_ENTRY, entrywise.kernel),
    Accelerator(
        "single_vector",
        range(1, single_vector.LONGEST + 1),
        ALONE | PROJECTED | UNWEIGHTED,
        lambda _: single_vector.project_alone,
    ),
    Accelerator(
        "single_vector",
        range(1, single_vector.LONGEST_WEIGHTED + 1),
        ALONE | PROJECTED | WEIGHTED,
        lambda _: single_vector.project_alone,
    ),
    Accelerator(
        "float32_lanes",
        range(1, float32.LONGEST + 1),
        IN_A_BATCH | FLOAT32_PRIMAL | UNWEIGHTED,
        _float32_kernel,
    ),
    Accelerator(
        "largest_means",
        range(1, largest_means.LONGEST + 1),
        IN_A_BATCH | LEVELS_SUFFICE | UNWEIGHTED,
        largest_means.kernel,
    ),
    Accelerator(
        "weighted_means",
        range(1, largest_means.LONGEST_WEIGHTED + 1),
        IN_A_BATCH | LEVELS_SUFFICE | WEIGHTED,
        largest_means.kernel,
    ),
    Accelerator("sweeps", range(1, SHORT_ROW + 1), IN_A_BATCH, _sweeps_kernel),
    Accelerator("sweeps", range(1, LONGEST + 1), IN_A_BATCH | UNWEIGHTED, _sweeps_kernel),
    Accelerator(
        "sieve",
        range(sieve.SHORTEST, 2**62),
        UNWEIGHTED,
        partial(runs.kernel, in_chunks=True, sifts=True),
    ),
    Accelerator("runs", _VERY_LONG, 0, partial(runs.kernel, in_chunks=True)),
    Accelerator("runs", range(runs.SHORTEST, VERY_LONG), 0, runs.kernel),
    Accelerator("esoc_newton", _ANY_LENGTH, UNORDERED | UNWEIGHTED, esoc_newton.kernel),
)


# Line k of the table has the slot FIRST_ACCELERATOR + k.
_RULES = tuple((x.lengths.start, x.lengths.stop * is_on(x.name), x.needs) for x in TABLE)
SLOTS = FIRST_ACCELERATOR + len(TABLE)


@inline
def slot_for(p: int, traits: int) -> int:
    """The slot of the first line that takes such rows, or else that of the definition."""
    slot = FIRST_ACCELERATOR
    for shortest, too_long, needs in _RULES:
        if shortest <= p < too_long and traits & (needs | UNORDERED) == needs:
            return slot
        slot += 1
    return DEFINITION


@inline
def slot_of(spec: Spec, traits: int) -> int:
    """The same, from the `traits_of` a call. Some of those hold only for some sets."""
    if spec.n > 1:
        traits &= ~ONE_ENTRY
    if spec.n - spec.p > SHORT_TAIL or (spec.dual and not traits & BOTH_TERMS):
        traits &= ~FLOAT32_PRIMAL
    return slot_for(spec.p, traits if spec.ordered else traits | UNORDERED)


def traits_of(epilogue: Epilogue, **dtypes: np.dtype) -> int:
    """All that the epilogue and the arrays allow. The caller adds IN_A_BATCH or ALONE."""
    if epilogue.tile is None:
        return UNORDERED  # with no other trait, only the definition takes the rows
    traits = 0 if epilogue.needs_blocks else LEVELS_SUFFICE
    if "weights" in dtypes:
        traits |= WEIGHTED
    else:
        traits |= UNWEIGHTED | (ONE_ENTRY if epilogue.entries else 0)
    if epilogue.is_projection:
        traits |= PROJECTED | (FLOAT32_PRIMAL if dtypes["v"].itemsize == 4 else 0)
    return traits | (BOTH_TERMS if "polar" in dtypes else 0)


@inline
def takes_any_step(spec: Spec) -> bool:
    """Whether every kernel for such rows in a batch takes entries that are not adjacent.

    A tile is read through any strides, and so is a row by the definition.
    """
    return spec.ordered and spec.p <= _LONGEST_OF_ANY_STEP and spec.n - spec.p <= SHORT_TAIL


_LONGEST_OF_ANY_STEP = SHORT_ROW if is_on("sweeps") else runs.SHORTEST - 1


@memoized
def lengths_like(octave: int) -> list[range]:
    """The lengths from 2**(octave - 1) up to 2**octave, cut wherever a line starts or stops.

    Vectors whose lengths are in one range take the same kernel and about the same scratch, so they
    can share a plan.
    """
    low, high = 2**octave // 2, 2**octave
    edges = sorted({low, high, *(n for rule in _RULES for n in rule[:2] if low < n < high)})
    return [*starmap(range, pairwise(edges))]


@memoized
def kernel_in(slot: int, epilogue: Epilogue) -> Kernel:
    if slot >= FIRST_ACCELERATOR:
        return TABLE[slot - FIRST_ACCELERATOR].kernel(epilogue)
    return definition_on_the_heap if slot == DEFINITION_ON_THE_HEAP else epilogue.plain


@memoized
def slots_for(epilogue: Epilogue, **dtypes: np.dtype) -> Pointer:
    """`Job.kernels`, for jobs whose Rows have these names and dtypes."""
    return lazy.slots(variants_for(epilogue, alone=False, **dtypes))


def variants_for(
    epilogue: Epilogue, *, alone: bool = False, **dtypes: np.dtype
) -> list[Variant | None]:
    """What is in each of those slots. It is None if no such job can be sent there."""
    job, used = sample_job(NO_WORDS, **dtypes), {DEFINITION}
    if epilogue.tile:
        lengths = {length for rule in _RULES for length in rule[:2]}
        # Any of these traits may hold or not, and the others are the same in every call.
        varying = IN_A_BATCH | LEVELS_SUFFICE | FLOAT32_PRIMAL | ONE_ENTRY | ALONE
        traits = traits_of(epilogue, **dtypes) | IN_A_BATCH | alone * ALONE
        traits |= 0 if "weights" in dtypes else UNORDERED
        used |= {slot_for(p, x) for p in lengths for x in _subsets(traits, varying | UNORDERED)}
        used |= {DEFINITION_ON_THE_HEAP}
    return [
        Variant(kernel_in(slot, epilogue), job) if slot in used else None for slot in range(SLOTS)
    ]


def _subsets(traits: int, optional: int) -> list[int]:
    """The traits, with each choice of the optional ones left out."""
    subsets = [traits]
    for bit in range(optional.bit_length()):
        if traits & optional & 1 << bit:
            subsets += [x & ~(1 << bit) for x in subsets]
    return subsets
