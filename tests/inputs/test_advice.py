"""An error blames the right entry, and following its advice works."""

import datetime
from functools import partial

import cvxpy as cp
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import mesoc_numba as mn

Y, CONE = [1.0, 3, 2, 4], mn.MonotoneCone(4)
CURVE = mn.isotonic_curves(Y, x=range(4))
COLUMNS = [list, np.array, pd.Series, pd.Categorical, pl.Series, pa.array]
CALLS = {
    "y": mn.isotonic_regression,
    "x": lambda x: mn.isotonic_regression(Y, x=x),
    "weights": lambda x: mn.isotonic_regression(Y, weights=x),
    "v": CONE.project,
    "x_new": CURVE,
    "levels": CURVE.inverse,
}


@pytest.mark.parametrize("column", COLUMNS)
@pytest.mark.parametrize("name", CALLS)
def test_the_entry_that_made_a_column_text_is_named(name, column):
    for texts, fault in [
        (["2", "5", "10", "<1"], "'<1' at entry 3.* to numbers"),
        (["2", "5", "10", "1"], "'2' at entry 0.* to numbers"),
        (["2024-01-31", "soon", "2024-02-01", "2024-02-02"], "'soon' at entry 1.* to dates"),
    ]:
        with pytest.raises(TypeError, match=f"^{name} must hold .*{fault}") as error:
            CALLS[name](column(texts))
        assert "Categorical" not in str(error.value)


def test_gaps_and_true_numbers_are_not_blamed():
    with pytest.raises(TypeError, match=r"'n\.d\.' at entry 2.* to numbers"):
        mn.isotonic_curves(Y, x=[None, 5, "n.d.", 7.5], skipna=True)
    with pytest.raises(TypeError, match=r"'low' at entry 1.* ordered Categorical"):
        mn.isotonic_regression(Y, x=[None, "low", "high", "low"], skipna=True)


@pytest.mark.parametrize(
    "times",
    [
        [np.datetime64(2**60, "s"), np.datetime64(1, "ns")],
        [np.timedelta64(-(2**60), "D"), np.timedelta64(1, "s")],
        [np.datetime64(1, "D"), np.datetime64(1, "as")],
        [np.timedelta64(1, "Y"), np.timedelta64(1, "D")],
        np.array([1, 2**60], "M8[Y]"),
    ],
)
def test_times_that_overflow_give_a_value_error(times):
    with pytest.raises(ValueError, match=r"cannot hold|no one unit|too far"):
        mn.isotonic_curves([1, 2], x=times)


def test_a_list_of_times_in_utc():
    x = [datetime.datetime(2024, 1, day, tzinfo=datetime.timezone.utc) for day in (4, 3, 2, 1)]
    assert mn.isotonic_regression(Y, x=x).tolist() == [2.5] * 4


@pytest.mark.parametrize("name", CALLS)
def test_a_cvxpy_variable(name):
    x = cp.Variable(4)
    for given in x, 2 * x, [*(x[k] for k in range(4))]:
        with pytest.raises(TypeError, match=f"{name} is a CVXPY expression.*value"):
            CALLS[name](given)


def test_a_traced_array_on_a_curve():
    jax = pytest.importorskip("jax", reason="JAX is not installed")
    x = np.linspace(-1, 5, 9)
    with pytest.raises(TypeError, match=r"jnp\.interp\(x, curve\.knots, curve\.levels\)"):
        jax.jit(lambda x: CURVE(x))(x)
    with pytest.raises(TypeError, match=r"jnp\.interp\(levels, curve\.levels, curve\.knots\)"):
        jax.jit(lambda x: CURVE.inverse(x))(x)
    with pytest.raises(TypeError, match=r"mesoc_numba\.jax has .* jax\.pure_callback"):
        jax.jit(lambda y: mn.unimodal_regression(y))(x)
    traced = jax.jit(partial(jax.numpy.interp, xp=CURVE.knots, fp=CURVE.levels))
    assert_allclose(traced(x), CURVE(x), rtol=1e-6)


@pytest.mark.filterwarnings("ignore:The PyTorch API of nested tensors")
def test_tensors_that_cannot_be_read():
    torch = pytest.importorskip("torch", reason="PyTorch is not installed")
    from mesoc_numba.torch import soft_rank

    for layout in torch.jagged, torch.strided:
        nested = torch.nested.nested_tensor([torch.ones(2), torch.ones(3)], layout=layout)
        for call in soft_rank, mn.soft_rank:
            with pytest.raises(TypeError, match=r"v is a nested .* v\.unbind\(\)"):
                call(nested)
            assert [call(v).tolist() for v in nested.unbind()] == [[1.5] * 2, [2] * 3]
    with pytest.raises(TypeError, match="has no curves, so detach it"):
        CURVE(torch.ones(3, requires_grad=True))


def test_vectors_along_another_axis():
    column = np.c_[Y]
    with pytest.raises(ValueError, match=r"vectors of dv .* \(4, 1\), pass axis=0"):
        CONE.jvp(Y, column)
    assert_allclose(CONE.jvp(Y, column, axis=0), CONE.jvp(Y, Y)[:, None])
    with pytest.raises(ValueError, match=r"vectors of a .* move that axis to the end"):
        mn.solvers.project_intersection(CONE, Y, column, 1)
