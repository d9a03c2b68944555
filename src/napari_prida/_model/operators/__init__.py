"""PSF ∗ specimen, and its adjoint. `convolution` has the interface that all operators share."""
