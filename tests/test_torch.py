import itertools
from functools import partial

import numpy as np
import pytest

import mesoc_numba as mn
from mesoc_numba._frameworks.operators import OPERATORS

from .calls.test_layout import peak_bytes
from .support import small_cones

torch = pytest.importorskip("torch", reason="PyTorch is not installed")
project = pytest.importorskip("mesoc_numba.torch").project
fit = pytest.importorskip("mesoc_numba.torch").isotonic_regression
ours = pytest.importorskip("mesoc_numba.torch")
make_fx = pytest.importorskip("torch.fx.experimental.proxy_tensor").make_fx


CONE = mn.MESOC(3, 2)


def randn(*shape, dtype=torch.float64):
    return torch.randn(*shape, dtype=dtype, generator=torch.Generator().manual_seed(0))


def check_derivatives(function, *tensors):
    tensors = [x.clone().requires_grad_() for x in tensors]
    batched = {"check_batched_grad": True}
    forward = {"check_forward_ad": True, "check_batched_forward_grad": True}
    assert torch.autograd.gradcheck(function, tensors, **batched, **forward)
    assert torch.autograd.gradgradcheck(function, tensors, **batched, check_fwd_over_rev=True)


@pytest.mark.parametrize("cone", small_cones(), ids=repr)
def test_gradcheck(cone):
    check_derivatives(partial(project, cone), randn(4, cone.dim))


@pytest.mark.parametrize("options", [{}, {"increasing": False, "y_min": -0.2, "y_max": 0.4}])
def test_gradcheck_of_fits(options):
    y, weights = randn(2, 3, 6)
    check_derivatives(partial(fit, **options), y)
    for w in weights.exp(), weights[0].exp():
        check_derivatives(lambda y, w: fit(y, weights=w, **options), y, w)


def sorted_layer(module, v, w, **axis):
    """All four jobs that sort. The penalties fall by steps that a finite difference cannot undo."""
    x = module.prox_sorted_l1(3 * v, abs(w).cumsum(-1)[..., [*range(5, -1, -1)]] / 4, **axis)
    x = x + module.project_permutahedron(v, w, **axis) ** 2
    return x + module.soft_rank(v, strength=0.4, **axis) * module.soft_sort(v, strength=2.0, **axis)


def test_the_sorted_jobs():
    v, w = randn(2, 3, 6)
    for other in w, w[0]:
        check_derivatives(partial(sorted_layer, ours), v, other)
        got = sorted_layer(ours, v, other).numpy()
        np.testing.assert_allclose(got, sorted_layer(mn, v.numpy(), other.numpy()), 1e-14)
    layer = partial(sorted_layer, ours)
    torch.testing.assert_close(torch.func.vmap(layer)(v, w), layer(v, w))
    torch.testing.assert_close(layer(v.T.float(), w[0].float(), dim=0).T, layer(v, w[0]).float())
    compiled = torch.compile(layer, fullgraph=True, backend="aot_eager")
    v.requires_grad_()
    torch.testing.assert_close(*(torch.autograd.grad(f(v, w).sum(), v) for f in (compiled, layer)))


def test_a_prox_with_no_penalty_is_the_identity_even_at_zero():
    prox = partial(ours.prox_sorted_l1, penalties=[0, 0, 0])
    assert torch.equal(torch.func.jacrev(prox)(torch.tensor([0.0, -2, 0])), torch.eye(3))


def test_errors_in_the_sorted_jobs():
    with pytest.raises(mn.BadVectorError, match=r"penalties has 2\.0 at entry 1, after 1\.0"):
        ours.prox_sorted_l1(randn(2), [1, 2])
    with pytest.raises(mn.BadVectorError, match="v has nan at entry 0"):
        ours.soft_sort(torch.tensor([np.nan, 1]))
    with pytest.raises(TypeError, match="strength gets no gradient"):
        ours.soft_rank(randn(2), strength=torch.ones((), requires_grad=True))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_values_dtype_and_strides(dtype):
    v = randn(5, 4, 3, dtype=dtype).permute(2, 1, 0)
    x = project(CONE, v)
    assert x.dtype == dtype
    assert (x.numpy() == CONE.project(v.numpy())).all()


def test_the_result_is_the_only_allocation():
    v = randn(200_000, 5)
    assert peak_bytes(lambda: project(CONE, v)) < 1.01 * v.numpy().nbytes


def test_function_transforms():
    v = randn(4, 5)
    want = torch.from_numpy(CONE.jvp(v.numpy()[:, None], torch.eye(5).numpy()))
    for jacobian in (torch.func.jacrev, torch.func.jacfwd):
        assert torch.equal(torch.func.vmap(jacobian(lambda v: project(CONE, v)))(v), want)


