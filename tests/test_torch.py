import pytest

import mesoc_numba as mn

from .calls.test_layout import peak_bytes
from .support import small_cones

torch = pytest.importorskip("torch", reason="PyTorch is not installed")
project = pytest.importorskip("mesoc_numba.torch").project
CONE = mn.MESOC(3, 2)


def randn(*shape, dtype=torch.float64):
    return torch.randn(*shape, dtype=dtype, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("cone", small_cones(), ids=repr)
def test_gradcheck(cone):
    v = randn(6, cone.dim).requires_grad_()
    assert torch.autograd.gradcheck(lambda v: project(cone, v), v, check_forward_ad=True)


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


def test_a_second_derivative_is_refused_rather_than_zero():
    v = randn(5).requires_grad_()
    [gradient] = torch.autograd.grad(project(CONE, v).sum(), v, create_graph=True)
    with pytest.raises(NotImplementedError, match="no second derivative"):
        gradient.sum().backward()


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
        (lambda: torch.ones(5, device="meta"), ValueError, "tensor is on meta, but only the CPU"),
        (lambda: torch.ones(5, dtype=torch.bfloat16), TypeError, "float32 or float64"),
        (lambda: torch.ones(5).to_sparse(), TypeError, "must be dense"),
        (lambda: [1.0] * 5, TypeError, "must be a torch.Tensor"),
        (lambda: torch.full((2, 5), torch.nan), ValueError, "index 0 of v has nan"),
    ],
)
def test_bad_tensors(make, error, message):
    with pytest.raises(error, match=message):
        project(CONE, make())
