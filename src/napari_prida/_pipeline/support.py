"""Where the data do not support a result: blurred again, it would not give what was recorded."""

import numpy as np
from scipy import fft, ndimage

from .._progress import Progress, Run
from .._psf import kernels
from .._psf.fields import KernelGrid
from .._result import Result
from .._solver.restoration.imaging import cropped
from .._solver.restoration.patchwork import blurred_by
from .channel import Treatment
from .flaws.screening import screen
from .image.axes import Layout
from .image.frames import Frames, as_array
from .image.regions import Region

SCALES = (1.5, 6.0)  # pixels: finer errors are noise, and coarser ones may be haze from outside
DEVIATIONS = 5.0  # of the noise between those scales
TOLERATED = 0.03  # of the range of brightness nearby, since no kernel is exact
NEARBY = 15  # pixels across
CORE = (41, 65, 65)  # of a cone, which is all that shows between those scales


def unsupported(image: object, layout: Layout, result: Result) -> Run[np.ndarray]:
    """With the image's axes, and one colour. Saturated and missing pixels are marked too."""
    region = Region.of(None, layout, 0)
    shape = [1 if letter == "S" else layout.size(letter) for letter in layout.axes]
    marks = np.zeros(shape, bool)
    blurred, sharp = Frames(as_array(image), layout, region), Frames(result.image, layout, region)
    findings = dict(
        zip(np.ndindex(*map(layout.size, layout.separate)), result._findings, strict=True)
    )
    for position in blurred.positions(layout.outer):
        yield Progress(1, "Checking the result against the data")
        found = findings[tuple(position[letter] for letter in layout.separate)]
        if found.treatment and found.blur != "none":
            pair = (
                frames.read(position)[: layout.colours].mean(axis=0) for frames in (blurred, sharp)
            )
            marks[blurred.index(position)] = blurred.unarranged(
                _marked(found.treatment, *pair)[None]
            )
    return marks


def _marked(treatment: Treatment, blurred: np.ndarray, sharp: np.ndarray) -> np.ndarray:
    found, units = treatment.estimate, treatment.units
    plane = screen(blurred, units, treatment.markings[0], treatment.spacing, found.noise).plane
    sharp = np.where(np.isfinite(sharp), units.to_solver(sharp), plane.pixels)
    if isinstance(found.field, KernelGrid) and sharp.ndim == 2:
        again = blurred_by(found.field, sharp)
    else:
        again = _blurred(sharp, cropped(found.kernel, CORE) if sharp.ndim == 3 else found.kernel)
    error = (plane.pixels - again) * plane.known
    fine, coarse = (ndimage.gaussian_filter(error, scale, axes=(-2, -1)) for scale in SCALES)
    noise = np.sqrt(found.noise.variance(plane.pixels) / (4 * np.pi * SCALES[0] ** 2))
    contrast = ndimage.morphological_gradient(again, (1, NEARBY, NEARBY)[-sharp.ndim :])
    wrong = np.abs(fine - coarse) > DEVIATIONS * noise + TOLERATED * contrast
    in_focus = kernels.reframe(found.kernel, (1, 65, 65)[-sharp.ndim :])
    reach = int(max(kernels.widths(in_focus))) + 2
    return ndimage.maximum_filter(wrong, reach, axes=(-2, -1)) | ~plane.known


def _blurred(image: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    padded = np.pad(image, np.array(kernel.shape)[:, None] // 2, "symmetric")
    grid = [fft.next_fast_len(n, True) for n in padded.shape]
    light = fft.irfftn(fft.rfftn(padded, grid) * fft.rfftn(kernel.astype(np.float32), grid), grid)
    return light[tuple(slice(k - 1, n) for k, n in zip(kernel.shape, padded.shape, strict=True))]
