import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from mesoc_numba._calls import route
from mesoc_numba._precompile.catalogue import variants_for
from mesoc_numba._runtime import compile
from mesoc_numba._runtime import threads as _threads

settings.register_profile(
    "quick",
    max_examples=300,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("long", settings.get_profile("quick"), max_examples=95_000)


def pytest_configure(config):
    settings.load_profile(config.getoption("hypothesis_profile") or "quick")


@pytest.fixture(autouse=True)
def _threads_by_size_alone(monkeypatch):
    """Otherwise, whether a batch of middling size takes the parallel path depends on timing."""
    monkeypatch.setattr(_threads, "WAKING_COST", 0)


@pytest.fixture(scope="session")
def listed_kernels():
    return {variant.key for variant in variants_for([])}


@pytest.fixture(autouse=True)
def _only_listed_kernels(listed_kernels):
    """Whatever any test makes the package load, `precompile` must know of."""
    before = {*compile._addresses}
    yield
    unlisted = compile._addresses.keys() - before - listed_kernels
    assert [key for key in unlisted if key[0].__module__.startswith("mesoc_numba")] == []


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture
def no_plans():
    """For a test that watches calls being planned, or that changes how they are."""
    route.forget_plans()
    yield
    route.forget_plans()
