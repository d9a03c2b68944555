"""The specimen, given the PSF and the noise. `restoring` is the way in."""
