"""Recordings with their truth, posed by the package's own code, and so with its own errors."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from napari_prida._backends import host
from napari_prida._model.background import Background, floor_of
from napari_prida._model.grain import Grain, grain_of
from napari_prida._model.image import MaskedImage
from napari_prida._model.noise import (
    MODEL_ERROR,
    less_texture,
    measure_noise,
    signal_to_noise,
    with_model_error,
)
from napari_prida._model.operators.haze import Blur
from napari_prida._model.photometry import is_cone
from napari_prida._model.powers import Powers
from napari_prida._progress import finish
from napari_prida._restore.problem import RIM, Problem, pose

from .draws import between, chance, pick

SIDES, OUTSIDE = {2: 104, 3: 70}, 18  # pixels of the field, and of the specimen beside it
WRONG = 0.18  # of the cases have a PSF that is a little wrong
ELSEWHERE = 0.1  # of the cases get any grain, as a part does that is unlike the rest of its field
BLOCKS, UNSCORED = (40, 60), 2  # pixels across a block, without a cone and with; within its rim


@dataclass(frozen=True)
class Case:
    """The `truth` is NaN outside the field. `error` is the recording's own mean squared one."""

    problem: Problem
    truth: np.ndarray
    kernel: np.ndarray
    signal_to_noise: float
    grain: Grain
    error: float


def case_of(specimen, psfs, rng):
    true, wrong = psfs
    ndim, kernel = true.ndim, wrong if chance(rng, WRONG) else true
    slices = int(rng.integers(*pick(rng, ((14, 22), (3, 12), (22, 34)), (7, 1, 2))))
    margins = np.array((pick(rng, (0, 6, 8)), OUTSIDE, OUTSIDE)[-ndim:])
    shape = (slices, SIDES[ndim], SIDES[ndim])[-ndim:]
    field = tuple(map(slice, margins, margins + shape))
    scene = specimen(tuple(shape + 2 * margins), rng)
    light = signal.fftconvolve(scene, true, "same")[field].clip(0)
    counts, gain, background = _exposed(light / max(light.max(), 1e-20), true, rng)
    truth = scene[field] * gain / max(light.max(), 1e-20) + background

    scale = 1 / max(np.ptp(counts), 1)
    image = _flawed(MaskedImage(scale * counts, np.ones(shape, bool), (1.0,) * ndim), rng)
    noise, blur = measure_noise(image), Blur.of(kernel)
    floor = floor_of(
        image, less_texture(noise, blur.near), Background.of(image, noise), is_cone(kernel)
    )
    noise = with_model_error(image, noise.scaled(rng.lognormal(0, 0.15)), MODEL_ERROR[ndim])
    noise = less_texture(noise, blur.near)
    problem, inside = finish(pose(host(), image, blur, noise, floor))
    placed = np.full(problem.start.shape, np.nan, np.float32)
    placed[inside] = scale * truth - floor
    error = float(np.var(scale * (truth - counts)))
    grain = grain_of(image, Powers.of(image, blur.near))
    if chance(rng, ELSEWHERE):
        grain = Grain(*rng.normal((0, 0, 0.45), (1, 1, 0.25)))
    return Case(problem, placed, kernel, signal_to_noise(image, noise), grain, error)


def block_of(case, rng):
    """A plane is used whole."""
    if case.kernel.ndim == 2:
        return case
    side = BLOCKS[is_cone(case.kernel)]
    corner = rng.integers(np.subtract(case.truth.shape[1:], side - 1))
    box = slice(0, len(case.truth)), *map(slice, corner, corner + side)
    inner = (..., *[slice(RIM + UNSCORED, -RIM - UNSCORED)] * 2)
    truth = np.full_like(case.truth[box], np.nan)
    truth[inner] = case.truth[box][inner]
    return replace(case, problem=case.problem.block(box, (0, RIM, RIM)), truth=truth)


def probe(ndim):
    """The twin's arguments. They are the same on any machine, with no random numbers."""
    z, y, x = np.indices((9 if ndim == 3 else 1, 20, 24), np.float32)
    start = (np.sin(y / 2 + z) * np.cos(x * x / 40) + 0.3).clip(0) ** 2
    residual, weight = 0.05 * np.sin(x * y + 2 * z), np.sign(np.cos(x + y / 3) + 0.95) * (y > 2)
    z, y, x = np.ogrid[2 - ndim : ndim - 1, -3:4, -3:4]
    kernel = np.exp(-(z * z + y * y + x * (x + y)) / 3).astype(np.float32)
    problem = Problem(start, residual, weight, 0.02 + start / 20)
    return problem, kernel / kernel.sum(), 3.0, Grain(0.5, -1.0, 0.4)


def _exposed(light, psf, rng):
    """Counts of electrons, those at the peak, and those of the background."""
    scanned = psf.ndim == 3 and not is_cone(psf) and chance(rng, 0.65)
    usual = (15, 1500) if scanned else (100, 25_000)
    peak = between(rng, *pick(rng, (usual, (usual[0] / 15, usual[0]), (usual[1], 3e5)), (29, 3, 1)))
    background = peak * pick(rng, (0, between(rng, 0.005, 0.3), between(rng, 0.3, 3)), (13, 6, 1))
    if chance(rng, 0.02):
        peak, background = 0, between(rng, 1, 1000)
    gains = rng.normal(1, pick(rng, (0, 0.01), (12, 1)), (len(light), 1, 1)) if psf.ndim == 3 else 1
    light = peak * light * gains + background
    read = rng.uniform(0, 0.5) if scanned else rng.uniform(1, 4.5)
    if psf.ndim == 2 and chance(rng, 0.15):  # a photograph's noise is about even
        counts = rng.normal(light, max(peak, 10) * between(rng, 0.002, 0.06))
    else:
        counts = rng.poisson(light) + rng.normal(0, read, light.shape)
    return counts.astype(np.float32), peak, background


def _flawed(image, rng):
    """Now and then, peaks are saturated, or voxels are missing."""
    flaw = pick(rng, ("none", "saturated", "specks", "gap"), (82, 5, 5, 8))
    if flaw == "saturated":
        limit = np.float32(np.quantile(image.pixels, 1 - between(rng, 0.001, 0.02)))
        over = image.pixels >= limit
        return replace(image, pixels=image.pixels.clip(None, limit), known=~over, saturated=over)
    known = image.known.copy()
    if flaw == "specks":
        known &= rng.random(known.shape) > between(rng, 0.002, 0.4)
    if flaw == "gap":
        known[rng.integers(len(known))] = False
    return replace(image, known=known)
