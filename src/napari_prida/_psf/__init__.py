"""Point spread functions: computed from optics, or cleaned from a measurement."""
