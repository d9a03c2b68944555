"""Blind deconvolution for microscopists. Only the names in ``__all__`` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._api import deblur, deconvolve, measure_psf
    from ._estimate.beads.report import Bead, MeasuredPSF
    from ._metrics.scores import Comparison, compare
    from ._model.optics.computed import optical_psf
    from ._model.optics.optics import Optics
    from ._result import Level, Result

from ._version import __version__ as __version__

__all__ = [
    "Bead",
    "Comparison",
    "Level",
    "MeasuredPSF",
    "Optics",
    "Result",
    "compare",
    "deblur",
    "deconvolve",
    "measure_psf",
    "optical_psf",
]
_HOMES = (
    "._result",
    "._model.optics.computed",
    "._estimate.beads.report",
    "._api",
    "._metrics.scores",
)


def __getattr__(name: str) -> Any:
    """The solver takes a second to import, which the command's help and refusals needn't wait."""
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := import_module(home, __name__), name):
            return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
