"""Quantile fits in `quantile.py`, unimodal fits in `unimodal.py`, and `direction.py`'s choice.

Each *method* is scalar code for one group. `driver` hands it the entries that take part, in order
of x, and puts its results back in the caller's order.
"""
