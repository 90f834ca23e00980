"""The accelerators: PAVA with SIMD. Start with `table.py`, which chooses one for a row.

Short rows go one to each lane of a `tile`, and are pooled by `largest_means` or by `sweeps`. Long
rows are pooled along their length by `runs`, or `in_phases` if threads share them. Each hands what
it cannot do safely to `plain`.
"""
