"""Blind deconvolution for microscopists. Only the names in ``__all__`` are public."""

from importlib.metadata import version

from ._api import deblur
from ._result import Level, Result

__all__ = ["Level", "Result", "deblur"]
__version__ = version("napari-prida")
