"""The rules that make a column, which `_inputs` has read, into x, labels or offsets."""
