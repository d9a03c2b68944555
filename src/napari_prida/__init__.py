"""Blind deconvolution for microscopists. Only the names in ``__all__`` are public."""

from importlib.metadata import version

from ._api import deblur, deconvolve
from ._result import Level, Result

__all__ = ["Level", "Result", "deblur", "deconvolve"]
__version__ = version("napari-prida")
