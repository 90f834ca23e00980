"""JAX on two CPU devices. `test_jax` runs this in a process of its own, which has them."""

import os
import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P
from numpy.testing import assert_allclose

import mesoc_numba as mn
from mesoc_numba._frameworks import jax_devices
from mesoc_numba.jax import isotonic_regression as fit
from mesoc_numba.jax import project, project_permutahedron

THROUGH_THE_HOST = "THROUGH_THE_HOST" in os.environ  # as on several GPUs
if THROUGH_THE_HOST:
    jax_devices._LENDS_BUFFERS = set()

CONE = mn.MESOC(4, 2)
V = np.random.default_rng(0).standard_normal((4, 6)).astype("f4")
W = np.random.default_rng(1).uniform(1, 3, 6).astype("f4")

# Each takes rows, which are sharded, and one vector, which is not.
FUNCTIONS = {
    "fit": lambda v, w: w * fit(v),
    "project": lambda v, w: project(CONE.dual, v * w) ** 2,
    "shared weights": lambda v, w: fit(v, weights=w) ** 2,
    "shared y": lambda v, w: fit(-w, weights=1 + v**2) ** 2,
    "shared vertex": lambda v, w: project_permutahedron(v, w) ** 2,
}


def gradient(f):
    return jax.grad(lambda v, w: f(v, w).sum(), (0, 1))


def curvature(f):
    return jax.grad(lambda v, w: sum((g**2).sum() for g in gradient(f)(v, w)), (0, 1))


TRANSFORMS = {
    "eager": lambda f: f,
    "jit": jax.jit,
    "grad": gradient,
    "jit of grad": lambda f: jax.jit(gradient(f)),
    "second derivative": lambda f: jax.jit(curvature(f)),
    "jvp": lambda f: lambda v, w: jax.jvp(f, (v, w), (v, w)),
    "jvp in the shared": lambda f: lambda v, w: jax.jvp(partial(f, v), (w,), (w,)),
    "jit of vmap": lambda f: jax.jit(jax.vmap(f, (0, None))),
}


def mesh_of(kind):
    return jax.make_mesh((2,), ("rows",), axis_types=(kind,))


def assert_as_on_one_device(got, want):
    for x, y in zip(jax.tree.leaves(got), jax.tree.leaves(want), strict=True):
        assert_allclose(x, y, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("kind", [AxisType.Auto, AxisType.Explicit])
@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("name", FUNCTIONS)
def test_sharded_rows(name, transform, kind):
    f = TRANSFORMS[transform](FUNCTIONS[name])
    want = f(jnp.asarray(V), jnp.asarray(W))
    with jax.set_mesh(mesh_of(kind)):
        v, w = jax.device_put(V, P("rows")), jax.device_put(W, P())
        got = f(v, w)
        assert_as_on_one_device(got, want)
        if kind == AxisType.Explicit or not THROUGH_THE_HOST:
            assert jax.tree.leaves(got)[0].sharding.is_equivalent_to(v.sharding, 2)
        if not THROUGH_THE_HOST:
            program = jax.jit(f).lower(v, w).compile().as_text()
            assert not re.search("all-gather|all-to-all", program)


@pytest.mark.parametrize("transform", [name for name in TRANSFORMS if "vmap" not in name])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_shard_map(name, transform):
    mesh, f, apply = mesh_of(AxisType.Auto), FUNCTIONS[name], TRANSFORMS[transform]
    mapped = jax.shard_map(f, mesh=mesh, in_specs=(P("rows"), P()), out_specs=P("rows"))
    given = jnp.asarray(V), jnp.asarray(W)
    assert_as_on_one_device(apply(mapped)(*given), apply(f)(*given))


def test_the_derivative_in_a_replicated_factor():
    @partial(jax.shard_map, mesh=mesh_of(AxisType.Auto), in_specs=(P(), P("rows")), out_specs=P())
    def total(s, v):
        return jax.lax.psum((s * fit(v)).sum(), "rows")

    assert jax.grad(total)(1.0, jnp.array([[3.0, 1], [0, 2]])) == 6


@pytest.mark.parametrize("kind", [AxisType.Auto, AxisType.Explicit])
@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("wrap", [jax.jit, lambda f: f])
def test_either_axis_may_be_sharded(wrap, axis, kind):
    v = jax.device_put(V, NamedSharding(mesh_of(kind), P(None, "rows")))
    assert_allclose(wrap(partial(fit, axis=axis))(v), mn.isotonic_regression(V, axis=axis), 1e-6)


def test_a_result_stays_on_its_device():
    second = jax.devices()[1]
    for f in partial(project, CONE), partial(fit, weights=W), jax.grad(lambda v: fit(v).sum()):
        assert f(jax.device_put(V, second)).devices() == {second}


def test_a_bad_sharded_vector_is_named():
    v = jnp.asarray(V).at[3, 1].set(jnp.nan)
    with pytest.raises(mn.BadVectorError, match="index 3 of y has nan at entry 1"):
        fit(jax.device_put(v, NamedSharding(mesh_of(AxisType.Auto), P("rows"))))
