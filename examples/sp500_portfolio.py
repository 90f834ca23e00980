"""The paper's portfolio model on real prices, beside two classical models.

All three are fitted on 2015-2018, allow short sales, and are tested on 2019-2022. The classical
ones are held to the MESOC portfolio's expected return, so only risk is left to compare.

Needs the `examples` extra; the prices of 20 S&P 500 stocks ship with skfolio. Saves
sp500_portfolio.png.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import optimize, sparse
from skfolio.datasets import load_sp500_dataset

import mesoc_numba as mn
from mesoc_numba.solvers import SolverWarning, minimize_linear

RISK_AVERSION, DAYS = 0.25, 252

returns = load_sp500_dataset().pct_change().dropna()
train, test = returns.loc["2015":"2018"], returns.loc["2019":"2022"]
(count, n), r = train.shape, train.mean().to_numpy()
u = train.to_numpy() - r

with warnings.catch_warnings():
    warnings.simplefilter("ignore", SolverWarning)  # `self_consistent` says the same
    best = mn.portfolio.optimize(train, RISK_AVERSION)
day = f"{train.index[best.scenario]:%Y-%m-%d}"
if best.self_consistent:
    print(f"The model rests on the returns of {day}, its portfolio's calmest day.")
else:
    print(f"No day is the calmest for its own portfolio, so the model takes the nearest, {day}.")

# The same model in conic form, over (y, |U_j*| w).
norm = np.linalg.norm(u[best.scenario])
c = np.r_[np.full(count, RISK_AVERSION / count), -r / norm]
a = np.r_[np.zeros(count), np.ones(n)]
conic = minimize_linear(mn.MESOC(count, n), c, a, norm).x[count:] / norm
print(f"minimize_linear ends {np.abs(conic - best.weights).max():.0e} from the closed form.")

# Both rivals have sum(w) = 1 and the same r.w. The LP minimises the mean of y >= |U w|.
rows, levels = np.array([np.ones(n), r]), [1, r @ best.weights]
identity = sparse.eye(count)
mad = optimize.linprog(
    np.r_[np.zeros(n), np.full(count, 1 / count)],
    A_ub=sparse.bmat([[u, -identity], [-u, -identity]]),
    b_ub=np.zeros(2 * count),
    A_eq=np.hstack([rows, np.zeros((2, count))]),
    b_eq=levels,
    bounds=(None, None),
).x[:n]
directions = np.linalg.solve(u.T @ u, rows.T)
variance = directions @ np.linalg.solve(rows @ directions, levels)
weights = pd.DataFrame(
    {"MESOC": best.weights, "mean abs. deviation": mad, "mean-variance": variance}
)

daily = test @ weights
summary = {
    "volatility, fitted": (train @ weights).std() * DAYS**0.5,
    "volatility, tested": daily.std() * DAYS**0.5,
    "daily MAD, tested": (daily - daily.mean()).abs().mean(),
    "yearly return, tested": daily.mean() * DAYS,
}
print("In percent:", (100 * pd.DataFrame(summary)).round(2).to_string(), sep="\n")

figure, (above, below) = plt.subplots(2, figsize=(10, 7), layout="constrained")
(100 * daily.rolling(63).std() * DAYS**0.5).plot(ax=above, xlabel="", ylabel="% a year")
above.set_title("Out-of-sample volatility, over 63 days")
(100 * weights).plot.bar(ax=below, title="Weights", width=0.8, rot=0, ylabel="%")
figure.savefig("sp500_portfolio.png", dpi=110)
print("Saved sp500_portfolio.png")
