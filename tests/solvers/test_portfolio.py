import re
import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mesoc_numba as mn
from mesoc_numba import portfolio
from mesoc_numba.solvers import SolverWarning, minimize_linear

from ..calls.test_layout import peak_bytes
from ..support import clarabel


def market(seed, scenarios=30, assets=5):
    return np.random.default_rng(seed).normal(0.01, 0.05, (scenarios, assets))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_closed_form_conic_form_and_clarabel_agree(seed):
    returns, c0, j = market(seed), 1.5, 3 * seed
    (count, n), f = returns.shape, np.random.default_rng(seed).dirichlet(np.ones(len(returns)))
    r = f @ returns
    norm = np.linalg.norm(returns[j] - r)
    best = portfolio.optimize(returns, c0, probabilities=f, scenario=j)

    c, a = np.r_[c0 * f[::-1], -r / norm], np.r_[np.zeros(count), np.ones(n)]
    x = minimize_linear(mn.MESOC(count, n), c, a, norm).x
    assert_allclose(x[count:] / norm, best.weights, atol=1e-7)
    assert c @ x == pytest.approx(best.objective, rel=1e-9)

    y, w = cp.Variable(count), cp.Variable(n)
    problem = clarabel(
        c0 * f @ y - r @ w, [y[1:] >= y[:-1], y[0] >= norm * cp.norm(w), sum(w) == 1]
    )
    assert_allclose(w.value, best.weights, atol=1e-4)
    assert problem.value == pytest.approx(best.objective, abs=1e-8)


def test_the_choice_of_scenario():
    seen = set()
    for seed in range(40):
        returns = market(seed)
        u = returns - returns.mean(axis=0)
        fixed = [portfolio.optimize(returns, 3, scenario=j) for j in range(len(u))]
        gaps = np.array(
            [abs(u[j] @ x.weights) - np.abs(u @ x.weights).min() for j, x in enumerate(fixed)]
        )
        assert_array_equal([x.self_consistent for x in fixed], gaps < 1e-15)
        consistent = [x for x in fixed if x.self_consistent]
        seen.add(min(len(consistent), 2))
        if consistent:
            want, got = min(consistent, key=lambda x: x.objective), portfolio.optimize(returns, 3)
        else:
            with pytest.warns(SolverWarning, match="no scenario is self-consistent"):
                want, got = fixed[gaps.argmin()], portfolio.optimize(returns, 3)
        assert (got.scenario, got.self_consistent) == (want.scenario, bool(consistent))
        assert_array_equal(got.weights, want.weights)
    assert seen == {0, 1, 2}


@pytest.mark.filterwarnings("ignore::mesoc_numba.solvers.SolverWarning")
@pytest.mark.parametrize("scenario", [None, 4])
def test_the_error_gives_the_least_risk_aversion(scenario):
    with pytest.raises(ValueError, match="risk_aversion must exceed") as error:
        portfolio.optimize(market(0), 1e-3, scenario=scenario)
    least = float(re.search(r"exceed (\S+),", str(error.value))[1])
    best = portfolio.optimize(market(0), least * 1.000001, scenario=scenario)
    assert best.weights.sum() == pytest.approx(1)
    with pytest.raises(ValueError, match="no minimum"):
        portfolio.optimize(market(0), least * 0.999999, scenario=scenario)


def test_equal_expected_returns_give_equal_weights():
    returns = market(1)
    assert_array_equal(portfolio.optimize(returns - returns.mean(axis=0), 1e-9).weights, 0.2)
    assert_array_equal(portfolio.optimize(returns[:, :1], 1).weights, [1])
    assert_array_equal(portfolio.optimize(np.zeros((3, 2)), 1).weights, 0.5)


@pytest.mark.parametrize("scale", [1e-250, 1e250])
def test_scale(scale):
    plain, scaled = (portfolio.optimize(s * market(2), 2, scenario=1) for s in (1, scale))
    assert_allclose(scaled.weights, plain.weights, rtol=1e-12)
    assert scaled.objective / scale == pytest.approx(plain.objective, rel=1e-12)


def test_labels():
    days = pd.date_range("2020-01-01", periods=30)
    prices = pd.DataFrame((1 + market(3)).cumprod(axis=0), days, list("abcde"))
    with pytest.raises(ValueError, match=r"nan at row 0 \(2020-01-01.*\), column 0 \(a\)"):
        portfolio.optimize(prices.pct_change(), 2)
    returns = prices.pct_change().dropna()
    weights = portfolio.optimize(returns, 2, scenario=0).weights
    assert list(weights.index) == list("abcde")
    assert_allclose(weights, portfolio.optimize(returns.to_numpy(), 2, scenario=0).weights)
    with pytest.raises(ValueError, match="different indexes"):
        portfolio.optimize(returns, 2, probabilities=pd.Series(1 / 29, returns.index[::-1]))


def test_many_scenarios_need_no_square_table():
    returns = market(4, 10_000, 500)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SolverWarning)
        assert peak_bytes(lambda: portfolio.optimize(returns, 1)) < 1.2 * returns.nbytes


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"returns": np.ones(3)}, "table of scenarios by assets"),
        ({"returns": [[1, 2], [np.inf, 3]]}, "inf at row 1, column 0"),
        ({"returns": [[1, 2]]}, "at any risk_aversion"),
        ({"returns": np.tile([0.1, 0.3], (1000, 1))}, "at any risk_aversion"),
        ({"risk_aversion": 0}, "risk_aversion must be positive"),
        ({"scenario": 2}, "scenario must be from 0 to 1, not 2"),
        ({"probabilities": [1]}, r"must have shape \(2,\)"),
        ({"probabilities": [1, 1]}, "must sum to 1, not 2"),
        ({"probabilities": [2, -1]}, "-1.0 at entry 1"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        portfolio.optimize(**{"returns": market(0, 2, 2), "risk_aversion": 9} | change)
