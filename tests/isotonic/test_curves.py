"""Curves, against scikit-learn and against interpolation in exact arithmetic."""

import copy
import datetime
import pickle
from bisect import bisect_right
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.isotonic import IsotonicRegression

import mesoc_numba as mn
from mesoc_numba._runtime import threads

from ..support import assert_same_bits, python

curves_of, nan, inf = mn.isotonic_curves, np.nan, np.inf
LARGEST = np.finfo(float).max


def by_scikit_learn(y, x, new, weights=None, **options):
    model = IsotonicRegression(out_of_bounds="clip", **options)
    return model.fit(x, y, weights).predict(new)


def exactly(points, x):
    """The plain definition: the line between the two points of the fit that x lies between."""
    xs = sorted(points)
    k = bisect_right(xs, x)
    if k in (0, len(xs)) or x == xs[k - 1]:
        return Fraction(points[xs[max(k - 1, 0)]])
    a, b = xs[k - 1], xs[k]
    first, second = Fraction(points[a]), Fraction(points[b])
    if a == -inf or b == inf:
        return (first + second) / 2 if a == -b else second if a == -inf else first
    return first + (second - first) * (Fraction(x) - Fraction(a)) / (Fraction(b) - Fraction(a))


def check_exactly(y, x, new, **options):
    curve, fit = curves_of(y, x=x, **options), mn.isotonic_regression(y, x=x, **options)
    assert_array_equal(curve(x), fit, strict=True)
    points, got = dict(zip(x.tolist(), fit.tolist(), strict=True)), curve(np.sort(new))
    allowed = Fraction(1e-15) * Fraction(np.abs(fit).max()) + Fraction(5e-324)
    for value, t in zip(got.tolist(), np.sort(new).tolist(), strict=True):
        assert abs(Fraction(value) - exactly(points, t)) <= allowed
    both = curve(np.sort(np.append(x, new))) if new.dtype == x.dtype else got
    rising = both if options.get("increasing", True) else both[::-1]
    assert (rising[1:] >= rising[:-1]).all()


@pytest.mark.parametrize("n", [1, 2, 7, 150, 3000])
@pytest.mark.parametrize("options", [{}, {"increasing": False}, {"y_min": -0.2, "y_max": 0.5}])
@pytest.mark.filterwarnings("ignore:y is one column")
def test_against_scikit_learn(rng, n, options):
    x, new = rng.normal(size=(5, n)).round(2), rng.normal(0, 2, (5, 70))
    y = (x if options.get("increasing", True) else -x) + rng.normal(size=(5, n))
    for weights in None, rng.uniform(0.1, 2, n):
        curves = curves_of(y, x=x, weights=weights, **options)
        want = [by_scikit_learn(*row, weights, **options) for row in zip(y, x, new, strict=True)]
        assert_allclose(curves(new), want, atol=1e-12)
        assert_array_equal(curves(x), mn.isotonic_regression(y, x=x, weights=weights, **options))


EDGES = st.sampled_from([0.0, 5e-324, 1e-320, 1.0, 1 + 2**-52, 1e308, LARGEST])
FINITE = st.floats(allow_nan=False, allow_infinity=False) | EDGES | EDGES.map(lambda x: -x)
ANY = FINITE | st.sampled_from([inf, -inf])
INTEGERS = st.integers(-(2**63), 2**63 - 1) | st.integers(2**62, 2**62 + 9)


@given(
    st.lists(st.tuples(FINITE, ANY), min_size=1, max_size=6),
    st.lists(ANY, max_size=4),
    st.booleans(),
)
def test_any_floats(points, new, increasing):
    y, x = np.array(points).T
    with np.errstate(all="ignore"):
        near = [np.nextafter(x, inf), np.nextafter(x, -inf), np.nan_to_num(x / 2 + x[::-1] / 2)]
    check_exactly(y, x, np.concatenate([new, *near]), increasing=increasing)


@given(st.lists(INTEGERS, min_size=1, max_size=5), st.lists(INTEGERS), st.lists(ANY, max_size=3))
def test_any_integers(x, integers, floats):
    x = np.array(x)
    y = x.argsort().argsort()
    for new in np.array(integers, int), np.array(floats), x // 2 + x[::-1] // 2, x.astype("u8"):
        check_exactly(y, x, new)
        check_exactly(y, x.astype("u8"), new, increasing=False)


