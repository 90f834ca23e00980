"""Vectors, pointers and tiles, their LLVM code, and the CPU's features."""
