"""Optimisation over a cone, for batches of problems. Each solver has a folder.

For the projection onto a cone that is cut by a hyperplane, start with `hyperplane/intersection.py`.
For least squares, start with `least_squares/active_set.py`, and for programs with any constraints,
with `programs/solve.py`. `dense.py` has linear algebra along rows, and `results.py` the statuses.
"""
