"""Planes with their truth, on which the judging of kernels is learnt.

Unlike the prior's, these truths are about as sharp as their pixels allow, and many of them deceive:
their objects are alike, parallel or periodic, and so resemble a blur.
"""

import io
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import fft, ndimage, signal, spatial
from skimage import color, data, transform

from napari_prida._model import kernels

from . import lenses
from .draws import between, chance, pick
from .specimens import Shelf, generated, lively_part, smooth_noise, to_peak

MORE_PICTURES = "cell gravel hubble_deep_field immunohistochemistry moon retina rocket"


class Capture(NamedTuple):
    """`recorded` is `sharp` under the `kernel`, with noise. It spans 0 to 1."""

    recorded: np.ndarray
    sharp: np.ndarray
    kernel: np.ndarray


class Scenes:
    def __init__(self, folder):
        self._planes, self._stacks = Shelf(folder, 2).images, Shelf(folder, 3).images
        for name in MORE_PICTURES.split():
            image = getattr(data, name)()
            self._planes.append((color.rgb2gray(image) if image.ndim == 3 else image).astype("f4"))

    def draw(self, side, rng):
        kinds = self._real, self._section, generated, _alike, _periodic, _mottle, _stark
        kind = pick(rng, kinds, (41, 4, 22, 9, 7, 8, 9))
        scene = kind((side, side), rng)
        if kind == self._real and chance(rng, 0.15):
            scene = scene + between(rng, 0.2, 2) * pick(rng, kinds[:3])((side, side), rng)
        scene = np.rot90(np.flip(scene, 0) if chance(rng, 0.5) else scene, rng.integers(4))
        scene = -scene if chance(rng, 0.05) else scene  # as in transmitted light
        return to_peak(scene - scene.min())

    def _real(self, shape, rng):
        image = pick(rng, self._planes)
        if chance(rng, 0.4):
            image = transform.rotate(image, rng.uniform(0, 90), mode="symmetric", order=3)
        binning = pick(rng, (1, 2, 3, 4), (1.2, 5, 2.5, 0.8))
        image = transform.downscale_local_mean(image, binning)[:-1, :-1]
        part = lively_part(image - image.min(), np.array(shape), rng)
        return to_peak(part) ** pick(rng, (1, 1, between(rng, 0.7, 1.5)))

    def _section(self, shape, rng):
        stack, depth = pick(rng, self._stacks), int(between(rng, 1, 16))
        first = rng.integers(len(stack) // 5, max(len(stack) * 4 // 5 - depth, len(stack) // 5 + 1))
        image = ndimage.gaussian_filter(stack[first : first + depth].sum(0), rng.uniform(0.3, 0.7))
        return to_peak(lively_part(image, np.array(shape), rng))


def _soft(scene, rng):
    return to_peak(ndimage.gaussian_filter(np.float32(scene), rng.uniform(0.3, 0.9)))


def _alike(shape, rng):
    """Vesicles, rods or granules of about one size: solid, hollow or soft."""
    size, variety = between(rng, 1.3, 7), rng.uniform(0, 0.4)
    length, form = pick(rng, (1, between(rng, 1, 3.5))), pick(rng, (0, 1, 2), (5, 2, 1.5))
    scene, places = np.zeros(np.add(shape, 40), np.float32), lenses.places()
    for y, x in rng.integers(0, shape, (int(np.prod(shape) * between(rng, 3e-4, 4e-3)) + 3, 2)):
        turned, own = places * np.exp(7j * rng.random()), size * rng.lognormal(0, variety)
        away = np.hypot(turned.real / length, turned.imag)
        profile = (own + 0.5 - away, 1 - abs(away - own), np.exp(-np.square(away / own)))[form]
        scene[y : y + 41, x : x + 41] += rng.uniform(0.3, 1) * profile.clip(0, 1)
    return _soft(scene[20:-20, 20:-20].clip(0, pick(rng, (1, 9))), rng)


def _periodic(shape, rng):
    """Sarcomeres, lattices, or the grain of parallel fibres."""
    y, x = np.indices(shape)
    count, pitch, turn = rng.integers(4), between(rng, 0.25, 1), rng.uniform(0, np.pi)
    if not count:
        grain = smooth_noise(shape, (rng.uniform(0.6, 1.5), between(rng, 5, 25)), rng)
        grain = transform.rotate(grain, np.degrees(turn), mode="symmetric", order=3)
        return _soft(np.exp(rng.uniform(0.3, 0.8) * grain), rng)
    waves = sum(
        np.cos(
            pitch * (x * np.cos(a) + y * np.sin(a)) + rng.random() * smooth_noise(shape, 16, rng)
        )
        for a in turn + np.arange(count) * np.pi * (count - 1) / count
    )
    scene = (pick(rng, (-1, 1)) * waves + rng.uniform(-0.3, 0.8)).clip(0, rng.uniform(1, 2))
    return _soft(scene * np.exp(0.3 * rng.random() * smooth_noise(shape, 6, rng)), rng)


def _mottle(shape, rng):
    """Clouds, lumps, terraces or winding ridges."""
    field = smooth_noise(shape, between(rng, 1.5, 9) * rng.lognormal(0, 0.3, 2), rng)
    clouds, lumps = np.exp(rng.uniform(0.2, 1) * field), field > rng.normal(0.5, 0.7)
    terraces, ridges = np.round(between(rng, 0.7, 3) * field), field / rng.uniform(0.1, 0.45)
    scene = pick(rng, (clouds, lumps, terraces - terraces.min(), np.exp(-np.square(ridges))))
    return _soft(scene * np.exp(pick(rng, (0, 0.3)) * smooth_noise(shape, 8, rng)), rng)


def _stark(shape, rng):
    """Beads, threads or tiles, with no softness at all."""
    kind, scene = pick(rng, ("beads", "threads", "tiles"), (3, 1, 2)), np.zeros(shape, np.float32)
    count = int(scene.size * between(rng, 3e-4, 5e-3)) + 5
    places, light = rng.random((count, 2)) * shape, rng.lognormal(0, rng.uniform(0, 0.7), count)
    if kind == "tiles":
        return to_peak(light[spatial.KDTree(places).query(np.indices(shape).T)[1]] ** 0.5)
    if kind == "threads":
        turns = rng.normal(0, between(rng, 0.003, 0.05), (count // 3, 400)).cumsum(1)
        turns += rng.uniform(0, 7, (len(turns), 1))
        places = (
            places[: len(turns), None] + np.stack([np.sin(turns), np.cos(turns)], -1).cumsum(1) / 2
        )
        light = light[: len(turns), None]
    scene[(*np.moveaxis(places.astype(int) % shape, -1, 0),)] = light
    return to_peak(scene)


def draw_kernel(rng):
    kinds = _aberrated, lenses.of_a_pupil, lenses.bell, lenses.disc, lenses.shake, _streak, _none
    kernel = (kind := pick(rng, kinds, (24, 10, 16, 9, 22, 4, 15)))(rng)
    if kind is not _none and chance(rng, 0.07):
        kernel = kernels.magnified(kernel, np.full(2, between(rng, 1.3, 2.6)), (81, 81))
    return np.float32(kernels.centred(kernel / kernel.sum(), faint=3e-4))


def _none(rng):
    return np.ones((1, 1))


def _aberrated(rng):
    """A pupil with defocus and any smooth wavefront."""
    radius = np.hypot(*np.meshgrid(*[fft.fftfreq(96)] * 2)) / between(rng, 0.08, 0.3)
    phase = smooth_noise(radius.shape, np.sum(radius[0] < 1) * rng.uniform(0.15, 0.4), rng)
    phase *= pick(rng, (0, rng.uniform(0, 1.4)), (1, 5)) / phase[radius < 1].std()
    phase += pick(rng, (0, rng.uniform(0, 5)), (1, 3)) * radius**2
    light = fft.fftshift(np.abs(fft.fft2((radius < 1) * np.exp(1j * phase))) ** 2)
    side = 2 * rng.integers(11, 22) + 1
    return kernels.reframe(light, (side, side), np.array(ndimage.center_of_mass(light)))


def _streak(rng):
    """Steady motion, which often runs along an axis, as a stage's does."""
    turned = lenses.places() * pick(rng, (1, 1j, np.exp(7j * rng.random())), (1, 1, 3))
    return (between(rng, 2.5, 11) - abs(turned.real)).clip(0, 1) * (1 - abs(turned.imag)).clip(0)


def noise_for(light, rng):
    """Its variance at each pixel: a camera's, bright or dim, or a photograph's."""
    if chance(rng, 0.22):
        return np.full_like(light, between(rng, 0.0015, 0.04) ** 2)
    photons = between(rng, *pick(rng, ((120, 20_000), (10, 120)), (10, 1)))
    background = pick(rng, (0, between(rng, 0.01, 1)), (3, 1))
    return (light.clip(0) + background) / photons + (rng.uniform(1, 4) / photons) ** 2


def resampling(shape, rng):
    """The transfer function of an enlargement, which smooths the noise too."""
    across = fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])
    limit, order = between(rng, 0.14, 0.4), pick(rng, (2, 4, 8))
    return np.exp(-sum((f / limit) ** order for f in across) / 2).astype(np.float32)


def draw_capture(scenes, rng):
    kernel, side = draw_kernel(rng), pick(rng, (96, 128, 160, 200, 256), (1, 2, 3, 3, 4))
    side = max(side, min(3 * max(kernel.shape), 256) if max(kernel.shape) > 45 else 0)
    sharp = scenes.draw(side + max(kernel.shape) - 1, rng)
    light = signal.fftconvolve(sharp, kernel, "valid")[:side, :side]
    sharp = sharp[tuple(slice(n // 2, n // 2 + side) for n in kernel.shape)]
    recorded = rng.normal(light, noise_for(light, rng) ** 0.5)
    flaw = pick(rng, ("none", "resampled", "compressed"), (87, 9, 4 * (kernel.size > 1)))
    if flaw == "resampled" and kernel.size > 1:
        wide = np.pad(recorded, 16, "symmetric")
        wide = fft.irfft2(fft.rfft2(wide) * resampling(wide.shape, rng), wide.shape)
        recorded = wide[16:-16, 16:-16]
    low, span = recorded.min(), np.ptp(recorded) + 1e-9
    recorded, sharp = ((image - low) / span for image in (recorded, sharp))
    if flaw == "compressed":
        picture, file = Image.fromarray(np.uint8(255 * recorded + 0.5)), io.BytesIO()
        picture.save(file, "JPEG", quality=int(rng.integers(65, 96)))
        recorded = np.asarray(Image.open(file)) / 255
    return Capture(np.float32(recorded), np.float32(sharp), kernel)
