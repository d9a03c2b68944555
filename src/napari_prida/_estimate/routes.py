"""Which search suits what is known of the blur."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._backends import Backend
from .._model.image import MaskedImage
from .._model.noise import measure_noise
from .._model.operators.haze import has_haze
from .._model.optics.fields import KernelGrid
from .._model.optics.microscope import Microscope
from .._progress import Run, in_turn, within
from .._settings import Settings
from .estimate import Estimate, given, noise_patch
from .given.direction import gain_by_turning
from .lens import planes, stacks
from .search import search
from .search.judgement import no_blur


@dataclass(frozen=True, eq=False)
class KnownBlur:
    """What is known of one channel's blur. Unless it is `searched` for, the kernel is the `psf`."""

    searched: bool
    psf: np.ndarray | None = None
    size: tuple[int, ...] | None = None  # of a box that holds it
    stated: Microscope | None = None  # if a pupil may be fitted
    notes: tuple[str, ...] = ()  # on what was done to the `psf`
    warnings: tuple[str, ...] = ()
    field: KernelGrid | None = None  # from beads all over it
    fit: Estimate | None = None  # of the lens, if it was made together with other images
    passed: str = ""  # why the channel is passed through, if it is
    may_be_turned: bool = False  # whether a user gave the `psf`, perhaps upside down
    skewed: bool = False  # whether the `psf` is sheared as the stack is. Else it is found upright
    doubts: tuple[str, ...] = ()


def find_kernels(
    backend: Backend, samples: Sequence[MaskedImage], known: Sequence[KnownBlur], settings: Settings
) -> Run[list[Estimate]]:
    """The estimates for one image's channels. A stack's channels of one kind share a lens."""
    pairs, found = dict(enumerate(zip(samples, known, strict=True))), dict[int, Estimate]()
    lenses: dict[Microscope, dict[int, tuple[MaskedImage, Microscope]]] = {}
    for number, (sample, blur) in pairs.items():
        if blur.stated and sample.ndim == 3 and not (blur.fit or blur.passed):
            lenses.setdefault(blur.stated.without_channel(), {})[number] = sample, blur.stated
    fitting = [stacks.estimate(backend, [*shared.values()], settings) for shared in lenses.values()]
    for shared, estimates in zip(lenses.values(), (yield from in_turn(fitting)), strict=True):
        found |= zip(shared, estimates, strict=True)
    alone = {n: _find_kernel(backend, *pairs[n], settings) for n in pairs if n not in found}
    found |= zip(alone, (yield from in_turn([*alone.values()])), strict=True)
    return [found[number] for number in pairs]


def _find_kernel(
    backend: Backend, image: MaskedImage, known: KnownBlur, settings: Settings
) -> Run[Estimate]:
    if known.passed:
        return no_blur(image, measure_noise(image), known.passed)
    if known.may_be_turned and known.psf is not None and image.ndim == 3:
        checking = gain_by_turning(backend, image, measure_noise(noise_patch(image)), known.psf)
        gain = 1 if "psf-direction" in settings.correct else (yield from within(checking, 0, 0))
        known = replace(
            known, psf=known.psf[::-1].copy() if gain else known.psf, may_be_turned=False
        )
        return replace((yield from _find_kernel(backend, image, known, settings)), turned=gain)
    if fit := known.fit:  # the noise is this sample's own, and it may have its own reason for doubt
        own = given(image, fit.kernel)
        fit = replace(fit, noise=own.noise, contrast=own.contrast, colouring=own.colouring)
        return replace(fit, doubts=fit.doubts or own.doubts)
    if known.psf is not None and not known.searched:
        return given(image, known.psf, settings.checks_the_psf)
    if known.psf is not None and has_haze(known.psf) and known.size is None:
        return (yield from stacks.refined(backend, image, known.psf))
    if known.stated is not None:
        return (yield from planes.estimate(backend, image, known.stated, settings))
    return (yield from search.estimate(backend, image, known.size, settings, known.psf))
