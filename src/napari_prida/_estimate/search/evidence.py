"""What can be told of rival kernels on a patch of a plane, without knowing the truth."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage, special

from ..._backends import host
from ..._model import kernels
from ..._model.image import MaskedImage
from ..._model.operators.grid import Grid
from ..._model.patches import informative_patch
from ..._model.spectrum import Spectrum
from .critic import Glance, criticism
from .scoring import DOUBT, Scorer

SIDE, WIDTHS = 256, 12  # of the patch: in pixels, and at least in widths of the best kernel
MARGIN, RIM = 24, 10  # pixels that the transforms add, and that are not looked at
FILLINGS = 20  # steps that fill in unknown pixels
LEAST_SIDE = 40  # pixels that the critic needs. A smaller image is mirrored
# The kurtosis of its slopes, which is 2 in noise, and the skews of its light and of its detail.
# Chance adds so much to each, over the square root of the count of pixels.
EDGELESS, CLOUDY, BY_CHANCE = np.array([(2.8, 0.22, 0.12), (2.4, 0, 0), (40, 20, 20)])


class Hearing:
    """The patch of `image` on which kernels are compared with the `likeliest` one."""

    def __init__(self, image: MaskedImage, whole: Scorer, likeliest: np.ndarray) -> None:
        side = int(max(SIDE, WIDTHS * max(kernels.widths(likeliest))))
        self.patch, self.scorer = image.crop(informative_patch(image, side**2)), whole
        if not self.patch.known.all():
            self.patch = _filled(self.patch, float(whole.noise.max()), likeliest)
        if self.patch.shape != image.shape or not self.patch.known.all():
            spectrum, order = Spectrum(self.patch), np.argsort(whole.spectrum.radius)
            noise = np.interp(spectrum.radius, whole.spectrum.radius[order], whole.noise[order])
            self.scorer = Scorer(spectrum, noise)
        lacking = [(0, max(LEAST_SIDE + 2 * RIM - n, 0)) for n in self.patch.shape]
        pixels = np.pad(self.patch.pixels, lacking, "symmetric")
        self.grid = Grid(host(), pixels.shape, MARGIN)
        inside = tuple(slice(RIM, n - RIM) for n in pixels.shape)
        self.glance = Glance(self.grid.extend(pixels), float(whole.noise.max()), inside)
        down, across = np.gradient(ndimage.gaussian_filter(pixels, 2))
        self._grain = _elongation(down, across, np.ones(1))

    def of(self, rivals: Sequence[np.ndarray]) -> np.ndarray:
        """A row of numbers for each of the centred kernels."""
        transfers = [self.grid.transfer(kernel) for kernel in rivals]
        seen = criticism(self.glance, transfers)
        passed = np.square(np.abs(transfers)).reshape(len(rivals), -1) @ self.glance.bands.rings.T
        forms = [*map(self._form, rivals)]
        return np.c_[seen, passed**0.5, forms, self._by_the_spectrum(rivals)].astype(np.float32)

    def along_the_grain(self, kernel: np.ndarray) -> float:
        """From 1, if the kernel is a line along parallel fibres, to -1 if it crosses them."""
        y, x = np.indices(kernel.shape) - np.array(kernel.shape)[:, None, None] // 2
        return -(_elongation(y, x, kernel) * self._grain.conjugate()).real

    def is_edgeless(self, kernel: np.ndarray) -> bool:
        """Whether its removal leaves a mottle like smoothed noise, which any kernel explains.

        A cloud is such a mottle under some curve of brightness, which its ranks undo.
        """
        gain = self.glance.without(self.grid.transfer(kernel))[2]
        image = self.glance.filtered(gain * self.grid.gaussian((2.0, 2.0)))
        ranks = (image.argsort(axis=None).argsort().reshape(image.shape) + 0.5) / image.size
        return _is_like_noise(image, EDGELESS) or _is_like_noise(special.ndtri(ranks), CLOUDY)

    def _form(self, kernel: np.ndarray) -> list[float]:
        power, smooth = np.square(kernel).sum(), ndimage.gaussian_filter(kernel, 1, mode="constant")
        parts = kernel - smooth, kernel - kernel[::-1, ::-1]  # ragged, and lopsided
        sizes = [*sorted(np.add(kernels.widths(kernel), 0.5)), power]
        shares = [np.square(part).sum() / power + 0.003 for part in parts]
        return [*np.log(sizes + shares), self.along_the_grain(kernel), abs(self._grain)]

    def _by_the_spectrum(self, rivals: Sequence[np.ndarray]) -> np.ndarray:
        spectrum, noise = self.scorer.spectrum, self.scorer.noise
        fits = [spectrum.fit(spectrum.response(kernel), noise) for kernel in rivals]
        costs = np.array([fit.cost for fit in fits]) + 1e-9
        misfits = costs / spectrum.chance
        behind = (costs - costs.min()) / DOUBT / max(misfits.min(), 0.5)
        setting = np.log([min(self.patch.known.sum(), SIDE**2), noise.max() / noise.min() + 1])
        scenes = [[*spectrum.oddities(fit), *setting] for fit in fits]
        return np.c_[np.log(misfits), np.log1p(behind), np.exp(-behind), scenes]


def likenesses(rivals: Sequence[np.ndarray]) -> np.ndarray:
    """The cosine between each two centred kernels."""
    rows = kernels.stacked(rivals).reshape(len(rivals), -1)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return (rows @ rows.T).astype(np.float32)


def _is_like_noise(image: np.ndarray, limits: np.ndarray) -> bool:
    slope = np.square(np.gradient(image)).sum(axis=0)
    peaks = np.square(slope).mean() / (slope.mean() ** 2 + 1e-30)
    parts = image, image - ndimage.gaussian_filter(image, 5)
    skews = (abs(((a - a.mean()) ** 3).mean()) / (a.std() ** 3 + 1e-30) for a in parts)
    return bool(np.less([peaks, *skews], limits + BY_CHANCE / image.size**0.5).all())


def _filled(patch: MaskedImage, noise: float, kernel: np.ndarray) -> MaskedImage:
    """With stand-ins that the kernel could have made. Others would ring under any kernel."""
    grid = Grid(host(), patch.shape, MARGIN)
    pixels, passed = grid.extend(patch.pixels), np.square(np.abs(grid.transfer(kernel)))
    glance, unknown = Glance(pixels, noise, grid.inside), ~patch.known
    kept = passed / (passed + np.float32(glance.damping(passed)) * glance.bands.roughness)
    inside, last = pixels[grid.inside], patch.pixels[unknown]
    for step in range(FILLINGS):  # with Nesterov's momentum
        model = grid.invert(grid.transform(pixels) * kept)[grid.inside][unknown]
        inside[unknown], last = model + step / (step + 3) * (model - last), model
    return replace(patch, pixels=inside.copy())


def _elongation(y: np.ndarray, x: np.ndarray, weights: np.ndarray) -> complex:
    """An elongation from 0 for a round cloud to 1 for a line, at twice the line's angle."""
    moments = (float((weights * term).sum()) for term in (y * y - x * x, 2 * x * y, y * y + x * x))
    straight, oblique, whole = moments
    return complex(straight, oblique) / (whole + 1e-20)
