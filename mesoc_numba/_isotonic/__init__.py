"""Isotonic regression, with x, weights, groups or gaps; and the curves that such fits give.

Start with `fit.py`, which takes a call from its arguments to a kernel. `vectors.py` does that for
a fit with no x, groups or gaps, and `tables.py` for one with `by`. `columns/` reads x, labels and
offsets. `groups/` has the kernels for the ordinary isotonic fit, and `methods/` those for quantile
fits, unimodal fits and the choice of a direction. `curves/` keeps a fit's knots, and applies them.
"""
