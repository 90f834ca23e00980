"""What is not a least-squares monotone fit: quantile fits, unimodal fits, and a group's direction.

Each *method* is scalar code for one group. `driver` hands it the entries that take part, in order
of x, and puts its results back in the caller's order.
"""
