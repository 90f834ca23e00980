"""The definition: each projection in scalar code, to be read beside the paper.

Start at `pava`, then read `monotone_nonneg`, `mesoc` and `dual`. `projection` puts them together.
This code is right at any magnitude, and takes every row that an accelerator declines.
"""
