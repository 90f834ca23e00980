"""The sorted-L1 prox, the permutahedron, soft ranks and the soft sort."""

from fractions import Fraction
from itertools import permutations

import cvxpy as cp
import numpy as np
import pytest
from numba import njit, prange
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import isotonic_regression
from scipy.stats import rankdata

import mesoc_numba as mn
from mesoc_numba import kernels
from mesoc_numba._njit.frozen import staging_room
from mesoc_numba._sorting.sorted_rows import sorted_work

from .. import exact
from ..support import assert_same_bits, bound, clarabel, mixed, python

LENGTHS = [1, 2, 3, 7, 8, 9, 17, 32, 33, 64, 65, 128, 129, 300, 1100]
LARGEST = np.finfo(float).max


def falling(v):
    return -np.sort(-abs(v))


def ranks(n):
    return np.arange(1.0, n + 1)


# Each takes v and a second array of any kind.
CALLS = {
    "prox": lambda v, w, **options: mn.prox_sorted_l1(v, falling(w), **options),
    "permutahedron": mn.project_permutahedron,
    "rank": lambda v, w, **options: mn.soft_rank(v, strength=0.25, **options),
    "sort": lambda v, w, **options: mn.soft_sort(v, strength=4.0, **options),
}
each_call = pytest.mark.parametrize("name", CALLS)


def error(name, got, v, w):
    """As a share of the largest entry of either argument. For ranks, that is only ever n."""
    v, w, k = (exact.rational(x) for x in (v, falling(w) if name == "prox" else w, ranks(len(v))))
    want, scale = {
        "prox": lambda: (exact.prox_sorted_l1(v, w), v + w),
        "permutahedron": lambda: (exact.permutahedron(v, w), v + w),
        "rank": lambda: (exact.permutahedron([4 * x for x in v], k), k),
        "sort": lambda: (exact.permutahedron([x * Fraction(1, 4) for x in k], v), v),
    }[name]()
    return exact.error(got, want, scale)


@each_call
@pytest.mark.parametrize("n", LENGTHS)
@pytest.mark.filterwarnings("ignore:. is one column")
def test_exact_arithmetic(name, n):
    v = mixed(17 if n < 200 else 8, n)
    for w in mixed(len(v), n, seed=3), np.broadcast_to(mixed(1, n, seed=8)[0], v.shape):
        got = CALLS[name](v, w if w.strides[0] else w[0])
        assert max(map(error, [name] * len(v), got, v, w)) <= bound(v)


@each_call
@pytest.mark.parametrize("n", [5, 40, 150])
def test_every_magnitude(name, n):
    v, w = (x / abs(x).max(1, keepdims=True) for x in (mixed(4, n), mixed(4, n, seed=4)))
    scales = [1e-300, 1e-160, 1.0, 1e160, LARGEST]
    for a in scales:
        for b in scales if name in ("prox", "permutahedron") else [1.0]:
            got = CALLS[name](a * v, b * w)
            assert max(map(error, [name] * 4, got, a * v, b * w)) <= 1e-14


@each_call
def test_float32(name):
    for n in 6, 50, 200:
        v, w = mixed(9, n, np.float32), mixed(9, n, np.float32, seed=1)
        got = CALLS[name](v, w)
        assert got.dtype == np.float32
        assert max(map(error, [name] * 9, got, v, w)) <= 1e-6


def test_clarabel(rng):
    for _ in range(4):
        v, w, x = 3 * rng.standard_normal(5), rng.standard_normal(5), cp.Variable(5)
        clarabel(cp.sum_squares(x - v) / 2 + cp.dotsort(cp.abs(x), abs(w)), [])
        assert_allclose(mn.prox_sorted_l1(v, falling(w)), x.value, atol=1e-5)
        corners, share = np.array([*permutations(w)]), cp.Variable(120, nonneg=True)
        clarabel(cp.sum_squares(share @ corners - v), [cp.sum(share) == 1])
        assert_allclose(mn.project_permutahedron(v, w), share.value @ corners, atol=1e-4)


