from functools import partial

import numpy as np
import pytest

import mesoc_numba as mn

from .support import SIZES, assert_all_pass, assert_same_bits, mixed, small_cones

jax = pytest.importorskip("jax", reason="JAX is not installed")
jnp = pytest.importorskip("jax.numpy")
check_grads = pytest.importorskip("jax.test_util").check_grads
ours = pytest.importorskip("mesoc_numba.jax")
fit, project = ours.isotonic_regression, ours.project

CONE = mn.MESOC(3, 2)


@pytest.fixture
def x64():
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", False)


@pytest.mark.parametrize("cone", small_cones(), ids=repr)
def test_check_grads(cone, x64, rng):
    v = jnp.asarray(rng.standard_normal((6, cone.dim)))
    check_grads(jax.jit(partial(project, cone)), [v], order=2, eps=1e-6)


@pytest.mark.parametrize("options", [{}, {"increasing": False, "y_min": -0.2, "y_max": 0.4}])
def test_check_grads_of_fits(options, x64, rng):
    y = jnp.asarray(rng.standard_normal((3, 6)))
    check_grads(partial(fit, **options), [y], order=2, eps=1e-6)
    for shape in (6,), (2, 3, 6):
        weights = jnp.asarray(rng.uniform(1, 3, shape))
        check_grads(
            jax.jit(lambda y, w: fit(y, weights=w, **options)), [y, weights], order=2, eps=1e-6
        )


@pytest.mark.parametrize("n", [6, 90])
@pytest.mark.parametrize(
    "name", ["prox_sorted_l1", "project_permutahedron", "soft_rank", "soft_sort"]
)
def test_the_sorted_jobs(name, n, x64, rng):
    v, w = 2 * rng.standard_normal((3, n)), np.linspace(3, 0.2, n) + rng.uniform(0, 0.01, (3, n))
    options = {"strength": 3 / n if name == "soft_rank" else n / 9} if "soft" in name else {}
    function = partial(getattr(ours, name), **options)
    w = rng.permuted(w, axis=1) if "hedron" in name else w
    for arrays in [[v]] if options else [[v, w], [v, w[0]]]:
        assert_same_bits(np.asarray(function(*arrays)), getattr(mn, name)(*arrays, **options))
        check_grads(jax.jit(function), arrays, order=2, eps=1e-7, atol=1e-4, rtol=1e-4)
    mapped = jax.vmap(function, [0, None][: len(arrays)])
    assert (mapped(*arrays) == function(*arrays)).all()


def test_errors_in_the_sorted_jobs():
    with pytest.raises(mn.BadVectorError, match=r"penalties has -1\.0 at entry 1"):
        ours.prox_sorted_l1([1.0, 2], [1.0, -1])
    assert jnp.isnan(jax.jit(ours.prox_sorted_l1)(jnp.ones(2), jnp.array([1.0, 2]))).all()
    with pytest.raises(TypeError, match="strength must be a plain value"):
        jax.jit(ours.soft_rank)(jnp.ones(2), strength=2.0)


@pytest.mark.parametrize("p", [*SIZES, 2500])
@pytest.mark.parametrize("size", [1.0, 1e-200, 1e200])
def test_the_weighted_derivative_against_its_formula(p, size, x64, rng):
    y = np.vstack(
        [rng.standard_normal((9, p)).cumsum(1), np.sin(np.linspace(-9, 0, p)), np.arange(p)]
    )
    y, weights, g = size * y, rng.uniform(1, 9, y.shape), rng.standard_normal(y.shape)
    bounds = {"y_min": -0.7 * size, "y_max": 3.5 * size}
    t, pull = jax.vjp(lambda y, w: fit(y, weights=w, **bounds), y, weights)
    for row, (dy, dw) in enumerate(zip(*pull(g), strict=True)):
        levels, block = np.unique(t[row], return_inverse=True)
        free = (levels > bounds["y_min"]) & (levels < bounds["y_max"])
        ratio = (free * np.bincount(block, g[row]) / np.bincount(block, weights[row]))[block]
        np.testing.assert_allclose(dy, weights[row] * ratio, 0, 1e-12)
        np.testing.assert_allclose(dw, (y - t)[row] * ratio, 0, 1e-12 * size)


