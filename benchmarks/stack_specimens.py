"""Random stacks from random microscopes, and the mistakes that users make with their PSFs."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal, spatial

from napari_prida import Optics, optical_psf

SHAPE, OUTSIDE = (30, 128, 128), (3, 16, 16)
OBJECTIVES = (0.5, 1.0), (0.8, 1.0), (0.95, 1.33), (1.15, 1.33), (1.25, 1.41), (1.42, 1.52)
KINDS = "widefield", "confocal", "widefield", "spinning disk", "confocal", "two-photon", "widefield"


def _rough(rng, size):
    field = ndimage.gaussian_filter(rng.normal(size=SHAPE), (size / 2, size, size))
    return field / field.std()


def spots(rng):
    return (rng.random(SHAPE) < 10 ** rng.uniform(-3.7, -2.5)) * rng.lognormal(0, 0.5, SHAPE)


def fibres(rng):
    image = np.zeros(SHAPE)
    for _ in range(rng.integers(10, 60)):
        heading = rng.normal(size=3) + rng.normal(0, 0.03, (400, 3)).cumsum(axis=0)
        steps = heading / np.linalg.norm(heading, axis=1, keepdims=True) * (0.08, 0.3, 0.3)
        path = (rng.random(3) * SHAPE + steps.cumsum(axis=0)).astype(int) % SHAPE
        np.add.at(image, tuple(path.T), rng.uniform(0.3, 1))
    return image


def walls(rng):
    seeds = rng.random((rng.integers(8, 50), 3)) * SHAPE * (2, 1, 1)
    places = np.moveaxis(np.indices(SHAPE), 0, -1) * (2, 1, 1)
    gaps = np.diff(spatial.KDTree(seeds).query(places, 2)[0])[..., 0]
    return np.exp(-((gaps / 2) ** 2) + 0.3 * _rough(rng, 5))


def bodies(rng):
    inside = _rough(rng, rng.uniform(4, 12)) > rng.uniform(0.5, 1.3)
    return inside * np.exp(rng.uniform(0.05, 0.5) * _rough(rng, rng.uniform(1.2, 3)))


SPECIMENS = spots, fibres, walls, bodies


class Case(NamedTuple):
    name: str
    recorded: np.ndarray
    sharp: np.ndarray
    voxel: tuple
    optics: Optics  # what a file would say
    psfs: dict  # the right one first


def case(seed):
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    (na, index), wavelength = OBJECTIVES[rng.integers(len(OBJECTIVES))], rng.uniform(460, 680)
    scanned = kind in ("confocal", "two-photon")
    light = 1e-3 * wavelength * (0.7 if kind == "confocal" else 1)
    along = light / (2 * (index - (index**2 - na**2) ** 0.5)) * rng.uniform(0.55, 1.2)
    voxel = along, *[light / (4 * na) * rng.uniform(0.7, 1.4)] * 2
    flaws = {"spherical": rng.normal(0, 0.3), "coma": tuple(rng.normal(0, 0.15, 2))}

    def psf(kind=kind, by=(1, 1, 1), na=na):
        shape = (59, 121, 121) if kind in ("widefield", "spinning disk") else (31, 41, 41)
        steps = np.multiply(voxel, by)
        return optical_psf(steps, na, wavelength, index, kind=kind, shape=shape, **flaws)

    by = rng.uniform(1.6, 2.5) ** rng.choice([-1, -1, 1])
    mistakes = {
        "another step along Z": {"by": (by, 1, 1)},
        "another pixel size": {"by": (1, by, by)},
        "another kind": {"kind": "widefield" if scanned else "confocal"},
        "too low an NA": {"na": na * rng.uniform(0.55, 0.75)},
    }
    mistake = [*mistakes][rng.integers(len(mistakes))]
    psfs = {"right": psf(), mistake: psf(**mistakes[mistake])}
    specimen = SPECIMENS[seed % len(SPECIMENS)]
    sharp = ndimage.gaussian_filter(1.0 * specimen(rng), rng.uniform(0.4, 1.2))
    field = tuple(slice(n, -n) for n in OUTSIDE)
    blurred = signal.fftconvolve(sharp, psfs["right"], "same")[field].clip(0)
    photons = 10 ** (rng.uniform(1.4, 3) + (0 if scanned else 1))
    counts = rng.poisson(photons * (blurred / blurred.max() + rng.choice([0, 0.05])))
    recorded = 100 + 2 * (counts + rng.normal(0, 0.3 if scanned else 2, counts.shape))
    name, optics = f"{specimen.__name__}/{kind}", Optics(kind, na, wavelength, index)
    return Case(name, recorded.round().astype(np.uint16), sharp[field], voxel, optics, psfs)


def signal_over_error(image, sharp):
    """In dB, at the best gain, offset and shift by whole voxels."""
    core = sharp[3:-3, 6:-6, 6:-6]
    core, image = core - core.mean(), image - image.mean()
    at = np.unravel_index(signal.correlate(image, core, "valid").argmax(), (7, 13, 13))
    moved = image[tuple(slice(a, a + n) for a, n in zip(at, core.shape, strict=True))]
    return -10 * np.log10(1 - np.corrcoef(moved.ravel(), core.ravel())[0, 1] ** 2)
