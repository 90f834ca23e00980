"""The operations on groups."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._projection.fast.runs import CHUNK, CHUNK_WORK, VERY_LONG
from ..._projection.fast.table import slots_for
from ..._projection.operations.projection import PROJECTION
from ..._projection.spec import Spec
from ..._runtime.accelerators import is_on
from ..._runtime.jobs import NO_WORDS
from ..._runtime.operation import FLOAT64, Operation, Output
from ..._simd import Pointer, Rows, simd
from . import shared
from .chunks import Groups, fit_condensed, fit_in_place
from .drivers import FitSome, chunks_kernel, rows_kernel
from .points import points_work
from .ragged import EDGES_WORK, Pooling, ragged_work
from .ranking import NO_RANKER, Ranking, rank_rows, rank_work, ranker_for

MARKS = np.dtype(np.int64)
_MARKS_TO_BE_MADE = Rows(NO_WORDS, 0, 1)


class Cuts(NamedTuple):
    """All that a plan must know of the offsets."""

    groups: int
    longest: int  # a bound for all groups
    longest_short: int  # and for those that are not so long that threads should share them


def ranking(n: int, dates: bool, dtypes: dict[str, np.dtype], cuts: Cuts | None) -> Operation:
    """The inputs are x, and any offsets."""

    def job(x: Rows, *others: Rows) -> Ranking:
        groups, offsets = (cuts.groups, simd.untyped(others[0])) if cuts else (1, simd.ABSENT)
        return Ranking(
            n, groups, ranker_for(dtypes["x"], dates), simd.untyped(x), offsets, others[-1]
        )

    longest = cuts.longest if cuts else n
    outputs = (Output(MARKS, n),)
    return Operation(
        rank_rows, job, tuple(dtypes.values()), outputs, 8 * n, rank_work(longest), False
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
    n, has_offsets, cuts = spec.n, cuts is not None, cuts or Cuts(1, spec.n, 0)
    in_place = not skipna and not dtypes.keys() & {"x", "marks"} and is_on("groups_in_place")
    ranker = ranker_for(dtypes["x"], dates) if "x" in dtypes else NO_RANKER
    plain = slots_for(PROJECTION, v=FLOAT64, out=FLOAT64)
    weighted = slots_for(PROJECTION, v=FLOAT64, weights=FLOAT64, out=FLOAT64)
    fit: FitSome = fit_in_place if in_place else fit_condensed

    def job(longest: int, team: Pointer, *rows: Rows) -> Groups:
        named = dict(zip([*dtypes, "out"], rows, strict=True))
        marks = named.pop("marks", _MARKS_TO_BE_MADE if "x" in named else None)
        arrays: Any = {"weights": None, "x": simd.ABSENT, "offsets": simd.ABSENT, "marks": marks}
        arrays |= {name: simd.untyped(array) for name, array in named.items()}
        pooling = Pooling(spec, plain, weighted, team)
        return Groups(pooling, n, cuts.groups, longest, skipna, ranker, in_place, **arrays)

    def work(longest: int) -> int:
        if in_place:
            return EDGES_WORK + ragged_work(longest)
        room = CHUNK + longest
        return EDGES_WORK + room + points_work(room) + max(ragged_work(longest), rank_work(longest))

    def shared_job(*rows: Rows) -> shared.SharedGroupsJob:
        return shared.shared_job(
            job(cuts.longest_short, rows[-1].data, *rows[:-1]), chunks_kernel(fit, CHUNK)
        )

    operation = Operation(
        kernel=rows_kernel(fit),
        job=partial(job, cuts.longest, NO_WORDS),
        inputs=tuple(dtypes.values()),
        outputs=(Output(result, n),),
        cost=2 * n,
        work=work(cuts.longest),
        strided=has_offsets,  # staging takes whole rows, and these may be all of the data
    )
    if n < VERY_LONG or not is_on("shared_groups"):
        return operation
    has_long = cuts.longest > cuts.longest_short
    few_rows = operation._replace(
        kernel=shared.fit_shared_rows,
        job=shared_job,
        work=shared.long_group_work(cuts.longest, "x" in dtypes) if has_long else 0,
        strided=True,
        team_work=max(work(cuts.longest_short), CHUNK_WORK),
    )
    return operation._replace(for_few_rows=few_rows)
