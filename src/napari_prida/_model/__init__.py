"""The factors of the one equation that everything else solves:

    recorded ~ noise(PSF(optics, geometry) ∗ specimen + background)

The ∗ is in `operators`, and what is expected of a specimen is in `spectrum`.
"""
