"""A PSF that a user brings, made ready for the solver."""