def test_a_known_hessian():
    def f(v):
        t = project(mn.MonotoneCone(2), v)
        return t[0] ** 2 + t[0] * t[1] + t[1] ** 2

    for v, want in ([2.0, 1.0], [[2, 1], [1, 2]]), ([1.0, 2.0], [[1.5, 1.5], [1.5, 1.5]]):
        assert torch.autograd.functional.hessian(f, torch.tensor(v)).tolist() == want


def layer(v):
    """Every operator, with a curved tail."""
    x = project(CONE, v) + project(CONE.dual, v).flip(-1)
    return fit(x, weights=1 + v.square(), y_min=-0.5).sin() + fit(v, increasing=False) ** 2


def loss(v):
    return layer(v).square().sum()


def test_every_nesting_of_modes_gives_the_same_hessian():
    modes = torch.func.jacfwd, torch.func.jacrev
    for v in randn(3, 5):
        want = torch.autograd.functional.hessian(loss, v)
        for outer, inner in itertools.product(modes, modes):
            torch.testing.assert_close(outer(inner(loss))(v), want)
        torch.testing.assert_close(torch.autograd.functional.hessian(loss, v, vectorize=True), want)


def test_third_derivatives():
    def gradient(v):
        return torch.autograd.grad(loss(v), v, create_graph=True)[0]

    assert torch.autograd.gradgradcheck(gradient, randn(3, 5).requires_grad_())


@pytest.mark.parametrize("tail", [0.0, 1e-300, 1e-20])
def test_a_vanishing_tail_has_no_curvature_off_the_boundary(tail):
    for head in [3.0, 2.0, 1.0], [3.0, 2.0, -1.0]:
        v = torch.tensor([*head, tail, 2 * tail], dtype=torch.float64)
        second = torch.func.jacrev(torch.func.jacrev(partial(project, CONE)))
        assert not second(v).any()
        assert not torch.func.jacrev(second)(v).any()


@pytest.mark.filterwarnings("ignore:Attempted to insert a get_attr")
def test_traced_programs_are_right_on_new_input(tmp_path):
    class Model(torch.nn.Module):
        def forward(self, v):
            return layer(v)

    v, other = randn(4, 5), randn(9, 5).flip(0).requires_grad_()
    assert torch.equal(make_fx(layer)(v)(other[:4]), layer(other[:4]))
    assert torch.equal(make_fx(layer, tracing_mode="symbolic")(v)(other), layer(other))
    d = other[:4].detach()
    torch.testing.assert_close(
        torch.func.linearize(layer, v)[1](d), torch.func.jvp(layer, (v,), (d,))[1]
    )
    for strict in False, True:
        shapes = {"v": {0: torch.export.Dim("batch")}}
        program = torch.export.export(Model(), (v,), dynamic_shapes=shapes, strict=strict)
        torch.export.save(program, tmp_path / "model.pt2")
        got = torch.export.load(tmp_path / "model.pt2").module()(other)
        assert torch.equal(got, layer(other))
        assert torch.equal(*(torch.autograd.grad(x.sum(), other)[0] for x in (got, layer(other))))


def test_compile_forward_and_backward_with_one_graph():
    compiled = torch.compile(layer, fullgraph=True, dynamic=True)
    layer(randn(2, 5))  # a cone's first use sets attributes, which costs one more compilation
    with torch._dynamo.config.patch(error_on_recompile=True):
        for rows in 4, 7, 30:
            v = randn(rows, 5).requires_grad_()
            got, want = compiled(v), layer(v)
            torch.testing.assert_close(got, want)
            torch.testing.assert_close(*(torch.autograd.grad(x.sum(), v) for x in (got, want)))


def test_compile_with_any_cone_and_under_transforms():
    compile = partial(torch.compile, fullgraph=True, backend="aot_eager")
    v, compiled = randn(4, 6), compile(lambda cone, v: project(cone, v))
    for cone in mn.MESOC(4, 2), mn.MESOC(3, 3).dual, mn.ProductCone([mn.MonotoneCone(3)] * 2):
        assert torch.equal(compiled(cone, v), project(cone, v))

    product = mn.ProductCone([mn.MESOC(2, 1)] * 2)
    assert torch.equal(compile(lambda v: project(product.dual, v))(v), project(product.dual, v))
    bounded = compile(lambda v, low: fit(v, weights=[1, 2, 3, 4, 5, 6], y_min=low))
    for low in 0.0, 0.25, -0.5:
        assert torch.equal(bounded(v, low), fit(v, weights=np.arange(6, 0, -1)[::-1], y_min=low))

    def made_inside(v):
        return project(mn.ProductCone([mn.MESOC(v.shape[-1] - 4, 2).dual, mn.MonotoneCone(2)]), v)

    assert torch.equal(compile(made_inside, dynamic=True)(v), made_inside(v))
    for transform in torch.func.jacfwd, torch.func.jacrev:
        torch.testing.assert_close(compile(transform(layer))(v[0, :5]), transform(layer)(v[0, :5]))


