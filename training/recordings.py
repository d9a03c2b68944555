"""Stacks whose microscope is known, with the flaws of real ones, for the recogniser to learn."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from napari_prida import Optics
from napari_prida._estimate.beads.report import fwhm_of
from napari_prida._estimate.lens.recognition import KNOWN_KINDS
from napari_prida._estimate.lens.signature import PART, signature_of
from napari_prida._model.geometry import Geometry
from napari_prida._model.optics.microscope import Microscope

from .draws import between, chance, pick
from .specimens import bodies, crowds, filaments, membranes, solids

SHARES = 42, 22, 14, 10, 12  # of the `KNOWN_KINDS`
SCENE = 48, 128, 128
GRIDS = (80, 128, 128), (80, 180, 180)  # a scene repeats to the sides, or is alone there
LENSES, SCENES, PAIRS, EXPOSURES = 6, 8, 4, 2  # in a set; scenes for a lens; parts of each pair


class Truth(NamedTuple):
    """Sizes are logarithms of voxels. The `aspect` and the `pixel` may be told to the network."""

    kind: int
    across: float
    along: float
    sheet: float
    width: float
    length: float
    aspect: float
    pixel: float


def recordings(shelf, rng):
    """A set of signatures with their truths. Its stacks share a few scenes and lenses."""
    lenses = [_lens(rng) for _ in range(LENSES)]
    grid = pick(rng, GRIDS)
    scenes = [fft.rfftn(_scene(shelf, rng), grid) for _ in range(SCENES)]
    for truth, psf in lenses:
        placed = np.zeros(grid, np.float32)
        placed[
            np.ix_(*((np.arange(n) - n // 2) % m for n, m in zip(psf.shape, grid, strict=True)))
        ] = psf
        transfer = fft.rfftn(placed)
        for number in rng.permutation(SCENES)[:PAIRS]:
            light = fft.irfftn(scenes[number] * transfer, grid)
            for _ in range(EXPOSURES):
                scanned = KNOWN_KINDS[truth.kind] in ("confocal", "two-photon")
                yield *signature_of(_exposed(_part(light, rng), scanned, rng)), truth


def probe():
    """A stack that is the same on any machine, with no random numbers."""
    z, y, x = np.indices((14, 40, 50), np.float32)
    return (np.sin(y / 2 + z / 3) * np.cos(x * x / 90) + 0.3).clip(0) ** 2 + np.sin(
        x * y + z * z
    ) / 9


def _lens(rng):
    kind, index = pick(rng, KNOWN_KINDS, SHARES), pick(rng, (1.0, 1.33, 1.33, 1.52, 1.52))
    na, wavelength = index * rng.uniform(0.42, 0.96), rng.uniform(440, 700)
    fineness = 1e-3 * wavelength * (0.7 if kind == "confocal" else 1)
    pixel = fineness / (4 * na) * between(rng, *pick(rng, ((0.55, 1.7), (0.33, 3.5)), (2, 1)))
    step = fineness / (2 * (index - (index**2 - na**2) ** 0.5))
    step *= between(rng, *pick(rng, ((0.45, 1.5), (0.22, 4)), (2, 1)))
    size, sheet = pick(rng, (0.04, 0.17, 0.33)), step * between(rng, 2, 11)
    terms = {name: rng.normal(0, 0.8 * size, 2) for name in ("astigmatism", "coma")}
    terms["spherical"] = rng.normal(0, (1.6 * size, 0.3 * size))
    if kind == "light sheet":
        terms |= {"sheet": sheet, "sheet_offset": rng.normal(0, 0.15) * sheet}
    if kind in ("confocal", "spinning disk"):
        terms["pinhole"] = pick(rng, (1.0, between(rng, 0.6, 2.5)))
    optics = Optics(kind, na, wavelength, index, falloff=pick(rng, (0, rng.random())), **terms)
    lens = Microscope(optics, Geometry((), (step, pixel, pixel)))
    frame = np.minimum(lens.frame(PART), (65, 127, 127) if lens.kind.hazy else (41, 51, 51))
    psf = lens.psf(frame.tolist(), 128 if lens.kind.hazy else 64)
    length, *widths = fwhm_of(psf)
    sizes = lens.across, lens.along, sheet / step, np.mean(widths), length, step / pixel, pixel
    return Truth(KNOWN_KINDS.index(kind), *np.log(sizes)), psf


def _scene(shelf, rng):
    """A specimen that fills the scene, or lies in a layer, or in one patch."""
    draw = pick(rng, (shelf.specimen, crowds, solids, _tubes, _cells), (68, 6, 7, 10, 9))
    scene, (z, y, x) = draw(SCENE, rng), np.ogrid[tuple(map(slice, SCENE))]
    if chance(rng, 0.12):  # as a segmentation, or a stain that is all or nothing
        scene = ndimage.gaussian_filter(
            np.float32(scene > np.quantile(scene[::3], rng.uniform(0.6, 0.97))), 0.6
        )
    if chance(rng, 0.4):
        beyond = abs(z - rng.normal(24, 3)) - between(rng, 2, 20)
        scene = scene * (0.5 - beyond / pick(rng, (0.5, 2, 5))).clip(0, 1)
    if chance(rng, 0.2):
        scene = scene * ((between(rng, 20, 64) - np.hypot(y - 64, x - 64)) / 4).clip(0, 1)
    return scene.astype(np.float32)


def _tubes(shape, rng):
    """Vessels and fibres, which may run along Z. Those look much like a widefield's haze."""
    threads = filaments(shape, np.array((between(rng, 0.25, 1.5), 1, 1)), rng)
    threads = ndimage.gaussian_filter(threads, between(rng, 0.7, 3.5))
    return ndimage.gaussian_filter(threads.clip(0, threads.max() * between(rng, 0.08, 1)), 0.6)