def test_neighbouring_floats_are_monotone(rng):
    x, y = np.sort(rng.normal(size=(2, 200, 3)))
    new = (x[..., None] + np.spacing(abs(x))[..., None] * np.arange(-40, 40)).reshape(200, -1)
    values = curves_of(y, x=x)(new)
    assert (np.diff(values) >= 0).all()
    assert_array_equal(values[:, [0, -1]], y[:, [0, -1]])


def test_edges():
    assert curves_of([0, 1, 1], x=[0, 1e-320, 1])(5e-321) == 0.5
    gap = curves_of([0, 1, 1], x=[0.1, 0.2, 0.3], weights=[1, 0, 1], skipna=True)
    assert gap(0.25) == pytest.approx(0.75)
    diagonal = curves_of([-LARGEST, LARGEST], x=[-LARGEST, LARGEST])
    assert diagonal(LARGEST / 2) == pytest.approx(LARGEST / 2, rel=1e-15)
    wide = curves_of([1, 2, 4, 8], x=[-inf, 0, 1, inf])
    assert wide([-inf, -LARGEST, 0.5, LARGEST, inf]).tolist() == [1, 2, 3, 4, 8]
    assert curves_of([0, 4], x=[2**60, 2**60 + 4])([2**60 + 1, None], skipna=True)[0] == 1
    assert curves_of([0, 4, 1], x=[2**60, 2**60 + 4, None], skipna=True)(2**60 + 3) == 3
    assert curves_of([0, 4], x=[2**60, 2**60 + 4])([2**60 + 1, 0.5, 10**400]).tolist() == [1, 0, 4]
    assert curves_of([0, 4], x=[Decimal("0.5"), Fraction(3, 2)])(Decimal(1)) == 2
    with pytest.raises(ValueError, match="too close for 64 bits"):
        curves_of([0, 1], x=[2**70, 2**70 + 1])


def test_numbers_that_float64_cannot_hold():
    wide = curves_of([1, 2, 4, 8], x=[-inf, 0, 1, inf])
    new = [-inf, -(10**400), Fraction(1, 2), Decimal("1e400"), Decimal("inf")]
    assert wide(new).tolist() == [1, 2, 3, 4, 8]
    exact = curves_of([0, 4], x=[2**60, 2**60 + 4])
    new = [-inf, 2**60 + Fraction(1, 2), Decimal(2**60) + Decimal("1.25"), np.int64(2**60 + 3), inf]
    assert exact(new).tolist() == [0, 0.5, 1.25, 3, 4]
    if np.finfo(np.longdouble).nmant >= 63:
        assert exact(np.longdouble(2**60) + 1.5) == 1.5
        assert wide(np.longdouble("1e400")) == 4
    for huge in 10**400, Decimal("1e400"):
        with pytest.raises(ValueError, match="x holds a number that is too large for float64"):
            curves_of([0, 1], x=[0, huge])