@pytest.mark.parametrize("backend", ["aot_eager", "inductor"])
def test_numbers_that_change_at_each_step_compile_once(backend):
    def annealed(v, number):
        ranks, rising = ours.soft_rank(v, strength=number), ours.soft_sort(v, strength=number)
        return ranks * rising + fit(v, y_min=-number) + fit(v, weights=v.exp(), y_max=number)

    torch._dynamo.reset()
    compiled = torch.compile(annealed, fullgraph=True, dynamic=True, backend=backend)
    v = randn(3, 6).requires_grad_()
    with torch._dynamo.config.patch(error_on_recompile=True):
        for number in [0.7**k for k in range(1, 12)] + [1e-50]:
            got, want = compiled(v, number), annealed(v, number)
            torch.testing.assert_close(got, want, rtol=1e-14, atol=1e-14)
            torch.testing.assert_close(*(torch.autograd.grad(x.sum(), v) for x in (got, want)))


@pytest.mark.parametrize("offset", [0, 1e9, -1e15])
@pytest.mark.parametrize("jacobian", [torch.func.jacrev, torch.func.jacfwd])
def test_no_offset_changes_the_jacobian_of_ranks(offset, jacobian):
    v = torch.tensor([offset, 5e15, offset], dtype=torch.float64)
    within = torch.tensor([[0.5, 0, -0.5], [0, 0, 0], [-0.5, 0, 0.5]], dtype=torch.float64)
    assert torch.equal(jacobian(partial(ours.soft_rank, strength=1e-8))(v), within / 1e-8)
    onto = partial(ours.project_permutahedron, vertex=[0, 1e-9, 1])
    assert torch.equal(jacobian(onto)(v), within)


@pytest.mark.parametrize("strength", [1e-40, 1e-50, 5e-324, 1e50])
@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_a_strength_beyond_the_dtype_leaves_the_gradient_zero(strength, dtype):
    v = torch.tensor([3, 1, 2, 7], dtype=dtype)
    for jacobian in torch.func.jacrev, torch.func.jacfwd:
        assert jacobian(partial(ours.soft_rank, strength=strength))(v).tolist() == [[0] * 4] * 4


