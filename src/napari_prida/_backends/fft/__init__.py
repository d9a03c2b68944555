"""The FFT that the CPU backend uses, from SIMD lanes up to pruned transforms of volumes."""
