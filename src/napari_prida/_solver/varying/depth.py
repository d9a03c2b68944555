"""A stack's PSF as it changes with depth, in a specimen whose index is not the immersion's."""

from ..._psf.optics import Setup


def can_follow(setup: Setup) -> bool:
    return True


def layered(series):
    pass
