"""The CPU backend, and its loops that Numba compiles: one file for each algorithm."""
