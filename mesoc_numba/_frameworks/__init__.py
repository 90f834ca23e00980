"""The operators that PyTorch and JAX register, and their derivatives."""
