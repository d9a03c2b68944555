"""Flaws of the recording that no PSF explains. `corrections` has the steps, in order."""
