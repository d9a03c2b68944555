"""Blind deconvolution for microscopists. Only the names in ``__all__`` are public."""

from importlib.metadata import version

from ._api import deblur, deconvolve
from ._metrics.scores import Comparison, compare
from ._optics import optical_psf
from ._result import Level, Result

__all__ = ["Comparison", "Level", "Result", "compare", "deblur", "deconvolve", "optical_psf"]
__version__ = version("napari-prida")
