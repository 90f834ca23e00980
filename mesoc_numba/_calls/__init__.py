"""A call from Python: its checks, its plan, and Dask."""
