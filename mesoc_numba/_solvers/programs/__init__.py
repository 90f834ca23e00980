"""Batches of convex programs with a linear or quadratic cost: the solver behind `minimize`.

    minimise  x.P x / 2 + c.x   subject to  x in K,  A x + b in C

K is a cone, and C a product of cones and intervals. Each lane of a SIMD vector has one problem.

Start with `solve.py`, which has the main loop. `proximal.py` is the outer method, and `newton.py`
the inner one. `sets.py` projects onto K x C, and applies the Jacobian. `units.py` equilibrates.
`verdict.py` and `certificates.py` check a status against the data. On the Python side,
`arguments.py` reads a call, and `call.py` packs it for the kernel.
"""
