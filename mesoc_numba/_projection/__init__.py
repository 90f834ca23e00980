"""Projection onto the MESOC, the monotone and the extended cones, their duals and their products.

Start in `plain/`, with `pava.py`. That folder is the definition, and has all the mathematics.
`fast/` finds the same blocks with SIMD, and its `table.py` says which method takes which rows.
`operations/` makes a projection, a derivative or a distance of the blocks. `spec.py` describes a
cone to all of them.
"""
