"""Optimisation over a cone, for batches of problems. Each solver has a folder.

For the projection onto a cone that is cut by a hyperplane, start with `hyperplane/intersection.py`.
For least squares, start with `least_squares/active_set.py`. `dense.py` is the linear algebra that
their kernels can use, and `results.py` has their statuses.
"""
