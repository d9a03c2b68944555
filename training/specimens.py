"""What the prior learns from: parts of real specimens, photographs, and generated objects."""

from pathlib import Path

import numpy as np
from scipy import fft, ndimage, spatial
from skimage import color, data, transform

from .draws import between, chance, pick

PHOTOGRAPHS = ("astronaut", "brick", "camera", "chelsea", "coffee", "coins", "grass", "text")
REAL = {2: 0.55, 3: 0.45}  # of the specimens


class Shelf:
    """The real stacks or planes in a folder of `.npz` files, and for planes some photographs."""

    def __init__(self, folder, ndim):
        paths = sorted((Path(folder) / ("planes", "stacks")[ndim - 2]).glob("*.npz"))
        if not paths:
            raise SystemExit(f"{folder} holds no specimens. See docs/training.md.")
        self.images = [np.load(path)["image"].astype(np.float32) for path in paths]
        for name in PHOTOGRAPHS if ndim == 2 else ():
            image = getattr(data, name)()
            self.images.append((color.rgb2gray(image) if image.ndim == 3 else image).astype("f4"))

    def specimen(self, shape, rng):
        """One or two of them, with a peak of 1."""
        scene = self._real(shape, rng) if chance(rng, REAL[len(shape)]) else generated(shape, rng)
        if chance(rng, 0.2):
            scene = scene + between(rng, 0.1, 10) * generated(shape, rng)
        if chance(rng, 0.12):
            scene = ndimage.gaussian_filter(scene, between(rng, 0.7, 1.8))
        return to_peak(scene)

    def _real(self, shape, rng):
        image = pick(rng, self.images)
        if len(shape) == 2:
            image = transform.downscale_local_mean(image, binning := pick(rng, (1, 2, 2, 2, 3)))
            image = image[:-1, :-1] - image[:-1, :-1].min()
            softness = pick(rng, (0, 0, 0.5)) if binning > 1 else pick(rng, (0, 0.5, 0.7))
        else:
            image = image.transpose(rng.permutation(3)) if chance(rng, 0.3) else image
            softness = rng.uniform(0.45, 0.8)
        zoom = pick(rng, (1, 1, 1, between(rng, 1, 2.2)))
        part = lively_part(image, np.ceil(np.divide(shape, zoom)).astype(int) + 1, rng)
        part = ndimage.zoom(part, zoom, order=1) if zoom > 1 else part
        part = to_peak(part[tuple(map(slice, shape))]) ** pick(rng, (1, 1, between(rng, 0.7, 1.6)))
        return to_peak(ndimage.gaussian_filter(part, softness * zoom))


def to_peak(scene):
    return (scene.clip(0) / max(scene.max(), 1e-20)).astype(np.float32)


