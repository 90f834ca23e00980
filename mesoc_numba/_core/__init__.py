"""The mathematics, compiled."""
