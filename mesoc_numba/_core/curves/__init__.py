"""Fitted curves: the knots of a fit, and the lines between them."""
