"""Arrays that are not on the CPU go through the host. The tests on a GPU skip if there is none."""

from functools import cache, partial

import numpy as np
import pytest

import mesoc_numba as mn

CONE = mn.MESOC(4, 2)
V = np.random.default_rng(0).standard_normal((4, 6)).astype("f4")
W = np.linspace(2, 1, 6, dtype="f4")

# Each takes a framework's module, rows, and one vector. Then it has all of its operators.
LAYERS = {
    "project": lambda m, v, w: m.project(CONE.dual, v * w),
    "fit": lambda m, v, w: m.isotonic_regression(v, weights=w, y_max=0.5),
    "constant weights": lambda m, v, w: m.isotonic_regression(v * w, weights=[1, 2, 3, 4, 5, 6]),
    "prox": lambda m, v, w: m.prox_sorted_l1(3 * v, w),
    "permutahedron": lambda m, v, w: m.project_permutahedron(v, w),
    "soft rank": lambda m, v, w: m.soft_rank(v * w, strength=0.5),
    "soft sort": lambda m, v, w: m.soft_sort(v * w, strength=2.0),
}


@pytest.fixture
def torch():
    return pytest.importorskip("torch", reason="PyTorch is not installed")


@cache
def start_lazy_backend():
    pytest.importorskip("torch._lazy.ts_backend").init()


@pytest.fixture(params=["lazy", "gpu"])
def device(request, torch):
    if request.param == "lazy":
        start_lazy_backend()
        return "lazy"
    if not (torch.cuda.is_available() or torch.backends.mps.is_available()):
        pytest.skip("PyTorch has no GPU")
    return "cuda" if torch.cuda.is_available() else "mps"


def torch_layer(name):
    return partial(LAYERS[name], pytest.importorskip("mesoc_numba.torch"))


@pytest.mark.filterwarnings("ignore:The .grad attribute")  # the compiler's own, as it falls back
@pytest.mark.parametrize("backend", [None, "aot_eager"])
@pytest.mark.parametrize("name", LAYERS)
def test_torch_gives_results_and_gradients_on_the_device(name, backend, device, torch):
    """The compiler cannot trace lazy tensors, and falls back to the parts that it can."""

    def both_ways(layer, device):
        tensors = [torch.tensor(x).to(device).requires_grad_() for x in (V, W)]
        result = layer(*tensors)
        return [result, *torch.autograd.grad((result * result).sum(), tensors)]

    layer = torch_layer(name)
    want = both_ways(layer, "cpu")
    torch.compiler.reset()
    got = both_ways(
        torch.compile(layer, backend=backend, fullgraph=device != "lazy") if backend else layer,
        device,
    )
    assert [x.device.type for x in got] == [device] * 3
    torch.testing.assert_close([x.cpu() for x in got], want)


def test_torch_names_a_bad_vector_and_mixed_devices(device, torch):
    fit = pytest.importorskip("mesoc_numba.torch").isotonic_regression
    y = torch.tensor([[1, 2], [3, np.nan]]).to(device)
    with pytest.raises(mn.BadVectorError, match="index 1"):
        fit(y)
    with pytest.raises(ValueError, match=f"weights is on cpu, but y is on {device}"):
        fit(y, weights=torch.ones(2))


def test_torch_ranks_are_wide_under_the_autocast_of_the_device(device, torch):
    rank = pytest.importorskip("mesoc_numba.torch").soft_rank
    v = (torch.arange(4096, dtype=torch.int16) + 0x2000).view(torch.float16).to(device)
    with torch.autocast("cpu" if device == "lazy" else device, torch.float16):
        ranks = rank(v, strength=1e-30)
    assert (ranks.device.type, ranks.tolist()) == (device, [*range(1, 4097)])


@pytest.mark.parametrize("name", LAYERS)
def test_torch_traces_fake_cuda_tensors_to_operators_on_the_host(name, torch):
    layer = torch_layer(name)
    with pytest.importorskip("torch._subclasses").FakeTensorMode():
        v, w = (torch.empty(x.shape, dtype=torch.bfloat16, device="cuda") for x in (V, W))
        torch.compiler.reset()
        for call in layer, torch.compile(layer, backend="aot_eager", fullgraph=True):
            result = call(v, w)
            assert (result.device.type, result.dtype, result.shape) == ("cuda", v.dtype, v.shape)

    module = type("Layer", (torch.nn.Module,), {"forward": lambda _, v, w: layer(v, w)})()
    nodes = torch.export.export(module, (v, w), strict=True).graph.nodes
    devices = [x.meta["val"].device.type for x in nodes if "mesoc_numba" in str(x.target)]
    assert devices == ["cpu"]
    assert [*nodes][-1].args[0][0].meta["val"].device.type == "cuda"


def test_torch_sees_the_autocast_of_fake_cuda_tensors(torch):
    rank = pytest.importorskip("mesoc_numba.torch").soft_rank
    with pytest.importorskip("torch._subclasses").FakeTensorMode():
        v = torch.empty(512, dtype=torch.bfloat16, device="cuda")
        torch.set_autocast_enabled("cuda", True)  # `torch.autocast` refuses to without a GPU
        try:
            ranks = rank(v)
        finally:
            torch.set_autocast_enabled("cuda", False)
    assert (ranks.device.type, ranks.dtype) == ("cuda", torch.float32)


@pytest.fixture
def jax():
    return pytest.importorskip("jax", reason="JAX is not installed")


def jax_results(jax, name, device, compiled):
    layer = partial(LAYERS[name], pytest.importorskip("mesoc_numba.jax"))
    gradient = jax.grad(lambda v, w: (layer(v, w) ** 2).sum(), (0, 1))

    def every_way(v, w):
        return layer(v, w), *gradient(v, w), *jax.vmap(gradient, (0, None))(v, w)

    return (jax.jit(every_way) if compiled else every_way)(*jax.device_put((V, W), device))


@pytest.mark.parametrize("name", LAYERS)
def test_jax_gives_the_same_through_the_public_callback(name, jax, monkeypatch):
    cpu = jax.devices("cpu")[0]
    want, calls, callback = jax_results(jax, name, cpu, False), [], jax.pure_callback
    monkeypatch.setattr("mesoc_numba._frameworks.jax_devices._LENDS_BUFFERS", set())
    monkeypatch.setattr(jax, "pure_callback", lambda *x: calls.append(x) or callback(*x))
    jax.clear_caches()
    got = jax_results(jax, name, cpu, True)
    jax.clear_caches()
    assert len(calls) > 1
    for x, y in zip(got, want, strict=True):
        np.testing.assert_allclose(x, y, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("compiled", [False, True])
def test_jax_gives_results_and_gradients_on_a_gpu(compiled, jax):
    if (gpu := jax.devices()[0]).platform == "cpu":
        pytest.skip("JAX has no GPU")
    for name in LAYERS:
        want = jax_results(jax, name, jax.devices("cpu")[0], False)
        for x, y in zip(jax_results(jax, name, gpu, compiled), want, strict=True):
            assert x.devices() == {gpu}
            np.testing.assert_allclose(x, y, rtol=1e-5, atol=1e-5)