def lively_part(image, shape, rng):
    lacking = np.maximum(shape - np.array(image.shape), 0)
    image = np.pad(image, [(0, n) for n in lacking], "symmetric") if lacking.any() else image
    corners = rng.integers(np.subtract(image.shape, shape) + 1, size=(4, len(shape)))
    parts = (image[tuple(map(slice, corner, corner + shape))] for corner in corners)
    middle = tuple(slice(n // 4, -n // 4, 2) for n in shape)
    return max(parts, key=lambda part: part[middle].std())


def generated(shape, rng):
    """Objects of one kind, in voxels that may be deeper than they are wide."""
    voxel = np.array((between(rng, 1, 3.5), 1, 1)[-len(shape) :])
    if len(shape) == 2 and chance(rng, 0.15):
        return to_peak(ndimage.gaussian_filter(drawing(shape, rng), pick(rng, (0, 0.5))))
    kinds = points, filaments, membranes, bodies, texture
    scene = pick(rng, kinds, (3, 2.2, 2.2, 2.6, 0.8))(shape, voxel, rng)
    # How sharp a point is drawn is a convention: about as one that lies between the voxels.
    usual = rng.uniform(0.6, 0.8) if len(shape) == 3 else rng.uniform(0.4, 0.8)
    softness = usual if chance(rng, 0.85) else between(rng, 0.4, 1.8)
    return to_peak(ndimage.gaussian_filter(scene.astype(np.float32), softness))


def molecules(shape, rng):
    """Single ones, or strung into filaments: what a widefield microscope is best at."""
    voxel = np.array((between(rng, 1, 3.5), 1, 1)[-len(shape) :])
    scene = pick(rng, (points, filaments), (3, 2))(shape, voxel, rng)
    return to_peak(ndimage.gaussian_filter(scene.astype(np.float32), rng.uniform(0.6, 0.8)))


def crowds(shape, rng):
    """Single molecules as small as they really are, from a few to a throng. Many lie in a glow."""
    voxel = np.array((between(rng, 1, 3.5), 1, 1)[-len(shape) :])
    glow = np.zeros(shape, np.float32)
    for box, depth in _depths(shape, voxel, rng, between(rng, 12, 60)):
        glow[box] = np.maximum(glow[box], (depth + 0.5).clip(0, 1))
    places = rng.random((int(glow.size * between(rng, 3e-4, 2e-2)) + 3, len(shape))) * shape
    light = rng.lognormal(0, rng.uniform(0.15, 0.9), len(places))
    light *= (glow[tuple(places.astype(int).T)] > 0) | chance(rng, 0.2)
    scene = _deposit(shape, places, light, rng, exact=0.5)
    scene += pick(rng, (0, between(rng, 0.002, 0.08)), (1, 3)) * _mottled(glow, voxel, rng)
    return to_peak(ndimage.gaussian_filter(scene, rng.uniform(0.4, 0.7)))


def solids(shape, rng):
    """Even bodies, from beads to nuclei, with edges as hard as pixels allow. Some hold spots."""
    voxel = np.array((pick(rng, (1, between(rng, 1, 3))), 1, 1)[-len(shape) :])
    scene = np.zeros(shape, np.float32)
    for box, depth in _depths(shape, voxel, rng, between(rng, 2, 30)):
        scene[box] = np.where(depth > 0, rng.uniform(0.3, 1), scene[box])
    if chance(rng, 0.25):
        scene += between(rng, 5, 150) * to_peak(points(shape, voxel, rng))
        return to_peak(ndimage.gaussian_filter(scene, rng.uniform(0.6, 0.8)))
    return to_peak(ndimage.gaussian_filter(scene, pick(rng, (0, 0, 0.7))))


def smooth_noise(shape, widths, rng):
    """Smooth noise of unit variance."""
    spectrum = fft.rfftn(rng.standard_normal(shape, np.float32))
    field = fft.irfftn(ndimage.fourier_gaussian(spectrum, widths, shape[-1]), shape)
    return (field - field.mean()) / (field.std() + 1e-20)


def _deposit(shape, places, light, rng, exact=0.15):
    """Each point's light goes to its nearest voxel, or is shared among those around it."""
    scene, exact = np.zeros(shape, np.float32), chance(rng, exact)
    for corner in np.ndindex((1 if exact else 2,) * len(shape)):
        at = places.astype(int) + corner
        share = 1 if exact else (1 - np.abs(places - at)).prod(axis=1)
        np.add.at(scene, tuple((at % shape).T), light * share)
    return scene


def points(shape, voxel, rng):
    """Molecules and vesicles, alone or in a glowing cell."""
    count = int(np.prod(shape) * between(rng, 1e-4, 6e-3) * (4 - len(shape)) ** 2) + 3
    places = rng.random((count, len(shape))) * shape
    light = rng.lognormal(0, rng.uniform(0.15, 1), count)
    if chance(rng, 0.55):
        return _deposit(shape, places, light, rng)
    glow = bodies(shape, voxel, rng)
    light *= (glow[tuple(places.astype(int).T)] > 0) | chance(rng, 0.3)
    return _deposit(shape, places, light, rng) + between(rng, 0.002, 0.15) * glow


def filaments(shape, voxel, rng):
    count, flatness = int(between(rng, 4, 70)), (between(rng, 0.15, 1), 1, 1)[-len(shape) :]
    turns = rng.normal(0, between(rng, 0.01, 0.1), (count, 260, len(shape)))
    turns[:, 0] = rng.normal(0, 1, (count, len(shape)))
    heading = turns.cumsum(axis=1) * flatness
    steps = 0.5 * heading / np.linalg.norm(heading, axis=-1, keepdims=True) / voxel
    places = (rng.random((count, 1, len(shape))) * shape + steps.cumsum(axis=1)) % shape
    light = rng.lognormal(0, 0.4, count).repeat(260)
    scene = _deposit(shape, places.reshape(-1, len(shape)), light, rng)
    return ndimage.gaussian_filter(scene, pick(rng, (0, 0, between(rng, 0.6, 2.5))) / voxel)


def _depths(shape, voxel, rng, size=None):
    """For each of some ellipsoids: a box, and how far inside each of its voxels lies."""
    size = size or between(rng, 3, 36)
    room = np.prod(np.maximum(shape * voxel / (2 * size), 1))
    for _ in range(int(min(room * between(rng, 0.2, 1.3), 120)) + 1):
        radii, centre = size * rng.uniform(0.6, 1.3, len(shape)), rng.random(len(shape)) * shape
        ends = np.clip([centre - radii / voxel - 4, centre + radii / voxel + 5], 0, shape)
        box = tuple(map(slice, *ends.astype(int)))
        away = [(at - c) * v for at, c, v in zip(np.ogrid[box], centre, voxel, strict=True)]
        turned = (away[-1] + 1j * away[-2]) * np.exp(2j * np.pi * rng.random())
        away[-2:] = turned.real, turned.imag
        radius = np.sqrt(sum((part / r) ** 2 for part, r in zip(away, radii, strict=True)))
        yield box, (1 - radius) * size


def membranes(shape, voxel, rng):
    """Closed shells, or the walls of a tissue's cells, around a dim inside."""
    scene, width = np.zeros(shape, np.float32), rng.uniform(0.6, 1.6) * voxel[0] ** 0.5
    inside = pick(rng, (0, between(rng, 0.02, 0.4)))
    if chance(rng, 0.65):
        for box, depth in _depths(shape, voxel, rng):
            shell = np.exp(-np.square(depth / width)) + inside * (depth > 0)
            scene[box] += rng.uniform(0.5, 1) * shell
    else:
        count = int(np.prod(shape * voxel / between(rng, 12, 45))) + 3
        centres = rng.random((count, len(shape))) * shape * voxel
        first, second = np.full((2, *shape), np.inf, np.float32)
        for centre in centres[spatial.KDTree(centres).query(shape * voxel / 2, min(count, 90))[1]]:
            each = zip(np.indices(shape, np.float32, True), voxel, centre, strict=True)
            away = sum(np.square(at * v - c, dtype=np.float32) for at, v, c in each)
            first, second = np.minimum(first, away), np.minimum(second, np.maximum(first, away))
        scene = np.exp(-np.square((second**0.5 - first**0.5) / 2 / width)) + inside
    return _mottled(scene, voxel, rng)


def bodies(shape, voxel, rng):
    """Nuclei and cells with hard edges."""
    scene = np.zeros(shape, np.float32)
    for box, depth in _depths(shape, voxel, rng):
        scene[box] = np.maximum(scene[box], rng.uniform(0.3, 1) * (depth + 0.5).clip(0, 1))
    return _mottled(scene, voxel, rng)


def drawing(shape, rng):
    """Even shapes whose edges are as hard as pixels allow."""
    scene, (y, x) = np.full(shape, pick(rng, (0, rng.random())), np.float32), np.indices(shape)
    for _ in range(int(between(rng, 2, 25))):
        turned = (x + 1j * y - (rng.random(2) * shape) @ (1j, 1)) * np.exp(6j * rng.random())
        norm, radii = pick(rng, (2, 2, 8)), between(rng, 5, 40) * rng.uniform(0.6, 1.4, 2)
        inside = (turned.real / radii[0]) ** norm + (turned.imag / radii[1]) ** norm < 1
        scene[inside] = rng.uniform(0.2, 1)
    return scene


def _mottled(scene, voxel, rng):
    if chance(rng, 0.5):
        return scene
    grain = smooth_noise(scene.shape, between(rng, 1, 6) / voxel, rng)
    return scene * np.exp(between(rng, 0.1, 0.7) * grain)


def texture(shape, voxel, rng):
    field = smooth_noise(shape, between(rng, 1, 7) * rng.uniform(0.5, 1.5, len(shape)) / voxel, rng)
    level = rng.uniform(0, 2)
    return pick(rng, (np.exp(0.4 * level * field), field > level, (field - level).clip(0)))
