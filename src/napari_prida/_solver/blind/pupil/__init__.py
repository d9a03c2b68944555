"""Fitting a microscope's pupil, where optics are stated or a stack shows haze."""
