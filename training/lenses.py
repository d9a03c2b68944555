"""The blurs that the prior learns under. Each comes with a copy that is a little wrong."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_prida import Optics
from napari_prida._model import kernels
from napari_prida._model.optics.computed import psf_of

from .draws import between, chance, pick

KINDS = {
    "widefield": 42,
    "confocal": 26,
    "spinning disk": 12,
    "two-photon": 8,
    "light sheet": 10,
    "sted": 2,
}
FRAMES = {"widefield": (61, 111, 111), "spinning disk": (51, 91, 91)}


def stack_psfs(rng):
    if chance(rng, 0.06):
        widths = between(rng, 0.25, 3), *[between(rng, 0.4, 2.5)] * 2
        point = np.pad(np.ones((1, 1, 1), np.float32), 9)
        return [
            ndimage.gaussian_filter(point, widths * np.ones(3) * zoom)
            for zoom in (1, rng.normal(1, 0.05))
        ]
    kind, index = pick(rng, [*KINDS], [*KINDS.values()]), pick(rng, (1.0, 1.33, 1.33, 1.52, 1.52))
    na, size = index * rng.uniform(0.5, 0.95), pick(rng, (0.03, 0.15, 0.3))
    fineness = 0.55 * {"confocal": 0.7, "sted": 0.35}.get(kind, 1)
    across = fineness / (4 * na) * between(rng, *pick(rng, ((0.55, 1.7), (0.3, 3.5)), (5, 1)))
    along = fineness / (2 * (index - (index**2 - na**2) ** 0.5))
    along *= between(rng, *pick(rng, ((0.45, 1.5), (0.3, 5)), (5, 1)))
    terms = {name: rng.normal(0, size, 2) for name in ("astigmatism", "coma", "spherical")}
    own = {
        "light sheet": {"sheet": along * rng.uniform(2.5, 9)},
        "sted": {"depletion": between(rng, 3, 25), "undepleted": 0.03},
    }
    optics = Optics(kind, na, 550, index, **terms, **own.get(kind, {}))
    voxel, frame = np.array([along, across, across]), FRAMES.get(kind, (33, 41, 41))
    if kind in FRAMES and chance(rng, 0.2):
        frame = pick(rng, ((25, 41, 41), (41, 65, 65)))  # as a measured PSF is
    other = replace(optics, **{name: t + rng.normal(0, 0.05, 2) for name, t in terms.items()})
    pairs = (optics, voxel), (other, voxel * rng.normal(1, 0.035))
    return [psf_of(lens, step.tolist(), frame, 128) for lens, step in pairs]


def plane_psfs(rng):
    kernel = pick(rng, (of_a_pupil, bell, disc, shake, _point), (9, 4, 1.5, 4.5, 2))(rng)
    kernel = kernels.trimmed(kernel / kernel.sum(), 1e-4).astype(np.float32)
    mottle = ndimage.gaussian_filter(rng.normal(size=kernel.shape), 0.8)
    wrong = kernel * np.exp(between(rng, 0.1, 0.6) * mottle)
    wrong += rng.uniform(0, 0.1) * ndimage.gaussian_filter(kernel, 1.2)
    return kernel, (wrong / wrong.sum()).astype(np.float32)


def places():
    return np.add.outer(1j * np.arange(-20, 21), np.arange(-20, 21))


def of_a_pupil(rng):
    size, na = pick(rng, (0.05, 0.3, 0.6)), rng.uniform(0.4, 0.9)
    terms = {name: rng.normal(0, size, 2) for name in ("astigmatism", "coma", "trefoil")}
    defocus = pick(rng, (0, rng.uniform(0, 1.8))) * 0.55 / na**2
    optics = Optics("widefield", na, 550, 1.0, defocus=defocus, **terms)
    return psf_of(optics, [0.55 / (4 * na) * between(rng, 0.3, 2.2)] * 2, (37, 37), 128)


def bell(rng):
    turned = places() * np.exp(2j * np.pi * rng.random()) / between(rng, 0.6, 4.5)
    square = turned.real**2 + (turned.imag * between(rng, 1, 2)) ** 2
    tails = between(rng, 1.8, 30)
    return (1 + square / (2 * tails)) ** -tails


def disc(rng):
    return (between(rng, 1.2, 10) + 0.5 - np.abs(places())).clip(0, 1)


def shake(rng):
    speed = np.exp(rng.normal(0, rng.uniform(0, 0.08), 150).cumsum())
    path = (speed * np.exp(1j * rng.normal(0, rng.uniform(0, 0.3), 150).cumsum())).cumsum()
    path = (path - path.mean()) * np.exp(2j * np.pi * rng.random())
    path *= between(rng, 3, 18) / np.abs(path).max()
    return np.exp(-np.square(np.abs(places()[..., None] - path) / rng.uniform(0.45, 1))).sum(-1)


def _point(rng):
    return np.exp(-0.5 * np.square(np.abs(places()) / pick(rng, (0.1, rng.uniform(0.3, 0.6)))))