@pytest.mark.parametrize("dtype", [jnp.float64, jnp.float32, jnp.bfloat16, jnp.float16])
def test_values_and_dtypes(dtype, x64):
    v = mixed(12, 5).astype(dtype)
    for wrap in jax.jit, lambda f: f:
        assert_same_bits(np.asarray(wrap(partial(project, CONE))(v)), CONE.project(v).astype(dtype))
        assert_same_bits(np.asarray(wrap(fit)(v)), mn.isotonic_regression(v).astype(dtype))
        assert wrap(jax.grad(lambda v: fit(v, weights=1 + abs(v)).sum()))(v).dtype == dtype


def test_integers_lists_and_empty_batches():
    assert fit([3, 1], weights=[[1, 1], [1, 3]]).tolist() == [[2, 2], [1.5, 1.5]]
    assert jax.jit(lambda a: fit([a, 1]))(3).tolist() == [2, 2]
    assert jax.jit(partial(project, CONE))(jnp.ones((0, 5))).shape == (0, 5)


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_vmap_is_one_call(axis, rng):
    y, weights = jnp.asarray(rng.uniform(1, 2, (2, 5, 5, 5)))
    call = jax.vmap(lambda y, w: fit(project(CONE, y, axis=0), weights=w), (axis, None), axis)
    want = [fit(project(CONE, x, axis=0), weights=weights[0]) for x in jnp.moveaxis(y, axis, 0)]
    assert (jax.jit(call)(y, weights[0]) == jnp.stack(want, axis)).all()
    program = str(jax.make_jaxpr(call)(y, weights[0]))
    assert (program.count("mesoc_numba_"), program.count("scan"), program.count("while")) == (
        2,
        0,
        0,
    )


def test_scan_and_its_gradient(x64):
    target = jnp.asarray(mixed(8, 5))

    def descend(target, loop):
        def step(x, _):
            return project(CONE, x - 0.5 * (x - target)), None

        if loop:
            return step(step(step(0 * target, 0)[0], 0)[0], 0)[0].sum()
        return jax.lax.scan(step, 0 * target, length=3)[0].sum()

    np.testing.assert_allclose(jax.grad(descend)(target, False), jax.grad(descend)(target, True))


def test_a_known_hessian():
    def f(v):
        t = project(mn.MonotoneCone(2), v)
        return t[0] ** 2 + t[0] * t[1] + t[1] ** 2

    hessians = jax.jit(jax.vmap(jax.hessian(f)))(jnp.array([[2.0, 1.0], [1.0, 2.0]]))
    assert hessians.tolist() == [[[2, 1], [1, 2]], [[1.5, 1.5], [1.5, 1.5]]]


@pytest.mark.parametrize("cone", [CONE, CONE.dual], ids=repr)
def test_derivatives_are_finite_where_the_tail_is_zero(cone):
    v = jnp.array([[3.0, 2, 1, 0, 0], [1, 2, -9, 0, 0], [0, 0, 0, 0, 0]])
    for derivative in jax.grad, jax.hessian, lambda f: jax.jacrev(jax.hessian(f)):
        assert jnp.isfinite(
            jax.jit(jax.vmap(derivative(lambda v: (project(cone, v) ** 3).sum())))(v)
        ).all()


