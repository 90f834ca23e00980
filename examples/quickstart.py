"""Project a million vectors onto the MESOC, verify every one, and print the rate."""

import time

import numpy as np

import mesoc_numba as mn

P, Q, COUNT = 8, 8, 1_000_000

rng = np.random.default_rng(0)
v = rng.standard_normal((COUNT, P + Q))
v[:, :P] += rng.uniform(-2, 5, (COUNT, 1))  # so that all three cases are common

print("Compiling (a few seconds, the first time only) ...", flush=True)
x = mn.project_mesoc(v, P)
times = []
for _ in range(5):
    start = time.perf_counter()
    mn.project_mesoc(v, P, out=x)
    times.append(time.perf_counter() - start)
print(f"Projected {COUNT:,} vectors onto MESOC({P}, {Q}) in {1e3 * min(times):.1f} ms:", end=" ")
print(f"{COUNT / min(times) / 1e6:.0f} million a second")

# x is the projection exactly if it is in the cone, and y = x - v is in the dual and orthogonal
# to it. This check uses NumPy alone.
y = x - v
sums = y[:, :P].cumsum(axis=1)
violations = [
    np.diff(x[:, :P]),
    np.linalg.norm(x[:, P:], axis=1) - x[:, P - 1],
    -sums,
    np.linalg.norm(y[:, P:], axis=1) - sums[:, -1],
    np.abs((x * y).sum(axis=1)),
]
worst = np.max([violation.max() for violation in violations])
if not worst < 1e-12:
    raise SystemExit(f"An optimality condition fails by {worst:.1e}")
print(f"Verified: the optimality conditions hold to {worst:.1e}")

counts = np.bincount(mn.mesoc_case(v, P), minlength=4)
for case, meaning in enumerate(["u = 0", "u = w", "w shrinks"], 1):
    print(f"  case {case} ({meaning}): {counts[case]:,}")
