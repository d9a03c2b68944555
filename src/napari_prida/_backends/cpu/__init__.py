"""The CPU's loops, which Numba compiles. Only `backend` and `warming` can be imported without."""