@each_call
@pytest.mark.parametrize("n", [6, 30, 100, 700, 70_000])
def test_ties_stay_tied_and_permuting_permutes(name, n, rng):
    v = rng.choice([0.0, -0.0, *rng.standard_normal(n // 3 + 1)], (3, n))
    w, order = rng.standard_normal(n), rng.permutation(n)
    got = CALLS[name](v, w)
    assert_array_equal(CALLS[name](v[:, order], w), got if name == "sort" else got[:, order])
    for row, x in zip(v, got, strict=True) if name != "sort" else ():
        _, first, which = np.unique(row, return_index=True, return_inverse=True)
        assert_array_equal(x, x[first][which])


@each_call
@pytest.mark.parametrize("n", [7, 40, 100, 300])
def test_bits_depend_on_the_row_alone(name, n):
    v, w = mixed(41, n), mixed(1, n, seed=2)[0]
    got = CALLS[name](v, w)
    for k in 0, 13, 40:
        assert_same_bits(CALLS[name](v[k], w), got[k])
    assert_same_bits(CALLS[name](v, np.tile(w, (41, 1))), got)
    assert_same_bits(CALLS[name](v.T.copy(), w, axis=0).T.copy(), got)
    many = np.tile(v, (600_000 // v.size, 1))  # enough for threads
    assert_same_bits(CALLS[name](many, w, out=many)[-41:], got)
    da = pytest.importorskip("dask.array")
    assert_same_bits(CALLS[name](da.from_array(v, (10, n)), w).compute(), got)


def patterns(n, rng):
    noise, i = rng.standard_normal(n), np.arange(n)
    yield from (noise, np.sort(noise), -np.sort(noise), 0 * noise, noise.round())
    yield from (np.minimum(i, n - i) * 1.0, i % 7 * 1.0, 5e-324 * rng.integers(-9, 9, n))
    for sign in 1, -1:  # these differ only in their last bits
        yield sign * (1 + 2.0**-52 * rng.integers(0, 3 * n, n))
    yield rng.choice([LARGEST, -LARGEST, np.nextafter(LARGEST, 0), 0.0], n)


@pytest.mark.parametrize("n", [*range(1, 70), 127, 128, 129, 255, 257, 1000, 4097, 100_000])
@pytest.mark.filterwarnings("ignore:. is one column")
def test_a_tiny_strength_gives_exact_ranks_and_the_sort(n, rng):
    v = np.array([*patterns(n, rng)])
    wide = np.delete(v, 7, axis=0)  # no strength is tiny beside subnormal gaps
    for strength in 1e-300, 5e-324:
        assert_array_equal(mn.soft_rank(wide, strength=strength), rankdata(wide, axis=1))
    assert_array_equal(mn.soft_sort(v[:-1], strength=1e-300), np.sort(v[:-1]))


def test_the_sorts_last_resorts():
    """Only contrived or enormous rows reach heapsort, so this lowers the limit, with no JIT."""
    script = """
import numpy as np, mesoc_numba as mn
from mesoc_numba._sorting import argsort, quicksort
from mesoc_numba._simd.memory import pointer

quicksort._DEEPEST = 2
v = np.random.default_rng(0).standard_normal(500)
print((mn.soft_sort(v, strength=1e-9) == np.sort(v)).all())

values, rising, order = np.array([0.0, 3, 2, 3, 9]), np.zeros(5), 2 * np.arange(5)
argsort.sort_plainly(argsort.Sort(None, 5, *map(pointer, (values, rising, order))), 1, 4, None)
print(rising[1:4].tolist(), sorted((order >> 1)[2:4].tolist()), (order & argsort.TIED).tolist())
"""
    output = python("-c", script, NUMBA_DISABLE_JIT="1").splitlines()
    assert output == ["True", "[2.0, 3.0, 3.0] [1, 3] [0, 0, 0, 1, 0]"]


def test_values_that_differ_only_where_the_tags_of_an_enormous_row_lie():
    """This gives a short row the tags of one with 2**31 entries, and takes heapsort away."""
    script = """
import numpy as np
from mesoc_numba._sorting import argsort

argsort.sort_plainly = None
for sign, tags in (1, 2**27 - 1), (-1, 2**27 - 1), (1, 2**31 - 1), (-1, 2**31 - 1):
    v = sign * (1 + 2.0**-52 * (tags - np.random.default_rng(0).permutation(300)))
    arrays = np.append(v, [0] * 8), np.zeros(308), np.zeros(308, np.int64)
    row, spare = argsort.Sort(argsort.sort_slots(np.int64), 300, *arrays), np.zeros(308)
    argsort.tags_for = lambda n: tags
    argsort.make_keys(row, 0, 300, tags)
    argsort.sort_keys(row, 0, 300, spare)
    assert not argsort._read_keys(row, 0, 300, tags)
    argsort.mend(row, 0, 300, spare)
    print((row.order[:300] == 2 * v.argsort()).all())
"""
    assert python("-c", script, NUMBA_DISABLE_JIT="1").split() == ["True"] * 4


STAMP = 1_700_000_000_000_000_000


@pytest.mark.parametrize(
    ("v", "strength", "want"),
    [
        ([1e15 + 0.625, 1e15 + 0.75, 1e15 + 2.75], 1.0, [1.4375, 1.5625, 3]),
        ([5e-324, 0, 1e-323, 1], 5e-324, [2, 1, 3, 4]),
        ([5e-324, 0, -LARGEST, LARGEST], 1e-323, [2.75, 2.25, 1, 4]),
        ([LARGEST, -LARGEST, 0], LARGEST, [3, 1, 2]),
        (STAMP + np.array([2, 0, 1]), 1e-9, [3, 1, 2]),
        (np.array([2**64 - 1, 0, 2**64 - 2], ">u8"), 2.0, [2.75, 1, 2.25]),
        (np.array([2**63 - 1, -(2**63), 1 - 2**63]), 2.0, [3, 1.25, 1.75]),
    ],
)
def test_known_ranks_at_any_offset_and_scale(v, strength, want):
    assert mn.soft_rank(v, strength=strength).tolist() == want


@pytest.mark.parametrize("n", [2, 9, 40, 140, 1000])
@pytest.mark.parametrize("strength", [1.0, 0.3, 7.0, 1e-8, 1e-300])
def test_ranks_of_distant_clusters(n, strength, rng):
    k, spreads = exact.rational(ranks(n)), np.array([[0.1], [1], [n / 8], [n]])
    noise = spreads * rng.standard_normal((4, n))
    floats = strength * (rng.choice([0, 1e4, 1e9, 3e12, 1e15, -1e15], (4, n)) + noise)
    chain = strength * (n / 2 * (np.arange(n) // 2) + noise[:1])  # no gap is as wide as all ranks
    stamps = rng.choice([0, STAMP, -STAMP], (4, n)) + noise.astype(np.int64)
    for v in floats, chain, strength * (1e15 + noise), stamps:
        for row, got in zip(v.tolist(), mn.soft_rank(v, strength=strength), strict=True):
            want = exact.permutahedron([Fraction(x) / Fraction(strength) for x in row], k)
            assert exact.error(got, want, k) <= 1e-14
    assert_array_equal(mn.project_permutahedron(stamps, ranks(n)), mn.soft_rank(stamps))


def test_float32_cannot_count_the_ranks_of_an_enormous_vector():
    with pytest.warns(UserWarning, match="float32 holds whole numbers only up to 16,777,216"):
        mn.soft_rank(np.empty((0, 2**24 + 1), np.float32))
    assert mn.soft_rank(np.empty((2**24 + 1, 0), np.float32)).shape == (2**24 + 1, 0)


def test_a_huge_strength_gives_the_mean():
    assert_allclose(mn.soft_rank([3, 1, 2, 9], strength=1e300), 2.5, rtol=1e-15)
    assert_allclose(mn.soft_sort([3, 1, 2, 9], strength=1e300), 3.75, rtol=1e-15)


@pytest.mark.parametrize("share", [0.0, 0.01, 0.5, 1.0])
def test_long_rows_agree_with_sorting_first(share, rng):
    v, penalties = rng.standard_normal(150_000), np.linspace(4, 1, 150_000)
    v = (v + 5 * (rng.random(len(v)) < share)) * (share > 0 or 0.1)
    order, want = np.argsort(-abs(v)), np.empty_like(v)
    want[order] = mn.project_monotone_nonneg(abs(v[order]) - penalties)
    assert_allclose(mn.prox_sorted_l1(v, penalties), np.copysign(want, v), rtol=0, atol=1e-12)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("n", [1003, 150_003])
def test_a_sparse_prox_in_place_with_entries_that_equal_its_penalties(n, dtype, rng):
    v = (rng.geometric(0.5, 2 * n) * rng.choice([-1, 1], 2 * n)).astype(dtype)[::2]
    penalties = np.ceil(6 * np.linspace(1, 0.01, n) ** 2)
    order, want = np.argsort(-abs(v)), np.empty(n)
    want[order] = isotonic_regression(abs(v[order]) - penalties, increasing=False).x.clip(0)
    want = np.copysign(want, v)
    assert 0 < np.count_nonzero(want) < n / 10
    assert_allclose(mn.prox_sorted_l1(v, penalties.astype(dtype), out=v), want, rtol=1e-6)


@each_call
def test_empty(name):
    assert CALLS[name](np.empty((3, 0)), np.empty(0)).shape == (3, 0)
    assert CALLS[name](np.empty((0, 3)), np.ones(3)).shape == (0, 3)


@pytest.mark.parametrize("n", [5, 90])
@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (9.0, "penalties has 9.0 at entry 3, after 1.0; they must never rise"),
        (-1.0, "penalties has -1.0 at entry 3; each must be finite and at least 0"),
        (np.nan, "penalties has nan at entry 3"),
        (np.inf, "penalties has inf at entry 3"),
    ],
)
def test_bad_penalties_lose_nothing(n, bad, message):
    v, penalties = mixed(20, n), np.ones(n)
    penalties[3:], before = bad, v.copy()
    for options in {}, {"out": v}, {"out": v, "check_finite": False}:
        with pytest.raises(mn.BadVectorError, match=message):
            mn.prox_sorted_l1(v, penalties, **options)
    assert_same_bits(v, before)


@each_call
@pytest.mark.parametrize("n", [5, 90])
def test_a_bad_row_is_named_or_comes_back_nan(name, n):
    v, w = mixed(20, n), np.ones(n)
    want = CALLS[name](v, w)
    v[11, 2], want[11] = np.inf, np.nan
    before = v.copy()
    with pytest.raises(mn.BadVectorError, match="index 11 of v has inf at entry 2"):
        CALLS[name](v, w, out=v)
    assert_same_bits(v, before)
    assert_array_equal(CALLS[name](v, w, check_finite=False), want)


def test_other_errors():
    with pytest.raises(mn.BadVectorError, match="vertex has nan at entry 1"):
        mn.project_permutahedron(np.ones((300, 2)), [0, np.nan])
    assert np.isnan(
        mn.project_permutahedron(np.ones((3000, 2)), [0, np.nan], check_finite=False)
    ).all()
    with pytest.raises(ValueError, match="penalties"):
        mn.prox_sorted_l1([1, 2, 3], [2, 1])
    for strength in 0, -1.0, np.inf, np.nan:
        for function in mn.soft_rank, mn.soft_sort:
            with pytest.raises(ValueError, match="strength must be"):
                function([1, 2], strength=strength)


@pytest.mark.parametrize("n", [1, 64, 65, 2047, 2048, 65_535, 65_536, 10**7])
def test_scratch_is_linear_and_fits_a_workspace(n):
    assert 8 * sorted_work(n, False) <= max(48 * n + 3000, 70_000)
    assert 2 * staging_room(n) + sorted_work(n, n <= 128) <= len(kernels.workspace(n))


@njit(parallel=True)
def each_in_kernels(v, w):
    out, good = np.empty((2, *v.shape)), np.empty((2, len(v)), np.bool_)
    for k in prange(len(v)):
        work = kernels.workspace(len(w))
        good[0, k] = kernels.prox_sorted_l1(v[k], w, out[0, k], work)
        good[1, k] = kernels.project_permutahedron(v[k], w, out[1, k], work)
    return out, good


@pytest.mark.parametrize("n", [1, 3, 50, 200])
@pytest.mark.parametrize("shape", [(38,), (2, 19)], ids=["vectors", "blocks"])
@pytest.mark.filterwarnings("ignore:. is one column")
def test_kernels_agree_with_a_batch_and_a_block_has_its_bits(n, shape):
    v, w = mixed(38, n), falling(mixed(1, n)[0])
    v[-1, 0] = np.nan
    out, good = each_in_kernels(v.reshape(*shape, n), w)
    for x, function in zip(out, (mn.prox_sorted_l1, mn.project_permutahedron), strict=True):
        want = function(v, w, check_finite=False)
        assert_allclose(x.reshape(v.shape), want, rtol=0, atol=1e-12 if len(shape) == 1 else 0)
    assert good.tolist() == [[True] * (shape[0] - 1) + [False]] * 2


def test_kernels_convert_and_check():
    v, work = mixed(40, 9, np.float32), kernels.workspace(9)
    w, out = falling(mixed(40, 9, seed=5)), np.empty((9, 40), np.float32).T
    assert kernels.prox_sorted_l1(v, w, out, work)
    assert_array_equal(out, mn.prox_sorted_l1(v, w))
    w[3, 4] = 1e9
    assert not kernels.prox_sorted_l1(v, w, out, work)
    assert np.isnan(out).any(axis=1).nonzero()[0].tolist() == [3]
    with pytest.raises(ValueError, match="the penalties or the vertex must have that shape"):
        kernels.prox_sorted_l1(v, w[:5], out, work)
    with pytest.raises(ValueError, match="work must come from workspace"):
        kernels.prox_sorted_l1(v, w, out, work[:9])
