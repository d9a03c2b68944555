"""From a PSF, optics, metadata and settings to what is known of each channel's blur."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._psf import kernels
from .._psf.acquisition import Acquisition
from .._psf.cleaning import cleaned, fitted
from .._psf.optics import Optics, Setup
from .._settings import Settings
from .._solver.blind.pupil.microscope import Microscope
from .._solver.blind.routes import KnownBlur
from .image.axes import Layout, reorder
from .image.frames import Frames
from .image.regions import Region

LARGEST_KERNEL = {2: 301, 3: 127}  # pixels across, for one that is estimated
PAPER_START = (15, 31, 31)  # the most of a computed cone that the published algorithm refines


def known_blurs(
    psf: ArrayLike | None, acquisition: Acquisition, settings: Settings, frames: Frames
) -> list[KnownBlur]:
    """One for each channel."""
    layout, shape, channels = frames.layout, frames.region.shape, frames.layout.size("C")
    named = acquisition.optics is not None or settings.optics not in ("auto", "none")
    if psf is not None and named:
        raise ValueError("Both a PSF and optics to compute one from are given. Choose one.")
    searched = settings.refine or (psf is None and not named)
    size = _kernel_shape(settings, layout, frames.region) if searched else None
    if psf is not None:
        return [KnownBlur(searched, one, size) for one in kernels_from(psf, layout, shape)]
    # A kernel's size, motion and the published algorithm each ask for a kernel of any form.
    fits_a_pupil = size is None and settings.blur != "motion" and settings.preset == "auto"
    if named and not (searched and fits_a_pupil):
        setups = acquisition.setups(settings, channels, shape)
        return [KnownBlur(searched, _computed(one, searched), size) for one in setups]
    if not fits_a_pupil:
        return [KnownBlur(True, None, size)] * channels
    return [KnownBlur(True, setup=one) for one in acquisition.setups(settings, channels, shape)]


def kernels_from(psf: ArrayLike, layout: Layout, size: tuple[int, ...]) -> list[np.ndarray]:
    """One kernel for each channel, in the solver's axis order, for an image of `size`."""
    values = np.asarray(psf)
    if values.dtype.kind not in "biuf":
        raise TypeError(f"The PSF holds {values.dtype} values. Give an array of real numbers.")
    if not np.isfinite(values).all():
        raise ValueError("The PSF has values that are not finite. Crop them off or set them to 0.")
    plane = layout.spatial.replace("Z", "")
    forms = {2: plane} | {len(layout.spatial): layout.spatial}
    if "C" in layout.axes and values.shape[:1] in ((1,), (layout.size("C"),)):
        forms[len(layout.spatial) + 1] = "C" + layout.spatial
    while values.ndim > max(forms) and 1 in values.shape:
        values = values.squeeze(values.shape.index(1))
    forms.setdefault(3, "Z" + plane)
    if values.ndim not in forms or not values.size:
        raise ValueError(
            f"The PSF has shape {values.shape}, but the image's spatial axes are {layout.spatial}. "
            "Give a PSF with those axes, after a leading one for channels if they differ."
        )
    values = reorder(values.astype(float), forms[values.ndim], "CZYX")
    if layout.solved == "YX":  # a single slice is blurred by the PSF's plane of focus
        values = np.array([stack[stack.max(axis=(1, 2)).argmax()] for stack in values])
    found = [fitted(cleaned(one), size) for one in values]
    return found * (layout.size("C") // len(found))


def _computed(setup: Setup, as_a_start: bool) -> np.ndarray:
    optics: Optics = setup.optics
    lacking = {
        "the voxel size": not setup.calibrated,
        "the NA": not optics.na,
        "the refractive index": not optics.refractive_index,
        "an emission wavelength for each channel": not optics.wavelength,
    }
    if setup.voxel is None or any(lacking.values()):
        names = ", ".join(name for name, lacks in lacking.items() if lacks)
        raise ValueError(f"To compute a PSF, give {names}. The image's metadata doesn't say.")
    microscope = Microscope(replace(optics, kind=optics.kind or "widefield"), setup.voxel)
    kernel = fitted(microscope.kernel(setup.shape), setup.shape)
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
