"""Translation of a Python function into one that numba compiles with the same meaning."""
