"""From a recording of beads to a PSF. `measure` has the steps, in order.

Arrays are (z, y, x) here, and a plane is one slice deep.
"""
