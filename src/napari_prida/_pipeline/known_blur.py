"""From a PSF, optics, metadata and settings to what is known of each channel's blur."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._estimate.routes import KnownBlur
from .._model import kernels
from .._model.optics.acquisition import Acquisition
from .._model.optics.kinds import TRANSMITTED
from .._model.optics.microscope import Microscope
from .._progress import Run
from .._settings import Settings
from .bead_field import grids_from
from .beads import BeadImage
from .given_psf import fitted, kernels_from, voxel_ratios
from .image.axes import Layout
from .image.frames import Frames
from .image.regions import Region

LARGEST_KERNEL = {2: 301, 3: 127}  # pixels across, for one that is estimated
PAPER_START = (15, 31, 31)  # the most of a computed cone that the published algorithm refines
PASSED_THROUGH = (
    "This is transmitted light, such as brightfield or DIC, whose image is not a sum of PSFs. It "
    "was passed through unchanged. To deblur it all the same, set Microscope (--optics) to none."
)


def known_blurs(
    psf: ArrayLike | None, acquisition: Acquisition, settings: Settings, frames: Frames
) -> Run[list[KnownBlur]]:
    """What is known of the blur of each channel."""
    layout, shape, channels = frames.layout, frames.region.shape, frames.layout.size("C")
    named = acquisition.optics is not None or settings.optics not in ("auto", "none")
    if psf is not None and named:
        raise ValueError("Both a PSF and optics to compute one from are given. Choose one.")
    searched = settings.refine or (psf is None and (settings.varying or not named))
    size = _kernel_shape(settings, layout, frames.region) if searched else None
    if psf is not None:
        ratios = voxel_ratios(acquisition, tuple(settings.psf_voxel_size or ()), len(shape))
        turns = settings.corrects("psf-direction") and not settings.varying
        blur = KnownBlur(searched, size=size, may_be_turned=turns)
        return [
            replace(blur, psf=kernel.kernel, notes=kernel.notes, warnings=kernel.warnings)
            for kernel in (yield from kernels_from(psf, layout, shape, ratios))
        ]
    # A kernel's size, motion and the published algorithm each ask for a kernel of any form.
    fits_a_pupil = size is None and settings.blur != "motion" and settings.preset == "auto"
    if named and not (searched and fits_a_pupil):
        microscopes = acquisition.microscopes(settings, channels, shape)
        return [
            KnownBlur(searched, _computed(microscope, searched), size) for microscope in microscopes
        ]
    if not fits_a_pupil:
        return [KnownBlur(True, None, size)] * channels
    return [
        KnownBlur(True, stated=stated)
        for stated in acquisition.microscopes(settings, channels, shape)
    ]


def with_the_files_word(blur: KnownBlur, channel: Acquisition) -> KnownBlur:
    """The blur of a channel that may be transmitted light, or have an unlikely pixel size."""
    if TRANSMITTED in channel.kinds:
        return replace(blur, psf=None, field=None, notes=(), warnings=(), passed=PASSED_THROUGH)
    return replace(blur, warnings=blur.warnings + channel.scale_warnings())


def with_beads(
    blurs: list[KnownBlur],
    beads: BeadImage | ArrayLike,
    acquisition: Acquisition,
    settings: Settings,
    frames: Frames,
) -> Run[list[KnownBlur]]:
    """The `blurs`, each with the PSFs measured across the field, which are not refined."""
    if not isinstance(beads, BeadImage):
        beads = BeadImage(beads, Settings(), ("C" + frames.layout.spatial)[-np.ndim(beads) :])
    ndim = len(frames.region.shape)
    ratios = voxel_ratios(acquisition, tuple(settings.psf_voxel_size or ()), ndim)
    grids = yield from grids_from(beads, frames, ratios)
    return [
        replace(blur, searched=False, field=grid) for blur, grid in zip(blurs, grids, strict=True)
    ]


def _computed(stated: Microscope, as_a_start: bool) -> np.ndarray:
    optics = stated.optics
    lacking = {
        "the voxel size": not stated.geometry.calibrated,
        "the NA": not optics.na,
        "the refractive index": not optics.refractive_index,
        "an emission wavelength for each channel": not optics.wavelength,
    }
    if any(lacking.values()):
        names = ", ".join(name for name, lacks in lacking.items() if lacks)
        raise ValueError(f"To compute a PSF, give {names}. The image's metadata doesn't say.")
    kernel = fitted(stated.completed().kernel(), stated.geometry.shape)
    if as_a_start and kernel.ndim == 3:
        kernel = kernels.reframe(kernel, tuple(np.minimum(kernel.shape, PAPER_START)))
    return kernel.astype(float) if as_a_start else kernel


def _kernel_shape(settings: Settings, layout: Layout, region: Region) -> tuple[int, ...] | None:
    size = settings.kernel_size
    if size is None:
        return None
    sizes = (size,) * len(layout.spatial) if isinstance(size, int) else tuple(size)
    shape = layout.to_solver(sizes, "kernel_size")
    largest = tuple((n - 1) | 1 for n in region.size)
    if isinstance(size, int) and len(shape) == 3:  # one number need not fit a thin stack's depth
        shape = (min(size, largest[0]), *shape[1:])
    if any(k > n for k, n in zip(shape, region.size, strict=True)):
        what = "image" if region.mask is None else "region"
        raise ValueError(
            f"The kernel ({_times(shape)}) is too large for the {what} ({_times(region.size)} "
            f"pixels). The largest that fits is {_times(largest)}: choose a smaller kernel or "
            f"a larger {what}."
        )
    if max(shape) > (most := LARGEST_KERNEL[len(shape)]):
        raise ValueError(
            f"The kernel ({_times(shape)}) is wider than the {most} pixels that can be estimated. "
            "Bin the image, or give a PSF."
        )
    return shape


def _times(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape))