def test_only_knots_are_kept():
    y, x = [0, 0, 0, nan, 5, 3, 4, 9, 9], [1, 2, 3, 4, 5, 5, 6, 7, 7]
    curve = curves_of(y, x=x, skipna=True)
    assert (curve.knots.tolist(), curve.levels.tolist()) == ([1, 3, 5, 6, 7], [0, 0, 4, 4, 9])
    assert (curve.shape, curve.labels, curve.offsets.tolist()) == ((), None, [0, 5])
    assert repr(curve) == "<IsotonicCurves: 1 curve, 5 knots>"
    steps = np.arange(100_000)
    assert len(pickle.dumps(curves_of(steps // 50_000, x=steps))) < 1000


def test_float32(rng):
    y, x = rng.normal(size=(2, 4, 50)).astype("f4")
    curves = curves_of(y + x, x=x)
    assert_same_bits(curves(x), mn.isotonic_regression(y + x, x=x))
    assert (np.diff(curves(np.linspace(-3, 3, 5000))) >= 0).all()


@pytest.mark.parametrize("shape", [(1, 150_000), (3, 5000), (9000, 3)])
def test_threads_and_chunks(rng, shape):
    x, new = rng.normal(size=(2, *shape))
    y = x + rng.normal(0, 0.01, shape)
    fit, order = mn.isotonic_regression(y, x=x), x.argsort()
    got = curves_of(y, x=x)(new)
    want = [np.interp(t, u[k], f[k]) for t, u, f, k in zip(new, x, fit, order, strict=True)]
    assert_allclose(got, want, atol=1e-12)
    with threads.serial():
        assert_same_bits(curves_of(y, x=x)(new), got)


def test_without_the_jit():
    script = """
import numpy as np, mesoc_numba as mn
curves = mn.isotonic_curves([1, 0, 3, 8], x=[0, 0, 4, 4], by=[7, -9, 7, -9])
days = mn.isotonic_curves([0, 2], x=np.array([0, 1], "M8[D]"))
print(*curves([2, 2, 9], by=[-9, 7, 7]), days(np.datetime64(6, "h")))
"""
    assert python("-c", script, NUMBA_DISABLE_JIT="1").split() == ["4.0", "2.0", "3.0", "0.5"]


def test_shapes(rng):
    y, x, new = rng.normal(size=(2, 3, 20)), rng.normal(size=(3, 20)), rng.normal(size=(2, 3, 5))
    curves = curves_of(y, x=x)
    each = [[curves_of(y[i, j], x=x[j]) for j in range(3)] for i in range(2)]
    for t in new, new[0], new[0, 0], new[:, :1], new[..., :1], new[..., :0]:
        whole = np.broadcast_to(t, (2, 3, t.shape[-1]))
        want = [[each[i][j](whole[i, j]) for j in range(3)] for i in range(2)]
        assert_array_equal(curves(t), want, strict=True)
    assert_array_equal(curves(0.5), curves([0.5])[..., 0], strict=True)
    assert type(each[0][0](0.5)) is np.float64
    assert_array_equal(each[0][0](new), each[0][0](new.ravel()).reshape(new.shape), strict=True)
    with pytest.raises(ValueError, match=r"x_new of shape \(4, 5\) .* of shape \(2, 3\)"):
        curves(np.zeros((4, 5)))

    for axis in 0, 1:
        y_moved, x_moved, t = (np.moveaxis(a, -1, axis) for a in (y, x[None], new))
        moved = curves_of(y_moved, x=x_moved, axis=axis)
        assert_array_equal(moved(t), np.moveaxis(curves(new), -1, axis))
        assert_array_equal(moved(new[0, 0]), np.moveaxis(curves(new[0, 0]), -1, axis))
        assert_array_equal(moved[1, 2](new[0, 0]), each[1][2](new[0, 0]))
    assert curves_of(np.empty((0, 4)), x=range(4))([1, 2]).shape == (0, 2)


def test_indexing(rng):
    y, new = rng.normal(size=(2, 3, 20)) + np.arange(20), [3.5, 8.25]
    curves = curves_of(y, x=range(20))
    for index in 1, -1, (0, 2), np.s_[:, 1:], np.s_[..., 0], [1, 1, 0], y[..., 0] > 0, np.s_[:0]:
        assert_array_equal(curves[index](new), np.moveaxis([curves(t)[index] for t in new], 0, -1))
    assert [row.shape for row in curves] == [(3,)] * len(curves)
    with pytest.raises(IndexError):
        curves[2]
    for misuse in len, iter, lambda curve: curve[0]:
        with pytest.raises(TypeError, match="one curve"):
            misuse(curves[0, 0])


def test_groups(rng):
    by, (x, new) = rng.choice([30, 10, 20], 90), rng.normal(size=(2, 90))
    y = x + rng.normal(size=(2, 90))
    curves, order = curves_of(y, x=x, by=by), by.argsort()
    assert (curves.shape, curves.labels.tolist()) == ((2, 3), [10, 20, 30])
    assert_array_equal(curves(x, by=by), mn.isotonic_regression(y, x=x, by=by))
    for label, curve in zip(curves.labels, curves[1], strict=True):
        want = by_scikit_learn(y[1, by == label], x[by == label], new)
        for got in curves(new, by=label)[1], curves[1][label](new), curve(new):
            assert_allclose(got, want, atol=1e-12)
    assert_array_equal(curves[0](new, by=curves.labels[:, None]), [one(new) for one in curves[0]])
    assert_array_equal(curves_of(y.T, x=x, by=by, axis=0)(new, by=by), curves(new, by=by).T)

    offsets = np.append(0, np.bincount(by // 10 - 1).cumsum())
    numbered = curves_of(y[:, order], x=x[order], offsets=offsets)
    assert_array_equal(numbered(new, by=by // 10 - 1), curves(new, by=by))
    assert_array_equal(numbered[0][2](new), curves[0][30](new))


def test_what_is_missing_is_named_or_gives_nan():
    y, by = [0, 2, nan, 4, 6], ["a", "a", "b", "c", "c"]
    curves = curves_of(y, x=[0, 2, 0, 0, 2], by=by, skipna=True)
    for x, label, fault in [
        (1, "d", "by has 'd' at entry 1, which is no group"),
        (1, None, "by is missing at entry 1"),
        (nan, "a", "x_new is missing at entry 1"),
        (None, "a", "x_new is missing at entry 1"),
        (1, "b", "the curve of group 'b' has no points"),
    ]:
        with pytest.raises(ValueError, match=fault):
            curves([1, x, 1], by=["c", label, "a"])
        assert_array_equal(curves([1, x, 1], by=["c", label, "a"], skipna=True), [5, nan, 1])
    assert curves([1], by=["c"]).tolist() == [5]

    with pytest.raises(ValueError, match="the curve at index 1 has no points"):
        curves_of([[1], [nan]], x=[0], skipna=True, axis=1)(0)
    numbered = curves_of([1, 2], x=[0, 1], offsets=[0, 0, 2])
    assert_array_equal(numbered(0, by=[0, 1, 2, -1], skipna=True), [nan, 1, nan, nan])
    with pytest.raises(ValueError, match="by has -1 at entry 0"):
        numbered(0, by=-1)
    assert np.isnan(curves_of([], x=[])(0, skipna=True))
    assert np.isnan(curves_of([], x=[], by=[])(0, by="a", skipna=True))
    assert_array_equal(numbered[1](np.ma.masked_equal([0, 7], 7), skipna=True), [1, nan])


def test_misuse():
    one, grouped = curves_of([1, 2], x=[0, 1]), curves_of([1, 2], x=[0, 1], by=([1, 2], [3, 4]))
    for error, fault, call in [
        (ValueError, "fitted without by", lambda: one(0, by=0)),
        (ValueError, "fitted in groups", lambda: grouped(0)),
        (ValueError, "must have 2 columns", lambda: grouped(0, by=[1])),
        (ValueError, "do not broadcast", lambda: grouped(0, by=([1, 1], [3, 3, 3]))),
        (KeyError, "no group", lambda: grouped[1, 4]),
        (TypeError, "x_new must hold numbers", lambda: one("1")),
        (TypeError, "x_new must hold numbers", lambda: one([1j])),
        (TypeError, "x_new holds dates", lambda: one(datetime.date.min)),
        (TypeError, "x must be given", lambda: curves_of([1], x=None)),
        (TypeError, "made by isotonic_curves", mn.IsotonicCurves),
        (ValueError, "only one", lambda: curves_of([1], x=[1], by=[1], offsets=[0, 1])),
        (mn.BadVectorError, "x has nan at entry 1", lambda: curves_of([1, 2], x=[0, nan])),
        (mn.BadVectorError, "y has inf at entry 1", lambda: curves_of([1, inf], x=[0, 1])),
    ]:
        with pytest.raises(error, match=fault):
            call()


def test_curves_cannot_be_changed():
    y, x, by = np.array([1.0, 2.0]), np.array([0.0, 1.0]), np.array([5, 5])
    curves = curves_of(y, x=x, by=by)
    y[:] = x[:] = by[:] = 0
    for held in curves, copy.deepcopy(curves), pickle.loads(pickle.dumps(curves)):
        assert held(0.5, by=5) == 1.5
        for array in held.knots, held.levels, held.offsets, held.labels:
            with pytest.raises(ValueError, match="WRITEABLE"):
                array.flags.writeable = True
        with pytest.raises(AttributeError, match="cannot be changed"):
            held.knots = x


def test_damaged_and_later_pickles_are_refused():
    state = curves_of([1, 2], x=[0, 1]).__getstate__()
    for change, fault in ({"version": 3}, "later"), ({"offsets": np.array([0, 9])}, "damaged"):
        with pytest.raises(ValueError, match=fault):
            object.__new__(mn.IsotonicCurves).__setstate__(state | change)


def test_a_label_is_in_the_curves_if_it_picks_one():
    curves = mn.isotonic_curves([1, 2, 3], x=[0, 0, 0], by=["a", "b", "a"])
    assert [x in curves for x in ("a", "c", 0, None, ["a"], ("a", 1), slice(1))] == [1, *[0] * 6]
    pairs = mn.isotonic_curves([[1, 2]] * 3, x=[0, 0], by=(["a", "b"], [1, 2]))
    assert [x in pairs[0] for x in (("a", 1), ("a", 2), "a")] == [True, False, False]
    assert ("b", 2) in pairs
    assert 1 in mn.isotonic_curves([1, 2], x=[0, 0], offsets=[0, 1, 2])
    assert "a" not in curves["a"]
