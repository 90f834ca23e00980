"""The pool-adjacent-violators algorithm, once for each method."""
