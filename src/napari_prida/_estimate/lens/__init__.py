"""Fitting a microscope to a stack, or to a plane whose optics are stated."""
