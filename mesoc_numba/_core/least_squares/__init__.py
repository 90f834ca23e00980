"""Minimise |A x - y| over a cone, for one A and many y. Start at `solve`."""
