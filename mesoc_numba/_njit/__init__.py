"""All that a user's compiled code calls.

The user's function holds only `calls`, which packs its arguments into words and calls `entry` by
address. So it compiles quickly, and a cached function gets the kernels of each new release.
"""
