"""The PSF of a microscope, from its numbers. `microscope` has the record of one channel."""
