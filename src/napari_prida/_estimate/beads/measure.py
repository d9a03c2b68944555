"""One channel's PSF from its beads: select, average, model, and take out the bead's size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..._backends.threads import without_blas_threads
from ..._model import kernels
from ..._model.optics.kinds import KINDS
from ..._model.optics.microscope import Microscope
from ..._progress import Progress, Run, within
from .averaging import Average, BeadField, middle, shifted
from .denoising import joined, significant
from .models import FITTED, Ellipsoid, Lens, Sphere, Target
from .recording import Recording
from .spots import Spot

ROUNDS = 3  # of averaging: each takes more of the neighbours' light away
REACH, NEAREST, FURTHEST = (4, 7, 7), (0, 12, 12), (48, 64, 64)  # of the average: FWHMs, voxels
CONE = (64, 96, 96)  # voxels from a bead that its haze is followed to, among the others
FEWEST_SLICES = 7  # that show a cone
HAZY = 0.4  # of the light in focus, that a widefield slice still holds a FWHM and a half away
MISMATCH = 1.5  # times a plain Gaussian's misfit, at which a pupil is set aside
LARGEST_BEAD = 1.2  # times the FWHM of its own image
WRONG_OPTICS = (
    "The stated optics don't match these beads, so they were set aside. Check the kind of "
    "microscope, the NA, the wavelength, the voxel size and the beads' diameter."
)


@dataclass(frozen=True, eq=False)
class Measurement:
    """`microscope` is the pupil that was fitted, if the optics were stated and match."""

    kernel: np.ndarray
    centres: np.ndarray
    microscope: Microscope | None
    errors: dict[str, float]  # of its terms
    warnings: tuple[str, ...] = ()


def measure(
    recording: Recording,
    spots: Sequence[Spot],
    kept: list[int],
    stated: Microscope,
    diameter: float = 0,
) -> Run[Measurement]:
    """The PSF of the spots whose numbers are `kept`. A cone spans the geometry's shape."""
    with without_blas_threads():
        return (yield from _measure(recording, spots, kept, stated, diameter))


def _measure(
    recording: Recording,
    spots: Sequence[Spot],
    kept: list[int],
    stated: Microscope,
    diameter: float,
) -> Run[Measurement]:
    widths = np.median([spots[number].widths for number in kept], axis=0)
    sphere = _sphere(diameter, stated, widths)
    field = BeadField(recording, spots, kept, _reach(widths, recording.pixels.shape))
    window, close = 2 * field.reach + 1, np.minimum(np.ceil(3 * widths).astype(int), FURTHEST)
    model: Ellipsoid | Lens = Ellipsoid.of(widths)
    warnings: tuple[str, ...] = ()
    bead = model.psf(window)
    for number in range(ROUNDS):
        span = number / (ROUNDS + 1), (number + 1) / (ROUNDS + 1)
        yield Progress(span[0], "Averaging the beads")
        if number:
            field.realign(bead)
        average = field.average(bead)
        if isinstance(model, Lens):
            model, shift = yield from within(model.fitted(_wide(average, sphere, widths)), *span)
        else:
            model, shift = model.fitted(Target(average, sphere, close))
        if number == 0 and isinstance(model, Ellipsoid):
            trying = _try_pupils(average, sphere, widths, stated, (model, shift))
            model, shift, warnings = yield from within(trying, *span)
        field.centres += shift
        average = replace(average, image=shifted(average.image, -shift))
        if number < ROUNDS - 1:
            psf = _draft(model, field.reach, recording)
            scale, correction = _explain(average, psf, _has_a_cone(model), sphere, widths)
            bead = scale * sphere.blur(psf)
            middle(bead, field.reach)[...] += correction
    yield Progress(span[1], "Extending the PSF")
    psf = _finished(model, window)
    scale, correction = _explain(average, psf, _has_a_cone(model), sphere, widths)
    kernel = _corrected(psf, sphere.unblur(correction) / scale, model)
    if warnings or not (isinstance(model, Lens) and stated.states_the_scale):
        return Measurement(kernel, field.centres, None, {}, warnings)
    errors = yield from within(model.errors(_wide(average, sphere, widths)), span[1], 1)
    return Measurement(kernel, field.centres, model.microscope, errors)


def _sphere(diameter: float, stated: Microscope, widths: np.ndarray) -> Sphere:
    if not diameter or not stated.voxel:
        return Sphere(np.zeros(3))
    if diameter > LARGEST_BEAD * (seen := widths[1:].max() * stated.voxel[-1]):
        raise ValueError(
            f"The beads' diameter ({diameter:g} µm) is more than their width in the image "
            f"({seen:.2g} µm). Give it in µm, such as 0.1, and check the voxel size."
        )
    return Sphere(diameter / np.array((np.inf, *stated.voxel)[-3:]))


