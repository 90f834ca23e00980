"""Any dtype, layout, axis and overlap gives what a clean array does, in bounded memory."""

import tracemalloc
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import mesoc_numba as mn
from mesoc_numba._runtime import launch

from ..support import CONES, DTYPES, FITS, SIZES, assert_same_bits, mixed, target


def read_only(v):
    v = v.copy()
    v.flags.writeable = False
    return v


def unaligned(v):
    shifted = np.empty(v.nbytes + 1, np.uint8)[1:].view(v.dtype).reshape(v.shape)
    shifted[...] = v
    return shifted


LAYOUTS = {
    "clean": np.copy,
    "fortran": lambda v: v.copy(order="F"),
    "strided": lambda v: np.repeat(v, 2, axis=-1)[..., ::2],
    "backwards": lambda v: np.flip(np.flip(v).copy()),
    "big-endian": lambda v: v.astype(v.dtype.newbyteorder(">")),
    "read-only": read_only,
    "unaligned": unaligned,
}
CONE = mn.MESOC(4, 3)
CALLS = {
    "project": CONE.project,
    "product": mn.ProductCone([mn.MESOC(2, 2), mn.MonotoneCone(3)]).project,
    "weighted": lambda v, **opts: mn.isotonic_regression(v, weights=np.arange(1, 8), **opts),
    "each": lambda v, **opts: mn.isotonic_regression(v, weights=np.abs(v) + 1.0, **opts),
    "jvp": lambda v, **opts: CONE.jvp(v, v, **opts),
    "polar": lambda v, **opts: CONE.decompose(v, **opts)[1],
    "contains": CONE.dual.contains,
    "distance": CONE.distance,
    "extended": lambda v, **opts: mn.project_esoc(v, 4, **opts),
    "rank": mn.soft_rank,
    "case": lambda v, **opts: mn.mesoc_case(v, 4, **opts),
}


@pytest.fixture(params=["whole", "pieces"])
def _piece_size(request, monkeypatch, no_plans):
    if request.param == "pieces":
        monkeypatch.setattr(launch, "STAGED_ENTRIES", 2)


@pytest.mark.usefixtures("_piece_size")
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("call", CALLS)
def test_layouts_and_axes(call, dtype):
    v = mixed(54, 7, dtype).reshape(2, 9, 3, 7)
    want = CALLS[call](v)
    for layout in LAYOUTS.values():
        assert_same_bits(CALLS[call](layout(v)), want)
    for axis in (0, 2, -3):
        moved = np.moveaxis(want, -1, axis) if want.ndim == 4 else want
        assert_same_bits(CALLS[call](np.moveaxis(v, -1, axis).copy(), axis=axis), moved)
    assert_same_bits(np.asarray(CALLS[call](v[1, 2, 0])), np.asarray(want[1, 2, 0]))


@pytest.mark.parametrize(
    "convert",
    [
        *(lambda v, kind=kind: v.astype(kind) for kind in ("i1", "u1", ">i4", "u8", "?", "O")),
        lambda v: v.tolist(),
        lambda v: list(v.astype("f4")),
        lambda v: [[Fraction(int(a)) for a in v[0]], [Decimal(int(a)) for a in v[1]]],
        pd.DataFrame,
        lambda v: pd.DataFrame(v).astype({0: "Int64", 1: "Float32", 2: "boolean"}),
        lambda v: np.ma.masked_array(v, mask=False),
    ],
)
def test_other_types_give_float64(convert):
    v = np.array([[0.0, 1, 1, 0], [1, 0, 0, 1]])
    assert_same_bits(mn.project_mesoc(convert(v), 2), mn.project_mesoc(v, 2))
    assert_same_bits(mn.MESOC(2, 2).decompose(convert(v))[1], mn.MESOC(2, 2).decompose(v)[1])


