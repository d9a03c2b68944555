"""The CUDA backend: the twin of each CPU loop in kernels.cu, launched through CuPy."""
