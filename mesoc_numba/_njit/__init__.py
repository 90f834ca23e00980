"""All that a user's compiled code calls."""
