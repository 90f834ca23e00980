"""Isotonic regression on data as it comes: in groups of any size, in any order of x, with gaps.

Each group is ranked by x, condensed to one point for each distinct x that has data, fitted by the
batch kernels, and spread back. So it gets the bits that a plain fit of those points would.
"""
