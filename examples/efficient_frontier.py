"""The paper's portfolio model with limits, on real prices: an efficient frontier in one call.

Each problem of the batch has its own risk aversion. The weights are long only, with a cap on each
stock and on each sector, so the model has no closed form. One point is checked against Clarabel.

Needs the `examples` extra; the prices of 20 S&P 500 stocks ship with skfolio. Saves
efficient_frontier.png.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from skfolio.datasets import load_sp500_dataset

import mesoc_numba as mn
from mesoc_numba.solvers import LinearConstraint, Status, minimize

STOCK_CAP, SECTOR_CAP, DAYS = 0.15, 0.35, 252
SECTORS = {
    "technology": ["AAPL", "AMD", "MSFT"],
    "health": ["JNJ", "LLY", "MRK", "PFE", "UNH"],
    "finance": ["BAC", "JPM"],
    "energy": ["CVX", "RRC", "XOM"],
    "consumer": ["BBY", "HD", "KO", "PEP", "PG", "WMT"],
}

returns = load_sp500_dataset().pct_change().loc["2015":"2018"]
(count, n), r = returns.shape, returns.mean().to_numpy()
deviations = returns.to_numpy() - r
in_sector = np.array([returns.columns.isin(stocks) for stocks in SECTORS.values()], float)

# The model measures risk by one scenario. It is fixed here, as the calmest day at equal weights. If
# each risk aversion chose its own, the portfolios would not lie on one frontier.
norm = np.linalg.norm(deviations[np.abs(deviations.mean(axis=1)).argmin()])

# x = (y, norm * w) lies in the MESOC: a bound on the deviation of each day, and then the weights.
to_weights = np.eye(n, count + n, count) / norm
limits = [
    LinearConstraint(to_weights.sum(axis=0), 1, 1),
    LinearConstraint(to_weights, 0, STOCK_CAP),
    LinearConstraint(in_sector @ to_weights, ub=SECTOR_CAP),
]
aversions = np.geomspace(0.005, 5, 60)
c = np.c_[np.outer(aversions, np.full(count, 1 / count)), np.tile(-r / norm, (len(aversions), 1))]
solution = minimize(mn.MESOC(count, n), c, constraints=limits)
assert (solution.status == Status.SOLVED).all()

weights = solution.x @ to_weights.T
risk, gain = norm * np.linalg.norm(weights, axis=1), DAYS * weights @ r
volatility = np.sqrt(DAYS) * (deviations @ weights.T).std(axis=0)
steps = solution.iterations.mean()
print(f"Solved {len(c)} problems of {count + n:,} unknowns in {steps:.0f} steps on average.")
if np.diff(risk).max() < 1e-8:
    print("The model's risk never rises with the risk aversion.")

k, w = len(aversions) // 2, cp.Variable(n)
problem = cp.Problem(
    cp.Minimize(1e3 * (aversions[k] * norm * cp.norm(w) - r @ w)),
    [cp.sum(w) == 1, w >= 0, w <= STOCK_CAP, in_sector @ w <= SECTOR_CAP],
)
problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
print(f"The weights are within {np.abs(weights[k] - w.value).max():.0e} of Clarabel's.")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.plot(100 * volatility, 100 * gain, ".-")
left.set(
    xlabel="Yearly volatility (%)", ylabel="Yearly mean return (%)", title="The frontier, 2015-2018"
)
shares = in_sector @ weights.T
right.stackplot(
    aversions, 100 * np.vstack([shares, 1 - shares.sum(axis=0)]), labels=[*SECTORS, "other"]
)
right.set(
    xscale="log", xlabel="Risk aversion", ylabel="Share (%)", title="Its portfolios, by sector"
)
right.margins(0)
right.legend(loc="center left", bbox_to_anchor=(1, 0.5), reverse=True)
figure.savefig("efficient_frontier.png", dpi=110)
