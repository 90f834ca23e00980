"""Curves: the knots of a fit, their values at new x, their inverse, and their stored form.

`fitting.py` makes a `Fitted`, which is all that curves keep, and `interpolation.py` applies it.
Their kernels are in `knot_search.py`, `interpolate.py` and `locate.py`.
"""
