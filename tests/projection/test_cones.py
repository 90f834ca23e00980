import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mesoc_numba as mn

from .. import exact
from ..support import CONES, DTYPES, SIZES, assert_same_bits, mixed, small_cones, target

each_cone = pytest.mark.parametrize("cone", small_cones(), ids=repr)


@pytest.mark.parametrize("p", SIZES)
@pytest.mark.parametrize("name", CONES)
def test_a_cone_projects_as_its_function_does(name, p):
    t = target(name, p)
    v = mixed(9, t.n)
    assert_same_bits(t.cone.project(v), t.project(v))


@each_cone
def test_moreau(cone, rng):
    v = rng.standard_normal((200, cone.dim))
    x, y = cone.decompose(v)
    assert_allclose(x - y, v, atol=1e-14)
    assert_allclose((x * y).sum(axis=1), 0, atol=1e-14)
    assert cone.contains(x).all()
    assert cone.dual.contains(y).all()


@each_cone
@pytest.mark.parametrize("scale", [1e-300, 1, 1e300])
def test_distance_and_contains_agree_with_the_projection(cone, scale, rng):
    v = rng.standard_normal((200, cone.dim))
    v[::2] = cone.project(v[::2]) + 1e-6 * v[::2]
    distance = np.linalg.norm(v - cone.project(v), axis=1)
    assert_allclose(cone.distance(scale * v) / scale, distance, atol=1e-14)
    clear = (distance > 1e-7) | (distance == 0)
    assert_array_equal(cone.contains(scale * v)[clear], distance[clear] == 0)


def test_distance_is_accurate_for_a_point_near_the_cone():
    v = [1.0, 1.0 + 2**-30, -5.0]
    assert mn.MonotoneCone(3).distance(v) == pytest.approx(2**-30.5, rel=1e-12, abs=0)
    far = exact.rational([1e308, 1e308])
    assert mn.MonotoneNonnegCone(2).distance([-1e308] * 2) == pytest.approx(float(exact.norm(far)))


def test_contains_takes_a_tolerance():
    cone, v = mn.MESOC(2, 1), [1, 1 + 1e-12, 1]
    assert cone.contains(v)
    assert not cone.contains(v, rtol=0)
    assert cone.contains([1, 1.05, 1], rtol=0.1)
    assert not cone.dual.contains([1.5e308, -1e308, 1e308])
    with pytest.raises(ValueError, match="rtol must be finite and at least 0"):
        cone.contains(v, rtol=-1)


@each_cone
def test_cones_are_values(cone):
    assert cone.dual.dual == cone != cone.dual
    assert cone.dual.dim == cone.dim
    assert eval(repr(cone), vars(mn)) == cone
    copy = pickle.loads(pickle.dumps(cone))
    assert (copy, hash(copy)) == (cone, hash(cone))
    for name in ("p", "dim", "dual"):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(cone, name, 1)


def test_a_stored_pickle_opens():
    stored = (
        b"cmesoc_numba.cones\nProductCone\n((c__builtin__\ngetattr\n(cmesoc_numba.cones\nMESOC\n"
        b"(I2\nI1\ntRVdual\ntRcmesoc_numba.cones\nMonotoneCone\n(I3\ntR"
        b"cmesoc_numba.cones\nMonotoneNonnegCone\n(I4\ntRttR."
    )
    cone = mn.ProductCone([mn.MESOC(2, 1).dual, mn.MonotoneCone(3), mn.MonotoneNonnegCone(4)])
    assert pickle.loads(stored) == cone
    assert b"_Dual" not in pickle.dumps(cone)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: mn.MESOC(0, 1), ValueError, "p must be at least 1"),
        (lambda: mn.MESOC(1, -1), ValueError, "q must be at least 0"),
        (lambda: mn.MonotoneCone(2.5), TypeError, "p must be an integer"),
        (lambda: mn.ProductCone([]), ValueError, "cones is empty"),
        (lambda: mn.ProductCone(mn.MESOC(1, 1)), TypeError, "cones must be a list"),
        (lambda: mn.ProductCone([mn.MESOC(1, 1), 3]), TypeError, r"cones\[1\] must be a cone"),
        (
            lambda: mn.MESOC(1, 1).project(np.ones(3)),
            ValueError,
            "3 entries, but the cone has dim 2",
        ),
        (lambda: mn.MESOC(1, 1).jvp([1, 2], [1]), ValueError, "vectors of dv have 1 entries"),
        (lambda: mn.MESOC(1, 0).jvp([[1]] * 2, [[1]] * 3), ValueError, "do not broadcast"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()


def random_product(rng, runs):
    cones = []
    for _ in range(runs):
        p, q = rng.choice([1, 3, 8, SIZES[1]]), rng.choice([0, 2, 30])
        cones += [target(rng.choice(CONES), p, q).cone] * rng.choice([1, 2, 40])
    return cones


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("rows", [1, 3, 50])
def test_a_product_is_its_blocks(rows, dtype, rng):
    cones = random_product(rng, 12)
    product = mn.ProductCone([mn.ProductCone(cones[:5]), mn.MonotoneCone(0), *cones[5:]])
    edges = np.cumsum([cone.dim for cone in cones])[:-1]
    v, dv = rng.standard_normal((2, rows, product.dim)).astype(dtype)
    parts = list(zip(cones, np.hsplit(v, edges), np.hsplit(dv, edges), strict=True))
    want = np.hstack([cone.project(x) for cone, x, _ in parts])
    assert_same_bits(product.project(v), want)
    assert_same_bits(product.dual.project(v), np.hstack([c.dual.project(x) for c, x, _ in parts]))
    assert_same_bits(product.jvp(v, dv), np.hstack([cone.jvp(x, dx) for cone, x, dx in parts]))
    distances = [cone.distance(x) for cone, x, _ in parts]
    assert_allclose(product.distance(v), np.linalg.norm(distances, axis=0), rtol=1e-5)
    assert_same_bits(product.project(v, out=v), want)


def test_a_long_run_in_one_vector(rng):
    v = rng.standard_normal((30_000, 5))
    product = mn.ProductCone([mn.MESOC(3, 2)] * len(v))
    assert_same_bits(product.project(v.ravel()), mn.project_mesoc(v, 3).ravel())


def test_many_rows_of_a_small_product(rng):
    v = rng.standard_normal((30_001, 7))
    want = np.hstack([mn.project_mesoc(v[:, :4], 2), mn.project_monotone(v[:, 4:])])
    product = mn.ProductCone([mn.MESOC(2, 2), mn.MonotoneCone(3)])
    v[[20_000, 29_000], [6, 0]], want[[20_000, 29_000]] = np.inf, np.nan
    assert_array_equal(product.project(v, check_finite=False), want)
    with pytest.raises(ValueError, match="index 20000 of v has inf at entry 6"):
        product.project(v)
