"""Python, between a user's arrays and a kernel."""
