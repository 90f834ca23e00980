"""Every length and row count around the vector width and around each change of method."""

import ctypes
import mmap
import sys

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import mesoc_numba as mn
from mesoc_numba import kernels
from mesoc_numba._projection.fast.slices import MOST_SWEPT
from mesoc_numba._projection.fast.tile import LONGEST, SHORT_ROW, SHORT_TAIL
from mesoc_numba._simd.target import WIDTH

from ...support import CONES, DTYPES, FITS, SIZES, assert_same_bits, mixed, target

pytestmark = pytest.mark.filterwarnings("ignore:. is one column")  # vectors of one entry are meant


def around(*centres):
    return [centre + step for centre in centres for step in range(-2, 3)]


LENGTHS = [
    *range(1, SHORT_ROW + 3 * WIDTH),
    *around(LONGEST, MOST_SWEPT // 2),
    *around(MOST_SWEPT, MOST_SWEPT + 2 * WIDTH, 2 * MOST_SWEPT),
]


def by_scipy(v, p):
    r = np.linalg.norm(v[p:])
    t = scipy.optimize.isotonic_regression(np.r_[v[:p], r], increasing=False).x.clip(0)
    return np.r_[t[:p], v[p:] * t[p] / (r or 1)]


def assert_close(got, want, v):
    size = np.maximum(np.abs(v).max(axis=1, keepdims=True), 1)
    assert_allclose(got / size, want / size, rtol=0, atol=1e-6 if v.itemsize == 4 else 1e-13)


@pytest.mark.parametrize("dtype", DTYPES)
def test_every_length(dtype):
    shapes = [(p, q) for p in LENGTHS for q in (0, 1, 5)]
    shapes += [
        (p, q)
        for p in (1, 6, SHORT_ROW, LONGEST, LONGEST + 1)
        for q in range(SHORT_TAIL + 2 * WIDTH)
    ]
    for p, q in shapes:
        v = mixed(WIDTH + 3, p + q, dtype, seed=p + q)
        want = np.array([by_scipy(row, p) for row in v.astype(float)])
        assert_close(mn.project_mesoc(v, p), want, v)
        assert_close(mn.project_mesoc(-v, p, dual=True), want - v, v)


@pytest.mark.parametrize("dtype", DTYPES)
def test_every_length_with_weights(dtype, rng):
    for n in LENGTHS:
        y = mixed(WIDTH + 3, n, dtype, seed=n)
        weights = rng.uniform(0.1, 3, y.shape).astype(dtype)
        pairs = zip(y.astype(float), weights, strict=True)
        want = np.array([scipy.optimize.isotonic_regression(a, weights=w).x for a, w in pairs])
        assert_close(mn.isotonic_regression(y, weights=weights), want, y)


@pytest.mark.parametrize(
    ("p", "q"), [(1, 2), (5, 3), (5, 40), (SIZES[1], 3), (LONGEST, 3), (400, 3)]
)
@pytest.mark.parametrize("name", CONES + FITS)
def test_a_rows_bits_do_not_depend_on_the_batch(name, p, q):
    t = target(name, p, q)
    v = mixed(9 * WIDTH + 1, t.n)
    v[::11] *= 1e250
    alone = np.array([t.project(row) for row in v])
    for rows in range(1, len(v) + 1):
        assert_same_bits(t.project(v[-rows:]), alone[-rows:])


@pytest.mark.parametrize("p", [30, SHORT_ROW, LONGEST])
def test_ties_among_rows_that_are_out_of_order(p, rng):
    """A row in order keeps its bits and its ties stay apart, whatever the rows beside it need."""
    v, dv = rng.standard_normal((2, 9 * WIDTH, p))
    v[::3] = np.sort(rng.choice([0.1, 0.7, 1 / 3], (3 * WIDTH, p)))[:, ::-1]
    cone = mn.MonotoneCone(p)
    assert_same_bits(cone.project(v)[::3], v[::3])
    assert_same_bits(cone.jvp(v, dv)[::3], dv[::3])
    fit = mn.isotonic_regression(v, weights=1 + dv**2, increasing=False)
    assert_same_bits(fit[::3], v[::3])


@pytest.mark.parametrize("bad", [np.nan, np.inf, 0.0, -1.0, 1e308])
def test_a_bad_row_neither_stalls_the_sweeps_nor_cuts_them_short(bad, rng):
    y, weights, work = (
        rng.standard_normal((8 * WIDTH, 50)),
        np.ones((8 * WIDTH, 50)),
        kernels.workspace(50),
    )
    want, got = mn.isotonic_regression(y, weights=weights), np.empty_like(y)
    for spoilt in y, weights:
        spoilt[: 3 * WIDTH, ::3] = bad
        kernels.isotonic_regression(y, got, work, weights)
        assert_same_bits(got[3 * WIDTH :], want[3 * WIDTH :])


class Fenced:
    """Memory with a protected page on either side: one step outside it kills the process."""

    def __init__(self, size):
        page = mmap.PAGESIZE
        memory = np.frombuffer(mmap.mmap(-1, size + 2 * page), np.uint8)
        protect = ctypes.CDLL(None).mprotect
        for fence in (memory[:page], memory[-page:]):
            assert protect(ctypes.c_void_p(fence.ctypes.data), ctypes.c_size_t(page), 0) == 0
        self.bytes = memory[page:-page]

    def hold(self, v, at_end):
        """Copy v next to one fence, and fill the rest with guard values."""
        self.bytes[:] = 0xFF
        self.span = slice(-v.nbytes, None) if at_end else slice(v.nbytes)
        held = self.bytes[self.span].view(v.dtype).reshape(v.shape)
        held[...] = v
        return held

    def guards_are_whole(self):
        self.bytes[self.span] = 0xFF
        return (self.bytes == 0xFF).all()


@pytest.mark.skipif(sys.platform == "win32", reason="needs mprotect")
@pytest.mark.parametrize("at_end", [True, False])
@pytest.mark.parametrize("dtype", DTYPES)
def test_no_access_leaves_its_array(dtype, at_end):
    fences = [Fenced(1 << 18) for _ in range(3)]
    for n in [*range(1, SHORT_ROW + SHORT_TAIL + WIDTH), *around(LONGEST, MOST_SWEPT)]:
        for rows in (1, WIDTH, WIDTH + 1):
            v = mixed(rows, n, dtype, seed=n)
            for call in (
                lambda v, out, _: mn.project_monotone(v, out=out),
                lambda v, out, _: mn.project_mesoc(v, 1, out=out),
                lambda v, out, _, n=n: mn.project_mesoc(v, max(1, n - 3), dual=True, out=out),
                lambda v, out, w: mn.isotonic_regression(v, weights=w, out=out),
                lambda v, _, w: mn.isotonic_regression(v, weights=w[-1], out=v),
            ):
                plain = v.copy(), np.zeros_like(v), np.abs(v) + 1
                held = [fence.hold(x, at_end) for fence, x in zip(fences, plain, strict=True)]
                assert_same_bits(call(*held), call(*plain))
                assert all(fence.guards_are_whole() for fence in fences)
