"""Two problems over a cone that is cut by a hyperplane.

`intersection.py` projects onto that set: `plain_newton.py` is its definition, and `tiled_newton.py`
its accelerator. `linear.py` minimises a linear cost over it, by a search of the cone's `rays`.
"""
