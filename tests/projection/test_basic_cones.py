"""The free, zero, nonnegative and second-order cones, against their closed forms."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mesoc_numba as mn

from ..support import DTYPES, assert_same_bits, mixed

# Each with its projection, and where that moves with its entry.
ENTRYWISE = {
    mn.FreeCone: (lambda v: v, np.isfinite),
    mn.ZeroCone: (np.zeros_like, np.isnan),
    mn.NonnegCone: (lambda v: np.where(v < 0, 0, v), lambda v: v > 0),
}


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(5,), (70, 1), (70, 3), (3, 45), (2, 40_000), (200_000,)])
@pytest.mark.parametrize("kind", ENTRYWISE)
def test_entry_by_entry(kind, shape, dtype, rng):
    (project, moves), cone, info = ENTRYWISE[kind], kind(shape[-1]), np.finfo(dtype)
    v, dv = rng.standard_normal((2, *shape)).astype(dtype)
    v.flat[:5] = 0, -0.0, info.max, -info.smallest_subnormal, info.smallest_subnormal
    for x in v, np.asfortranarray(v), v[..., ::-1], np.pad(v, 1)[(slice(1, -1),) * v.ndim]:
        assert_same_bits(cone.project(x), project(x).copy())
    assert_array_equal(cone.jvp(v, dv), np.where(moves(v), dv, 0))
    x, y = cone.decompose(dv)
    assert_array_equal([x, y], [project(dv), project(dv) - dv])
    assert_allclose(cone.distance(dv), np.linalg.norm(y.astype(float), axis=-1), rtol=1e-6)
    assert_array_equal(cone.contains(dv, rtol=0), (y == 0).all(axis=-1))


def test_the_second_order_cone(rng):
    v = rng.standard_normal((50, 4))
    t, r = v[:, :1], np.linalg.norm(v[:, 1:], axis=1, keepdims=True)
    want = np.where(r <= t, v, np.maximum(t + r, 0) / 2 * np.c_[r, v[:, 1:]] / r)
    assert_allclose(mn.SecondOrderCone(4).project(v), want, atol=1e-15)
    assert_array_equal(mn.SecondOrderCone(1).project([[-1], [2]]), [[0], [2]])


@pytest.mark.parametrize("kind", [*ENTRYWISE, mn.SecondOrderCone])
def test_each_is_a_value_with_a_dual(kind):
    cone, v = kind(4), mixed(9, 4)
    assert pickle.loads(pickle.dumps(cone)) == cone == cone.dual.dual == eval(repr(cone), vars(mn))
    assert_allclose(cone.project(v) - cone.dual.project(-v), v, atol=1e-14)
    with pytest.raises(ValueError, match="n must be at least"):
        kind(0 if kind is mn.SecondOrderCone else -1)
    with pytest.raises(TypeError, match="n must be an integer"):
        kind(2.0)


def test_no_entries():
    cone = mn.ProductCone([mn.ZeroCone(0), mn.NonnegCone(1), mn.FreeCone(0)])
    assert cone.project([[-1], [2]]).tolist() == [[0], [2]]
    assert mn.FreeCone(0).project(np.empty((3, 0))).shape == (3, 0)


def test_a_size_costs_nothing_to_describe():
    cone = mn.ProductCone([mn.ZeroCone(10**15), mn.NonnegCone(10**15), mn.FreeCone(10**15)]).dual
    assert cone.dim == 3 * 10**15
    assert len(pickle.dumps(cone)) < 300
    with pytest.raises(ValueError, match="3000000000000000"):
        cone.project([1.0, 2.0])


def test_the_repr_of_a_product_is_short():
    equal = mn.ProductCone([mn.SecondOrderCone(3)] * 1000 + [mn.ZeroCone(1)] * 2)
    assert (
        repr(equal) == "ProductCone([*[SecondOrderCone(n=3)] * 1000, ZeroCone(n=1), ZeroCone(n=1)])"
    )
    assert eval(repr(equal), vars(mn)) == equal
    varied = mn.ProductCone([mn.MESOC(p, 1) for p in range(1, 501)])
    assert repr(varied).startswith("<ProductCone of 500 cones, with dim 125750: MESOC(p=1, q=1), ")
    assert max(len(repr(x)) for x in (varied, mn.ProductCone([varied, equal] * 99))) < 200


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize(
    "cone", [mn.ZeroCone(4), mn.MESOC(2, 2), mn.ProductCone([mn.FreeCone(1), mn.ESOC(2, 1).dual])]
)
def test_a_bad_vector_is_refused_or_comes_back_nan(cone, bad):
    v = mixed(20, 4)
    good, v[7, 0] = v.copy(), bad
    for method in cone.project, cone.distance, cone.decompose:
        with pytest.raises(mn.BadVectorError):
            method(v)
        got, want = (np.array(method(x, check_finite=False)) for x in (v, good))
        np.moveaxis(want, want.shape.index(20), 0)[7] = np.nan
        assert_array_equal(got, want)
