"""Point spread functions: computed from optics, or measured from beads, or as a user gives them."""