@pytest.mark.parametrize(("dtype", "n"), [(torch.bfloat16, 512), (torch.float16, 4096)])
def test_ranks_that_a_narrow_dtype_cannot_count(dtype, n):
    v = (torch.arange(n, dtype=torch.int16) + 0x2000).view(dtype).requires_grad_()
    rank = partial(ours.soft_rank, strength=1e-30)
    compiled = torch.compile(lambda v: rank(v), fullgraph=True, backend="aot_eager")
    for call in rank, compiled:
        with torch.autocast("cpu", dtype):
            ranks = call(v)
        assert (ranks.dtype, ranks.tolist()) == (torch.float32, [*range(1, n + 1)])
        assert torch.autograd.grad(ranks.sum(), v)[0].dtype == dtype
        with pytest.warns(UserWarning, match=f"holds whole numbers only up to {n // 2:,}"):
            assert call(v).dtype == dtype
    assert rank(v[: n // 2]).tolist() == [*range(1, n // 2 + 1)]


@pytest.mark.parametrize("operator", OPERATORS, ids=lambda operator: operator.name)
def test_opcheck(operator):
    cones = [(cone.dim, cone._text) for cone in small_cones()]
    values = {"increasing": True, "low": -0.5, "high": 0.7, "strength": 0.5, "d_follows_v": False}
    others = [(6, *(values.get(name, True) for name in operator.options))]
    for n, *options in cones[-4:] if "cone" in operator.options else others:
        tensors = dict(zip(operator.arrays, randn(3, n, 4).transpose(1, 2), strict=False))
        tensors |= {name: tensors[name].exp() for name in tensors.keys() & {"weights"}}
        if "penalties" in tensors:
            tensors["penalties"] = tensors["penalties"].abs().sort(descending=True).values
        arguments = *(x.requires_grad_() for x in tensors.values()), *options
        torch.library.opcheck(getattr(torch.ops.mesoc_numba, operator.name).default, arguments)


def test_the_text_that_exported_programs_store():
    x = torch.ops.mesoc_numba.project(torch.tensor([6.0, 1, 3, 4, 2, 0]), "1,4,2,1,0;2,1,1,0,1")
    torch.testing.assert_close(x, torch.tensor([6, 3, 1.8, 2.4, 0, 0]))
    x = torch.ops.mesoc_numba.project(torch.tensor([1.0, 6, 3, 4]), "1,4,2,1,0,0")
    torch.testing.assert_close(x, torch.tensor([3, 6, 1.8, 2.4]))


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_narrow_floats_and_autocast(dtype):
    v = randn(9, 5, dtype=dtype).requires_grad_()
    for call in partial(project, CONE), partial(fit, weights=torch.arange(1, 6)):
        with torch.autocast("cpu", dtype):
            x, wide = call(v), call(v.float())
        assert (x.dtype, wide.dtype) == (dtype, torch.float32)
        assert torch.equal(x, wide.to(dtype))
        assert torch.equal(*(torch.autograd.grad(t.sum(), v)[0] for t in (x, wide)))


def test_dim_and_broadcast_weights():
    v, weights = randn(2, 5, 3), randn(4, 1, 5, 1).exp()
    assert (project(CONE, v, dim=1).numpy() == CONE.project(v.numpy(), axis=1)).all()
    for w in weights, weights[0, 0, :, 0], [1, 2, 3, 4, 5], 2.0:
        want = mn.isotonic_regression(v.numpy(), weights=w, axis=-2, y_max=0.5)
        assert (fit(v, weights=w, dim=-2, y_max=0.5).numpy() == want).all()


def test_a_gradient_that_is_not_finite_comes_through_as_nan():
    v, gradient = randn(2, 5).requires_grad_(), torch.ones(2, 5, dtype=torch.float64)
    gradient[1, 2] = torch.inf
    [got] = torch.autograd.grad(layer(v), v, gradient)
    assert got.isnan().tolist() == [[False] * 5, [True] * 5]


def test_training():
    torch.manual_seed(0)
    inputs, model = randn(256, 4, dtype=torch.float32), torch.nn.Linear(4, 5)
    targets = project(CONE, inputs @ torch.randn(4, 5) + torch.tensor([3, 2, 1, 0, 0]))
    optimiser, losses = torch.optim.Adam(model.parameters(), lr=0.05), []
    for _ in range(400):
        optimiser.zero_grad()
        loss = (project(CONE, model(inputs)) - targets).square().mean()
        loss.backward()
        optimiser.step()
        losses.append(loss.item())
    assert losses[-1] < 1e-3 * losses[0]


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: torch.ones(5, dtype=torch.int64), TypeError, "float32 or float64"),
        (lambda: torch.ones(5).to_sparse(), TypeError, "must be dense"),
        (lambda: [1.0] * 5, TypeError, "must be a torch.Tensor"),
        (lambda: torch.full((2, 5), torch.nan), ValueError, "index 0 of v has nan"),
    ],
)
def test_bad_tensors(make, error, message):
    with pytest.raises(error, match=message):
        project(CONE, make())


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.ma.masked_equal([3.0, 1.0], 1), "has masked entries"),
        (np.array([1j, 2]), "must hold real numbers"),
        (list(torch.ones(2, requires_grad=True)), "is a list of tensors"),
    ],
)
def test_weights_that_are_no_tensor_keep_the_input_contract(weights, message):
    with pytest.raises((TypeError, ValueError), match=f"weights {message}"):
        fit(torch.tensor([3.0, 1.0]), weights=weights)


def test_a_meta_tensor_gives_a_meta_result():
    v = torch.empty(3, 5, device="meta", requires_grad=True)
    for x in project(mn.MESOC(3, 2), v), fit(v, weights=[1, 2, 3], dim=0):
        assert (x.device.type, x.shape) == ("meta", v.shape)
        assert torch.autograd.grad(x.sum(), v)[0].is_meta
    with pytest.raises(ValueError, match="weights is on meta, but y is on cpu"):
        fit(torch.ones(5), weights=v[0])


def test_inputs_and_results_can_still_be_resized():
    y, weights = torch.tensor([3.0, 1.0]), torch.ones(2)
    for x in fit(y, weights=weights), project(mn.MonotoneCone(2), y), y, weights:
        before = x.tolist()
        assert x.resize_(1000)[:2].tolist() == before


def test_the_default_device_does_not_matter():
    y = torch.tensor([3.0, 1.0], requires_grad=True)
    with torch.device("meta"):
        x = fit(y, weights=[[1], [3]])
        x.sum().backward()
    assert (x.tolist(), y.grad.tolist()) == ([1.5, 1.5], [0.5, 1.5])


def test_one_column_gives_a_warning():
    compiled = torch.compile(ours.soft_rank, backend="eager", fullgraph=True, dynamic=True)
    for call in (
        ours.soft_rank,
        ours.isotonic_regression,
        lambda v: ours.prox_sorted_l1(v, [1]),
        compiled,
    ):
        with pytest.warns(UserWarning, match="is one column.*dim=0"):
            call(torch.ones(3, 1))
