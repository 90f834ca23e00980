"""The functions that sort each vector, pool it, and put its entries back.

Start with `sorted_l1.py`, which is the prox of SLOPE, or with `permutahedron.py`, which gives soft
ranks and the soft sort too. `sorted_rows.py` has the stages that they share. `argsort.py` is the
one sort in the package: `heapsort.py` is its definition, and `network.py` and `quicksort.py` are
its accelerators. `sample_sort.py` and `long_*.py` have the phases in which threads share one row.
"""
