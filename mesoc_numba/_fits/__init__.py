"""The Python side of fits with x, groups or labels, and of their curves."""
