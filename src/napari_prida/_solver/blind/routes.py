"""Which search suits what is known of the blur."""

from dataclasses import dataclass

import numpy as np

from ..._backends import Backend
from ..._progress import Run
from ..._psf.fields import KernelGrid
from ..._psf.optics import Setup
from ..._settings import Settings
from ..estimate import Estimate, given
from ..problem import Plane
from ..restoration.imaging import has_haze
from . import search
from .pupil import planes, stacks


@dataclass(frozen=True, eq=False)
class KnownBlur:
    """For one channel. Unless it is `searched` for, the kernel is the `psf`."""

    searched: bool
    psf: np.ndarray | None = None
    size: tuple[int, ...] | None = None  # of a box that holds it
    setup: Setup | None = None  # if a pupil may be fitted
    notes: tuple[str, ...] = ()  # on what was done to the `psf`
    warnings: tuple[str, ...] = ()
    field: KernelGrid | None = None  # from beads all over it


def find_kernel(
    backend: Backend, plane: Plane, known: KnownBlur, settings: Settings
) -> Run[Estimate]:
    if known.psf is not None and not known.searched:
        return given(plane, known.psf)
    if known.psf is not None and has_haze(known.psf) and known.size is None:
        return (yield from stacks.refined(backend, plane, known.psf))
    if known.setup is not None:
        route = stacks if plane.pixels.ndim == 3 else planes
        return (yield from route.estimate(backend, plane, known.setup, settings))
    return (yield from search.estimate(backend, plane, known.size, settings, known.psf))
