"""The table of slots through which a user's compiled code reaches every kernel."""

from typing import Any

import numpy as np

from .._projection.fast.job import sample_job
from .._projection.fast.table import SLOTS, variants_for
from .._projection.operations.product import Product, product_rows
from .._projection.spec import Factors, Spec
from .._runtime import lazy
from .._runtime.jobs import NO_WORDS, Variant
from .._simd import Rows, simd
from .._sorting.argsort import sort_variants
from .._sorting.permutahedron import permutahedron_rows
from .._sorting.sorted_l1 import prox_rows
from .._sorting.sorted_rows import SortedJob
from . import checks, frozen, slots
from .arrays import NO_ARRAY
from .checked_entries import enter_checked, enter_sorted
from .entry import enter_call
from .frozen import Call, Checked, CheckedSorted, Options
from .staging import stage

Section = dict[int, Variant | None]  # by slot

_DOUBLES, *_INTEGERS = (Rows(simd.pointer(np.empty(0, x)), 0, 0) for x in ("f8", "i8", "u8"))


def _entries() -> Section:
    options = Options(0.0, False, False, 0.0, 0.0, 0.0)
    call = Call(NO_WORDS, 0, NO_WORDS, NO_ARRAY, NO_ARRAY, NO_ARRAY, 0, options)
    kernels = {
        frozen.ENTRY: enter_call,
        slots.STAGE: stage,
        slots.FILL_WITH_NAN: checks.fill_with_nan,
        slots.SPREAD_NAN: checks.spread_nan,
        slots.FIND_OVERLAP: checks.find_overlap,
    }
    section: Section = {slot: Variant(kernel, call) for slot, kernel in kernels.items()}
    for variant in range(slots.DIRECTIONS):
        weights = _DOUBLES if "weights" in slots.VARIANTS[variant][1] else None
        checked = Checked(NO_WORDS, 0, False, Spec(n=0, p=0)[:7], _DOUBLES, _DOUBLES, weights)
        section[variant] = Variant(enter_checked, checked)
    old = CheckedSorted(NO_WORDS, 0, False, 0, _DOUBLES, _DOUBLES, _DOUBLES)
    return section | {slots.CHECKED_SORTED: Variant(enter_sorted, old)}


def _pooling(*variants: int, products: bool = False) -> Section:
    section: Section = {}
    for variant in variants:
        epilogue, dtypes = slots.VARIANTS[variant]
        kernels = variants_for(epilogue, alone=variant < slots.FLOAT32_WEIGHTS, **dtypes)
        section |= enumerate(kernels, slots.POOLING + SLOTS * variant)
        if products:
            product = Product(sample_job(NO_WORDS, **dtypes), Factors(NO_WORDS, 0, 0, 0), 0)
            section[slots.PRODUCTS + variant] = Variant(product_rows, product)
    return section


def _sorted(function: int, *arrays: tuple[Any, Any]) -> Section:
    """With v and w for each dtype that it takes."""
    kernel = prox_rows if function == frozen.PROX else permutahedron_rows
    jobs = [SortedJob(0, False, 1.0, NO_WORDS, NO_WORDS, v, w, _DOUBLES) for v, w in arrays]
    own = enumerate(
        [Variant(kernel, job) for job in jobs], slots.SORTED + 3 * (function - frozen.PROX)
    )
    return _pooling(0) | dict([*enumerate(sort_variants(np.uint32), slots.SORT), *own])


_ENTRIES, _SCORES = _entries(), [_DOUBLES, *_INTEGERS]
_PROJECTIONS = "project_mesoc", "project_monotone", "project_monotone_nonneg"
_SECTIONS = {
    **dict.fromkeys(_PROJECTIONS, _pooling(0, slots.FLOAT32_VALUES)),
    "isotonic_regression": _pooling(*range(slots.DIRECTIONS)),
    "project": _pooling(0, slots.FLOAT32_VALUES, products=True),
    "jvp": _pooling(slots.DIRECTIONS, slots.DIRECTIONS + slots.FLOAT32_VALUES, products=True),
    "prox_sorted_l1": _sorted(frozen.PROX, (_DOUBLES, _DOUBLES)),
    "project_permutahedron": _sorted(frozen.PERMUTAHEDRON, *[(v, _DOUBLES) for v in _SCORES]),
    "soft_rank": _sorted(frozen.SOFT_RANK, *[(v, None) for v in _SCORES]),
    "soft_sort": _sorted(frozen.SOFT_SORT, (None, _DOUBLES)),
}


def variants_needed_by(function: str) -> list[Variant]:
    return [*filter(None, (_ENTRIES | _SECTIONS[function]).values())]


_ALL = {slot: x for section in (_ENTRIES, *_SECTIONS.values()) for slot, x in section.items()}
_TABLE: Any = lazy.slots([_ALL.get(slot) for slot in range(max(_ALL) + 1)])
find_table = lazy.export(frozen.TABLE, _TABLE)
lazy.export(frozen.SORTED_TABLE, _TABLE[slots.CHECKED_SORTED :])
