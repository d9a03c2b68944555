"""The one way in for a PSF, in whatever state it is brought."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..._model import kernels
from ..._model.geometry import Geometry
from ..._model.optics.microscope import Microscope
from ..._model.optics.optics import Optics
from ..._progress import Run
from ..beads import selection
from ..beads.background import fitted_plane
from ..beads.denoising import joined, significant
from ..beads.measure import measure
from ..beads.recording import Recording, is_raw, spikes
from ..beads.report import beads_used
from ..beads.spots import Spot, find_spots, gaussian
from .centring import centred, unwrapped
from .resampling import resampled

NO_LIGHT = "The PSF holds no light. Give one with a bright spot on a dark background."
SAME_SIZE, IMPLAUSIBLE = 0.005, 8.0  # between the voxels of the PSF and the image
BRIGHT = 0.12  # of the peak: above a lens's rings
ALIKE = 1.3  # times each other's width, that beads may be
EXPLAINED = 0.9  # of the energy, by one Gaussian for each bead
SMALL = 25  # pixels across: a kernel this small may fill its frame
LOBES = 0.7  # of the light. One patch with more is a single PSF, whatever its lobes
FLAWED_BUT_USABLE = (selection.TOUCHING, selection.SATURATED, selection.CUT)


@dataclass(frozen=True, eq=False)
class Prepared:
    """The `notes` say what was done to make the kernel."""

    kernel: np.ndarray
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def after(self, kernel: np.ndarray, note: str) -> "Prepared":
        return replace(self, kernel=kernel, notes=(*self.notes, note))


def prepare(values: np.ndarray, ratios: np.ndarray, shape: tuple[int, ...]) -> Run[Prepared]:
    """The kernel for an image of `shape`, whose voxels are `ratios` times the PSF's.

    `values` is (z, y, x). If the image is a plane, the PSF's slice of focus is taken.
    """
    if not np.isfinite(values).any():
        raise ValueError("The PSF's values are not finite. Give one with a bright spot.")
    psf = Prepared(values)
    if max(ratios.max(), 1 / ratios.min()) > IMPLAUSIBLE:
        doubt = f"{_sizes(ratios)} That can't be right, so it wasn't resampled. Check the units."
        psf, ratios = replace(psf, warnings=(doubt,)), np.ones(len(ratios))
    if (whole := unwrapped(values)) is not None:
        psf = psf.after(whole, "The PSF's origin was moved from its corner to its middle.")
    if len(shape) == 2 and len(values) > 1:
        smooth = ndimage.uniform_filter(np.nan_to_num(psf.kernel), (1, 2, 2))
        psf = psf.after(
            psf.kernel[[smooth.max(axis=(1, 2)).argmax()]], "Took the PSF's focal slice."
        )
    finished = _is_a_kernel(psf.kernel)
    if not finished and (is_raw(psf.kernel) or _are_several(psf.kernel)):
        span = tuple(np.ceil(shape * ratios).astype(int).tolist())
        psf = yield from _from_a_camera(psf, Microscope(Optics(), Geometry(span)))
    elif not finished:
        psf = _from_a_computer(psf)
    psf = replace(psf, kernel=psf.kernel.reshape(psf.kernel.shape[-len(shape) :]))
    psf = replace(psf, kernel=centred(psf.kernel))
    if (differ := np.abs(ratios - 1) > SAME_SIZE).any():
        kernel = resampled(psf.kernel, np.where(differ, ratios, 1))
        psf = psf.after(kernel, f"{_sizes(ratios)} It was resampled.")
    return psf


def _sizes(ratios: np.ndarray) -> str:
    times = " × ".join(f"{1 / ratio:.3g}" for ratio in ratios[::-1])
    return (
        f"The PSF's pixels are {times} times the image's along {', '.join('XYZ'[: len(ratios)])}."
    )


def _is_a_kernel(values: np.ndarray) -> bool:
    """Whether the PSF sums to 1 and fades to 0, as a blind run's does, however ragged it is."""
    if not (abs(values.sum() - 1) < 1e-4 and values.min() == 0):
        return False
    lit = values.max(axis=0) > 0
    (box,) = ndimage.find_objects(lit.view(np.uint8))
    rim = np.concatenate([lit[0], lit[-1], lit[:, 0], lit[:, -1]])
    padded = lit[box].all() and not lit.all()
    return not padded and (rim.mean() < 0.3 or max(lit.shape) <= SMALL)


def _from_a_computer(psf: Prepared) -> Prepared:
    values = psf.kernel
    if values.max() <= 0 or values.sum() < values.clip(0).sum() / 2:
        raise ValueError(NO_LIGHT)
    if (hot := _hot_pixels(values)).any():
        psf = psf.after(values * ~hot, _hot_note(int(hot.sum())))
    light = psf.kernel.clip(0)
    return replace(psf, kernel=light / light.sum())


