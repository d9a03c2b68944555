"""The PSF, from the image or from beads. `routes` picks the way that suits what is known.

`lens/` fits a microscope, `search/` finds a kernel of any form, and `paper/` is Algorithm 1.
"""
