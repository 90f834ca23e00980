"""Minimise |A x - y| over a cone.

A QR factorisation first reduces each series to a square `problem`. That is done for each series in
`series`, or once for all of them in `shared`. `active_set` then solves it on a polyhedral cone, and
`round_tails` on any other. Those are the definition, and `admm` is its accelerator.
`verdict` gives the status, with the help of `singular` if the design may be.
"""
