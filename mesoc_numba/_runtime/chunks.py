"""Where a long row is cut. Its chunks are the same for any number of threads."""

from .._simd import inline

CHUNK = 1 << 14  # entries; a few arrays of them fit the second cache
VERY_LONG = 4 * CHUNK  # no shorter row is worth sharing among threads


@inline
def count_chunks(n: int) -> int:
    return (n + CHUNK - 1) // CHUNK


@inline
def end_of_chunk(begin: int, n: int) -> int:
    return begin + CHUNK if begin + CHUNK < n else n


@inline
def chunk_of(k: int, n: int) -> tuple[int, int]:
    """Where chunk k of n entries begins and ends."""
    return k * CHUNK, end_of_chunk(k * CHUNK, n)


@inline
def slab_of(k: int, slabs: int, n: int) -> tuple[int, int]:
    """The same for one of a few equal *slabs*, in work whose result does not depend on the cuts."""
    return k * n // slabs, (k + 1) * n // slabs