def _hot_pixels(values: np.ndarray) -> np.ndarray:
    """The hot pixels beside a smooth spot. A kernel that consists of single pixels keeps them."""
    hot, peak = np.zeros(values.shape, bool), values.max()
    if min(values.shape[1:]) > 2:
        for z in np.flatnonzero(values.max(axis=(1, 2)) > peak / 20):
            hot[z] = spikes(values[z], peak / 100) & (values[z] > peak / 20)
    if not hot.any():
        return hot
    if len(values) > 2:  # out of focus, light gathers on the axis again, in slice after slice
        hot &= np.minimum(np.roll(values, 1, 0), np.roll(values, -1, 0)) < values / 20
    rest = values * ~hot
    return hot & ((rest > rest.max() / 2).sum() > 6 and rest.sum() > values.sum() / 4)


def _hot_note(count: int) -> str:
    return f"{count} hot or dead pixel{'s were' if count > 1 else ' was'} taken out of the PSF."


def _are_several(values: np.ndarray) -> bool:
    """Whether there are separate round spots of one size. A double helix's are symmetric."""
    view = values.max(axis=0)
    parts, count = ndimage.label(view > BRIGHT * view.max())
    if not 1 < count < 500 or np.allclose(view, view[::-1, ::-1], atol=view.max() / 100):
        return False
    sides = np.array(
        [kernels.widths(view[box] * (parts[box] > 0)) for box in ndimage.find_objects(parts)]
    )
    sides = sides[sides.min(axis=1) > 1.5]
    return len(sides) > max(1, count / 2) and (np.quantile(sides, 0.8) < 1.6 * sides.min())


def _from_a_camera(psf: Prepared, stated: Microscope) -> Run[Prepared]:
    recording = Recording.of(psf.kernel)
    low, usual, high = np.quantile(ndimage.uniform_filter(recording.pixels, 3), (0, 0.25, 1))
    if high - usual < usual - low or not (spots := find_spots(recording)):
        raise ValueError(NO_LIGHT)
    if recording.hot:
        psf = psf.after(psf.kernel, _hot_note(recording.hot))
    if len(recording.pixels) == 1 and (pattern := _one_pattern(recording, spots)) is not None:
        return psf.after(pattern, "The PSF's background and noise were removed.")
    reasons, warnings = selection.reasons_against(spots, recording, ()), psf.warnings
    if all(reasons):
        if not (flaw := next((flaw for flaw in FLAWED_BUT_USABLE if flaw in reasons), "")):
            raise ValueError(selection.why_none(reasons))
        reasons = ["" if reason == flaw else reason for reason in reasons]
        warnings += (f"The PSF is less sure, as its beads are {flaw}. {selection.REMEDIES[flaw]}",)
    kept = [number for number, reason in enumerate(reasons) if not reason]
    found = yield from measure(recording, spots, kept, stated)
    note = f"The PSF was measured without its background and noise. {beads_used(reasons)}"
    return replace(psf.after(found.kernel, note), warnings=warnings)


def _one_pattern(recording: Recording, spots: list[Spot]) -> np.ndarray | None:
    """The light of a plane that shows no beads but one trace, ring or other figure."""
    pixels, known = recording.pixels, recording.known | recording.saturated
    smooth = ndimage.uniform_filter(pixels, (1, 3, 3))
    rim = known & ~ndimage.binary_erosion(known, np.ones((1, 3, 3)), iterations=2)
    background = fitted_plane(pixels, rim)
    light, smooth = (pixels - background) * known, (smooth - background) * known
    lit = smooth > max(BRIGHT / 2 * smooth.max(), recording.noise)
    shares = np.bincount(ndimage.label(lit, np.ones((3, 3, 3)))[0].ravel(), (smooth * lit).ravel())
    if recording.saturated.any() or not lit.any() or shares.max() < LOBES * shares.sum():
        return None
    lines, bright = np.ogrid[:1, : lit.shape[1], : lit.shape[2]], spots[:8]
    drawn = [
        gaussian([line - at for line, at in zip(lines, spot.centre, strict=True)], spot.widths)[lit]
        for spot in bright
    ]
    amounts = np.linalg.lstsq(np.transpose(drawn), light[lit])[0]
    error = np.square(light[lit] - amounts @ drawn).sum() - lit.sum() * recording.noise**2
    widths = np.array([spot.widths[1:] for spot in bright if spot.height > spots[0].height / 4])
    alike = len(widths) == 1 or (widths.max() < ALIKE**2 * widths.min() and widths.min() > 2)
    if alike and error < (1 - EXPLAINED) * np.square(light[lit]).sum():
        return None
    pattern = joined(significant(light.astype(float), smooth, known.astype(float)))
    return pattern / pattern.sum() if pattern.any() else None
