"""Blind deconvolution for microscopists. Only the names in ``__all__`` are public."""

from importlib.metadata import version

from ._api import deblur, deconvolve
from ._optics import optical_psf
from ._result import Level, Result

__all__ = ["Level", "Result", "deblur", "deconvolve", "optical_psf"]
__version__ = version("napari-prida")