def _reach(widths: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    reach = np.clip(np.ceil(REACH * widths), NEAREST, np.maximum(FURTHEST, 3 * widths))
    return np.minimum(reach, np.maximum(np.array(shape) - 1, (0, 12, 12))).astype(int)


def _wide(average: Average, sphere: Sphere, widths: np.ndarray) -> Target:
    return Target(average, sphere, np.maximum(FITTED, np.ceil(1.5 * widths).astype(int)))


def _try_pupils(
    average: Average, sphere: Sphere, widths: np.ndarray, stated: Microscope, plain: tuple
) -> Run[tuple[Ellipsoid | Lens, np.ndarray, tuple[str, ...]]]:
    """The stated optics' pupil, then any that has a cone, and else the `plain` Gaussian."""
    hazy, target = _is_hazy(average, widths), _wide(average, sphere, widths)
    to_beat = target.misfit(plain[0].psf(target.image.shape), plain[1])
    warnings: tuple[str, ...] = ()
    if stated.states_the_scale:
        kind = stated.optics.kind or ("widefield" if hazy or not widths[0] else "confocal")
        lens, shift = yield from (yield from Lens.likeliest(target, stated, kind, widths)).fitted(
            target
        )
        misfit = target.misfit(lens.psf(target.image.shape), shift)
        if misfit < (1 if hazy else MISMATCH) * to_beat and (KINDS[kind].hazy or not hazy):
            return lens, shift, ()
        warnings = (WRONG_OPTICS,)
    if hazy:
        lens = yield from Lens.likeliest(target, stated.without_optics(), "widefield", widths)
        lens, shift = yield from lens.fitted(target)
        if target.misfit(lens.psf(target.image.shape), shift) < to_beat:
            return lens, shift, warnings
    return plain[0], plain[1], warnings


def _is_hazy(average: Average, widths: np.ndarray) -> bool:
    """Out of focus, a widefield bead's light spreads but isn't lost."""
    seen = np.flatnonzero(average.coverage.max(axis=(1, 2)) > 0.5)
    if len(seen) < FEWEST_SLICES:
        return False
    near = middle(average.image, np.array([len(average.image), *np.ceil(4 * widths[1:])], int))
    light, focus = near.sum(axis=(1, 2)), len(near) // 2
    away = np.clip(focus + np.array([-1, 1]) * math.ceil(1.5 * widths[0]), seen[0], seen[-1])
    away = away[np.abs(away - focus) >= 0.9 * widths[0]]
    return bool(away.size and light[away].mean() > HAZY * light[focus])


def _has_a_cone(model: Ellipsoid | Lens) -> bool:
    return isinstance(model, Lens) and model.microscope.kind.hazy


def _draft(model: Ellipsoid | Lens, reach: np.ndarray, recording: Recording) -> np.ndarray:
    if _has_a_cone(model):
        reach = np.maximum(np.minimum(CONE, np.subtract(recording.pixels.shape, 1)), reach)
    return model.psf((2 * reach + 1).tolist())


def _finished(model: Ellipsoid | Lens, window: np.ndarray) -> np.ndarray:
    """A draft differs from this by more than the beads' noise, so it needs its own correction."""
    if isinstance(model, Ellipsoid):
        return model.psf(window.tolist())
    cone = model.microscope.kernel()
    cone = cone.reshape(-1, *cone.shape[-2:])
    return kernels.reframe(cone, tuple(np.maximum(cone.shape, window)))


def _explain(
    average: Average, psf: np.ndarray, hazy: bool, sphere: Sphere, widths: np.ndarray
) -> tuple[float, np.ndarray]:
    """The amount of a model's `psf`, and what the average adds to the image that it gives."""
    reach = np.array(average.image.shape) // 2
    target = _wide(average, sphere, widths)
    amount = target.solve(middle(psf, np.array(target.image.shape) // 2), np.zeros(3))[1]
    image = amount * sphere.blur(middle(psf, reach))
    rest = average.image - image
    if hazy:  # the model knows better than the background how much light lies this far out
        rim = np.ones(rest.shape[1:], bool)
        rim[2:-2, 2:-2] = False
        weights = average.coverage[:, rim] + 1e-9
        rest -= np.average(rest[:, rim], axis=1, weights=weights)[:, None, None]
    taper = math.prod(np.ix_(*(np.minimum(4 * np.hanning(n + 2)[1:-1], 1) for n in rest.shape)))
    return amount, taper * significant(rest, image, average.coverage)


def _corrected(psf: np.ndarray, correction: np.ndarray, model: Ellipsoid | Lens) -> np.ndarray:
    reach = np.array(correction.shape) // 2
    if isinstance(model, Ellipsoid):
        kernel = joined(psf + correction)
        return kernels.trimmed(kernel / kernel.sum(), 1e-4)
    middle(psf, reach)[...] += correction
    # Cutting off negative light alone would add light, so it is taken from beside it.
    lacking = ndimage.uniform_filter(middle(psf, reach).clip(None, 0), (1, 3, 3))
    middle(psf, reach)[...] = middle(psf, reach).clip(0) + lacking
    np.maximum(psf, 0, out=psf)
    return kernels.trimmed(psf, 1e-5)