def test_float16_gives_float32_and_a_nullable_series_float64():
    assert_same_bits(mn.project_monotone(np.float16([1, 2])), np.float32([1.5, 1.5]))
    assert_same_bits(mn.project_monotone(pd.Series([1, 2], dtype="Int8")), np.array([1.5, 1.5]))


@pytest.mark.parametrize("call", CALLS)
def test_no_vectors(call):
    assert CALLS[call](np.empty((3, 0, 7))).shape in [(3, 0, 7), (3, 0)]


@pytest.mark.parametrize("shape", [(0,), (3, 0), (0, 0)])
def test_empty_vectors(shape):
    v, cone = np.empty(shape), mn.MonotoneCone(0)
    for project in (mn.project_monotone, mn.project_monotone_nonneg, cone.dual.project):
        assert project(v).shape == shape
    assert mn.isotonic_regression(v, weights=[]).shape == cone.jvp(v, v).shape == shape
    assert_array_equal(cone.contains(v), np.ones(shape[:-1], bool), strict=True)
    assert_array_equal(cone.distance(v), np.zeros(shape[:-1]), strict=True)


@pytest.mark.usefixtures("_piece_size")
@pytest.mark.parametrize("p", SIZES)
@pytest.mark.parametrize("name", CONES + FITS)
def test_out(name, p):
    t = target(name, p)
    v = mixed(21, t.n) * np.resize([1, 1, 1e300], (21, 1))
    want = t.project(v)
    for layout in LAYOUTS.keys() - {"read-only"}:
        out, same = LAYOUTS[layout](np.zeros_like(v)), LAYOUTS[layout](v)
        assert t.project(v, out=out) is out
        assert t.project(same, out=same) is same
        assert_array_equal(out, want)
        assert_array_equal(same, want)
    for shift in (-t.n, -1, 1, t.n):
        memory = np.pad(v.ravel(), t.n)
        source, out = (memory[t.n + k :][: v.size].reshape(v.shape) for k in (0, shift))
        assert_array_equal(t.project(source, out=out), want)
    same = v.copy()
    assert_array_equal(t.project(same, out=same[::-1]), want)


def test_out_along_another_axis():
    v = mixed(7, 7)
    want = CONE.project(v.T).T
    assert_array_equal(CONE.project(v, axis=0, out=np.empty_like(v)), want)
    assert_array_equal(CONE.project(v, axis=0, out=v.T), want)


def test_a_repeated_small_call_gives_what_the_first_did():
    for p in SIZES:
        v = mixed(3, p + 2, seed=p)
        want = mn.project_mesoc(read_only(v), p)
        for _ in range(3):
            same = v.copy()
            assert_same_bits(mn.project_mesoc(v, p), want)
            assert_same_bits(mn.project_mesoc(v[1], p), want[1])
            assert_same_bits(mn.project_mesoc(v, p, out=np.empty_like(v)), want)
            assert_same_bits(mn.project_mesoc(same, p, out=same), want)


def peak_bytes(call):
    call()  # compile
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("rows", [100_000, 1_000_000])
@pytest.mark.parametrize(("dtype", "axis"), [("f8", 1), (">f8", 1), ("i2", 1), ("f8", 0)])
def test_scratch_does_not_grow_with_the_batch(dtype, axis, rows, tmp_path):
    shape = (rows, 7) if axis else (7, rows)
    v = np.lib.format.open_memmap(tmp_path / "in.npy", "w+", dtype, shape)
    out = np.lib.format.open_memmap(tmp_path / "out.npy", "w+", "f8", shape)
    v[:] = np.arange(7).reshape((1, 7) if axis else (7, 1))
    limit = 2**20
    assert peak_bytes(lambda: CONE.project(v, axis=axis, out=out)) < limit
    assert (np.moveaxis(out, axis, 1) == CONE.project(np.arange(7))).all()
    assert peak_bytes(lambda: CONE.project(out, axis=axis, out=out)) < limit
    assert peak_bytes(lambda: CONE.distance(v, axis=axis)) < limit + 8 * rows