def _cells(shape, rng):
    """A glow with a membrane, and with organelles in it."""
    voxel = np.array((between(rng, 1, 3.5), 1, 1))
    glow, walls, inner = (draw(shape, voxel, rng) for draw in (bodies, membranes, bodies))
    scene = glow + (glow > 0) * (between(rng, 0.1, 4) * walls + between(rng, 0.1, 3) * inner)
    return ndimage.gaussian_filter(scene, rng.uniform(0.5, 1))


def _part(light, rng):
    depth = pick(rng, (PART[0], rng.integers(16, PART[0]), rng.integers(3, 16)), (4, 4, 1.3))
    sides = pick(rng, (PART[1:], rng.integers(56, PART[1], 2), rng.integers(20, 70, 2)), (5, 4, 1))
    room = np.subtract(SCENE, shape := (depth, *sides))
    boxes = [tuple(map(slice, at, at + shape)) for at in rng.binomial(room, rng.beta(2, 2, (3, 3)))]
    return max((light[box] for box in boxes), key=lambda part: part[::2, ::3, ::3].std())


def _exposed(light, scanned, rng):
    z, y, x = np.ogrid[tuple(slice(-0.5, 0.5, 1j * n) for n in light.shape)]
    usual = (15, 1500) if scanned else (100, 25_000)
    peak = between(rng, *pick(rng, (usual, (3, 200), (1000, 1e6)), (15, 4, 1)))
    light = light.clip(0) / max(light.max(), 1e-20) + pick(rng, (0, between(rng, 0.005, 1)))
    if chance(rng, 0.35):  # bleaching, or loss with depth; and uneven light
        light = light * np.exp(rng.normal(0, 0.3) * z + rng.normal(0, 0.05) * y)
    if chance(rng, 0.35):
        light = light * rng.normal(1, between(rng, 0.001, 0.025), z.shape).clip(0)
    if chance(rng, 0.06):  # a stage that shakes
        moves = rng.normal(0, between(rng, 0.03, 0.3), (2, *z.shape))
        light = (light + np.einsum("azyx,azyx->zyx", moves, np.gradient(light, axis=(1, 2)))).clip(
            0
        )
    if not scanned and chance(rng, 0.25):  # each pixel's own gain
        light = light * rng.normal(1, between(rng, 0.002, 0.015), light.shape[1:])
    light = (peak * light).astype(np.float32)
    read = rng.uniform(0, 0.6) if scanned else rng.uniform(1, 5)
    noise = rng.standard_normal(light.shape, np.float32) * np.sqrt(light + read**2)
    if peak < 60:
        noise = rng.poisson(light) - light + read * rng.standard_normal(light.shape, np.float32)
    if chance(rng, 0.12):  # a detector that lags, or an image that was resampled
        width = rng.uniform(0.3, 0.6)
        noise = ndimage.gaussian_filter(noise, (0, pick(rng, (0, width)), width))
    if chance(rng, 0.2):  # the offsets of rows, of columns, and of pixels
        for shape in (*light.shape[:2], 1), x.shape, light.shape[1:]:
            noise += rng.normal(0, read * between(rng, 0.03, 0.5), shape)
    counts = light + noise
    if chance(rng, 0.05):
        counts = counts.clip(None, np.quantile(counts[::2], 1 - between(rng, 0.001, 0.02)))
    if scanned and chance(rng, 0.1):  # a black level that is set too low
        counts = counts.clip(np.quantile(counts[::2], rng.uniform(0.02, 0.5)))
    return counts.astype(np.float32)
