"""The operations on groups."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._runtime.operation import FLOAT32, FLOAT64, Operation, Output, Split, Step, Window
from ..._simd.memory import Rows
from .. import pooling
from ..methods import kernels_for
from ..projection import PROJECTION
from ..spec import Spec
from . import shared
from .points import points_work
from .ragged import SLAB, SLAB_WORK, Fitter, ragged_work
from .ranking import RANK_WORK, Ranking, rank_rows
from .slabs import Groups, fit_condensed, fit_in_place, slabs_kernel

MARKS = np.dtype(np.int64)


class Cuts(NamedTuple):
    """All that a plan must know of the offsets."""

    groups: int
    longest: int  # a bound for the groups that are not huge
    huge: tuple[tuple[int, int], ...]  # the begin and end of each group that threads should share


def ranking(n: int, dates: bool, dtypes: dict[str, np.dtype], cuts: Cuts | None) -> Operation:
    """The inputs are x, and any offsets."""

    def job(x: Rows, *others: Rows) -> Ranking:
        offsets = others[0] if cuts else None
        return Ranking(n, cuts.groups if cuts else 1, dates, x, offsets, others[-1])

    longest = max([cuts.longest, *(end - begin for begin, end in cuts.huge)]) if cuts else n
    outputs = (Output(MARKS, n),)
    return Operation(
        rank_rows, job, tuple(dtypes.values()), outputs, 8 * n, RANK_WORK * longest, False
    )


def grouped_fit(
    spec: Spec,
    skipna: bool,
    dates: bool,
    dtypes: dict[str, np.dtype],
    result: np.dtype,
    cuts: Cuts | None,
) -> Operation:
    """`dtypes` names the inputs, which are fields of Groups. Any offsets come last."""
    n, groups, longest = spec.n, cuts.groups if cuts else 1, cuts.longest if cuts else spec.n
    data = {dtypes[name] for name in ("y", "weights") if name in dtypes}
    as_it_lies = not skipna and not dtypes.keys() & {"x", "marks"}
    fitter = Fitter(
        spec,
        kernels_for(PROJECTION, v=FLOAT64, out=FLOAT64),
        kernels_for(PROJECTION, v=FLOAT64, weights=FLOAT64, out=FLOAT64),
    )

    def job(*rows: Rows) -> Groups:
        named = dict(zip([*dtypes, "out"], rows, strict=True))
        return Groups(fitter, groups, longest, skipna, dates, data == {FLOAT64}, **named)

    def alone(length: int) -> Operation:
        own, others = spec._replace(n=length, p=length), dict(dtypes)
        del others["offsets"]
        if not as_it_lies:
            return grouped_fit(own, skipna, dates, others, result, None)
        if "weights" in others:
            return pooling.weighted_fit(own, result, others["weights"])
        return pooling.projection(own, result)

    fit: Callable[..., tuple[int, int]] = fit_condensed
    room = SLAB + longest
    work = SLAB_WORK + room + points_work(room) + max(ragged_work(longest), RANK_WORK * longest)
    if as_it_lies and data <= {FLOAT32, FLOAT64}:
        fit, work = fit_in_place, SLAB_WORK + ragged_work(longest)

    split = None
    if n >= pooling.SHARED:
        step = Step(slabs_kernel(fit, True), job, -(-n // SLAB))
        split = Split((step,), 0, work, strided=True) if cuts else shared.split(job, n)
    taken = (*range(len(dtypes) - 1), len(dtypes))
    windows = [Window(a, b, taken, alone(b - a)) for a, b in cuts.huge] if cuts else []
    return Operation(
        kernel=slabs_kernel(fit, False),
        job=job,
        inputs=tuple(dtypes.values()),
        outputs=(Output(result, n),),
        cost=2 * n,
        work=work,
        strided=cuts is not None,  # staging takes whole rows, and these may be all of the data
        split=split,
        windows=tuple(windows),
    )
