"""Which search suits what is known of the blur."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._backends import Backend
from ..._progress import Run, within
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
    fit: Estimate | None = None  # of the lens, if it was made together with other images


def find_kernels(
    backend: Backend, samples: Sequence[Plane], known: Sequence[KnownBlur], settings: Settings
) -> Run[list[Estimate]]:
    """For the channels of one image. In a stack, they are fitted together to one lens."""
    pairs = [*enumerate(zip(samples, known, strict=True))]
    found = {number: _taken_over(sample, blur.fit) for number, (sample, blur) in pairs if blur.fit}
    channels = {
        number: (sample, blur.setup)
        for number, (sample, blur) in pairs
        if blur.setup and sample.pixels.ndim == 3 and not blur.fit
    }
    found |= zip(
        channels, (yield from stacks.estimate(backend, [*channels.values()], settings)), strict=True
    )
    for number, (sample, blur) in pairs:
        if number not in found:
            finding = _find_kernel(backend, sample, blur, settings)
            found[number] = yield from within(
                finding, number / len(pairs), (number + 1) / len(pairs)
            )
    return [found[number] for number in range(len(pairs))]


def _taken_over(sample: Plane, fit: Estimate) -> Estimate:
    """The noise is this sample's own, and it may have its own reason for doubt."""
    own = given(sample, fit.kernel)
    return replace(
        fit,
        noise=own.noise,
        scene=own.scene,
        colouring=own.colouring,
        doubts=fit.doubts or own.doubts,
    )


def _find_kernel(
    backend: Backend, plane: Plane, known: KnownBlur, settings: Settings
) -> Run[Estimate]:
    if known.psf is not None and not known.searched:
        return given(plane, known.psf)
    if known.psf is not None and has_haze(known.psf) and known.size is None:
        return (yield from stacks.refined(backend, plane, known.psf))
    if known.setup is not None:
        return (yield from planes.estimate(backend, plane, known.setup, settings))
    return (yield from search.estimate(backend, plane, known.size, settings, known.psf))
