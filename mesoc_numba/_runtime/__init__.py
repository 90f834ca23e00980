"""Compiling and the cache, the rule for threads, and the loop that runs a kernel."""