def test_a_bad_vector_raises_or_in_compiled_code_is_nan():
    v, weights = jnp.ones((3, 5)).at[1, 2].set(jnp.nan), jnp.ones((3, 5)).at[1, 2].set(-1)
    for call, x in (partial(project, CONE), v), (lambda w: fit(w * w, weights=w), weights):
        with pytest.raises(mn.BadVectorError, match=r"index 1 of (v has nan|weights has -1\.0)"):
            call(x)
        assert jnp.isnan(jax.jit(call)(x)).sum(-1).tolist() == [0, 5, 0]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda v: project(CONE, v, axis=0), ValueError, "have 2 entries, but the cone has dim 5"),
        (lambda v: project(CONE, v * 1j), TypeError, "v must hold real numbers"),
        (lambda v: fit(v, y_min=v[0, 0]), TypeError, "y_min must be a plain value"),
        (lambda v: fit(v, weights=v[:, 0]), ValueError, "weights of shape .* does not broadcast"),
    ],
)
def test_bad_arguments_are_refused_while_tracing(call, error, message):
    with pytest.raises(error, match=message):
        jax.eval_shape(call, jnp.ones((2, 5)))


@pytest.mark.slow
def test_on_two_devices():
    flags = "--xla_force_host_platform_device_count=2"
    assert_all_pass(["tests/on_two_devices.py"], XLA_FLAGS=flags)


@pytest.mark.slow
def test_on_two_devices_through_the_host():
    flags = "--xla_force_host_platform_device_count=2"
    assert_all_pass(["tests/on_two_devices.py"], XLA_FLAGS=flags, THROUGH_THE_HOST="1")


def test_a_traced_strength_gets_a_way_round_that_works(rng):
    v = jnp.asarray(rng.standard_normal((3, 6)))
    with pytest.raises(TypeError, match=r"soft_rank\(v / s\), or soft_sort\(v \* s\) / s"):
        jax.jit(lambda s: ours.soft_rank(v, strength=s))(3.0)
    ranks, values = jax.jit(lambda s: (ours.soft_rank(v / s), ours.soft_sort(v * s) / s))(3.0)
    np.testing.assert_allclose(ranks, mn.soft_rank(v, strength=3.0), atol=1e-5)
    np.testing.assert_allclose(values, mn.soft_sort(v, strength=3.0), atol=1e-5)


def test_a_column_of_weights_beside_one_vector():
    assert fit([3, 1], weights=[[1], [3]]).tolist() == [1.5, 1.5]


@pytest.mark.parametrize("strength", [1e-40, 1e-50, 5e-324])
def test_a_strength_beyond_float32_leaves_the_gradient_zero(strength):
    v, rank = jnp.array([3, 1, 2, 7], jnp.float32), partial(ours.soft_rank, strength=strength)
    for jacobian in jax.jacrev(rank), jax.jit(jax.jacfwd(rank)):
        assert jacobian(v).tolist() == [[0] * 4] * 4


def test_ranks_that_a_narrow_dtype_cannot_count():
    assert ours.soft_rank(jnp.arange(256, dtype=jnp.bfloat16), strength=0.1)[-2] == 255
    with pytest.warns(UserWarning, match="bfloat16 holds whole numbers only up to 256"):
        assert ours.soft_rank(jnp.ones(257, jnp.bfloat16)).dtype == jnp.bfloat16


def test_long_integers_do_not_wrap_round():
    long = np.array([1, 3_000_000_000])
    with jax.enable_x64(False):
        assert ours.isotonic_regression(long).tolist() == [1, 3e9]
        assert ours.isotonic_regression([jnp.ones(2), long]).tolist() == [[1, 1], [1, 3e9]]
        assert ours.prox_sorted_l1(long, long[::-1] - 1).min() >= 0
        with pytest.raises(ValueError, match="too large for float32"):
            ours.isotonic_regression(np.array([1, 1e300]))


def test_integers_are_ranked_exactly():
    order = np.array([2, 0, 1])
    for v in 1_700_000_000_000_000_000 + order, jnp.int32(2**30 + order):
        assert ours.soft_rank(v, strength=1e-3).tolist() == [3, 1, 2]
        assert ours.project_permutahedron(v, [0, 0.5, 1]).tolist() == [1, 0, 0.5]


def test_one_column_gives_a_warning():
    for call in ours.soft_rank, ours.isotonic_regression, lambda v: ours.prox_sorted_l1(v, [1.0]):
        with pytest.warns(UserWarning, match="is one column.*axis=0"):
            call(jnp.ones((3, 1)))
