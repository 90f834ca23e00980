"""The operation that fits groups by least squares."""

from typing import Any

import numpy as np

from ..._projection.fast.in_phases import POOLING_WORK
from ..._projection.fast.table import slots_for
from ..._projection.operations.pooled import projection_slots
from ..._projection.operations.projection import PROJECTION
from ..._projection.spec import Spec
from ..._runtime.accelerators import is_on
from ..._runtime.chunks import CHUNK, VERY_LONG
from ..._runtime.jobs import NO_WORDS
from ..._runtime.operation import FLOAT64, Operation, Output, Phases
from ..._simd import Rows, simd
from .chunks import Groups, LongPooling, fit_condensed, fit_in_place
from .drivers import FitSome, chunks_kernel, forking_kernel, rows_kernel
from .long_group import LONG_GROUP_PHASES, fitting_room
from .long_ranking import LongRanker, long_ranker_for
from .offsets import Cuts
from .points import points_work
from .ragged import EDGES_WORK, Pooling, ragged_work
from .ranking import NO_RANKER, rank_work, ranker_for

_MARKS_TO_BE_MADE = Rows(NO_WORDS, 0, 1)
_UNWEIGHTED = {"v": FLOAT64, "out": FLOAT64}
_WEIGHTED = {"v": FLOAT64, "weights": FLOAT64, "out": FLOAT64}


def grouped_fit(
    spec: Spec,
    skipna: bool,
    dates: bool,
    dtypes: dict[str, np.dtype],
    result: np.dtype,
    cuts: Cuts | None,
) -> Operation:
    """`dtypes` names the inputs, which are fields of Groups. Any offsets come last."""
    n, has_offsets, cuts = spec.n, cuts is not None, cuts or Cuts(1, spec.n, 0)
    in_place = not skipna and not dtypes.keys() & {"x", "marks"} and is_on("groups_in_place")
    ranker = ranker_for(dtypes["x"], dates) if "x" in dtypes else NO_RANKER
    pooling = Pooling(
        spec, slots_for(PROJECTION, **_UNWEIGHTED), slots_for(PROJECTION, **_WEIGHTED)
    )
    fit: FitSome = fit_in_place if in_place else fit_condensed

    def job(*rows: Rows) -> Groups:
        named = dict(zip([*dtypes, "out"], rows, strict=True))
        marks = named.pop("marks", _MARKS_TO_BE_MADE if "x" in named else None)
        arrays: Any = {"weights": None, "x": simd.ABSENT, "offsets": simd.ABSENT, "marks": marks}
        arrays |= {name: simd.untyped(array) for name, array in named.items()}
        return Groups(pooling, n, cuts.groups, cuts.longest, skipna, ranker, in_place, **arrays)

    def work(longest: int) -> int:
        if in_place:
            return EDGES_WORK + ragged_work(longest)
        room = CHUNK + longest
        return EDGES_WORK + room + points_work(room) + max(ragged_work(longest), rank_work(longest))

    def long_job(*rows: Rows) -> Groups:
        return job(*rows)._replace(
            longest=cuts.longest_short,
            long_ranker=long_ranker_for(dtypes["x"]) if "x" in dtypes else LongRanker(),
            long_pooling=LongPooling(
                projection_slots(**_UNWEIGHTED), projection_slots(**_WEIGHTED)
            ),
        )

    phases = None
    if n >= VERY_LONG:
        kernels = forking_kernel(fitting_room), chunks_kernel(fit, CHUNK), *LONG_GROUP_PHASES
        phases = Phases(kernels, long_job, work=max(work(cuts.longest_short), POOLING_WORK))
    return Operation(
        kernel=rows_kernel(fit),
        job=job,
        inputs=tuple(dtypes.values()),
        outputs=(Output(result, n),),
        cost=2 * n,
        work=work(cuts.longest),
        strided=has_offsets
        or n >= VERY_LONG,  # staging takes whole rows, which may be all the data
        phases=phases,
    )
