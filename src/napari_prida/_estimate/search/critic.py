"""How a plane looks once a kernel is removed, as a small trained network sees it.

The spectrum knows nothing of phase or of darkness. A wrong kernel that it can't fault still leaves
soft edges, ripples, glow or dark rims. The network looks for those in one step of the solver,
which is Wiener's filter. It never makes a pixel of a result.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..._backends import host
from ..._model.operators.grid import frequencies
from ..networks import weights_of

RINGS = np.array([0.015, 0.035, 0.065, 0.11, 0.17, 0.26])  # their middles, in cycles per pixel
KERNEL_ERROR = 0.03  # of the image's spread. It acts as noise
DETAIL = 2.5  # pixels: what is finer than this standard deviation is detail
LAYERS = ((6, 2), (4, 2), (3, 2), (3, 1))  # the side and the stride of each convolution
# Its answers: the logarithm of the contrast that each ring ends up with, the ripples in two bands,
# and what is lost against the true kernel. The logarithms of their errors follow.
CONTRAST, REGRET, ANSWERS = slice(len(RINGS)), len(RINGS) + 2, len(RINGS) + 3


class Bands(NamedTuple):
    """Arrays over a real FFT's frequencies. Each of the `rings` is a row of weights."""

    roughness: np.ndarray
    middling: np.ndarray
    detail: np.ndarray
    rings: np.ndarray


def roughness_at(radius: np.ndarray) -> np.ndarray:
    """1 over a usual specimen's power, at so many cycles per pixel."""
    return np.square(2 * np.pi * radius) * np.exp(np.square(radius / 0.35))


@lru_cache(8)
def bands_of(shape: tuple[int, ...]) -> Bands:
    radius = np.hypot(*frequencies(shape))
    octaves = np.log(radius + 1e-6)
    rings = np.exp(-np.square((octaves.ravel() - np.log(RINGS)[:, None]) / 0.3))
    middling = np.exp(-2 * np.square(octaves - np.log(0.06))) / (radius**2 + 1e-9)
    detail = -np.expm1(-2 * np.square(np.pi * DETAIL * radius))
    rings /= rings.sum(1, keepdims=True)
    arrays = roughness_at(radius), middling / middling.sum(), detail, rings
    return Bands(*(array.astype(np.float32) for array in arrays))


class Glance:
    """A periodic image, from which kernels are removed. Only its part `inside` is looked at."""

    def __init__(self, pixels: np.ndarray, noise: float, inside: tuple[slice, ...]) -> None:
        self._shape, self._inside, self.bands = pixels.shape, inside, bands_of(pixels.shape)
        self._spectrum = host().transform(pixels, pixels.shape)
        self._power = np.square(np.abs(self._spectrum)) / np.float32(pixels.size)
        self.noise = noise + KERNEL_ERROR**2 * float(pixels[inside].var())
        weights = self.bands.middling * self.bands.roughness
        self.gradient = max(np.vdot(weights, self._power - noise), 0.1 * noise * weights.sum())

    def damping(self, passed: np.ndarray) -> float:
        """The noise's power over that of the specimen's gradient, if |OTF|² is `passed`."""
        return float(self.noise * (np.vdot(self.bands.middling, passed) + 1e-3) / self.gradient)

    def filtered(self, gain: np.ndarray) -> np.ndarray:
        return host().invert(self._spectrum * gain, self._shape)[self._inside]

    def without(self, transfer: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Two pictures, of detail and of tone; some facts; and the filter that made them."""
        bands, passed = self.bands, np.square(np.abs(transfer))
        damping = self.damping(passed)
        inverse = 1 / (passed + np.float32(damping) * bands.roughness)
        gain = transfer.conj() * inverse
        detail, tone = self.filtered(gain * bands.detail), self.filtered(gain)
        tone = tone - np.quantile(tone[::3, ::3], 0.03).astype(np.float32)
        sizes = np.array([detail.std(), tone.std()]) + np.float32(1e-9)
        passed *= inverse
        powers = np.log(bands.rings @ (self._power * passed * inverse).ravel() + 1e-18)
        ratios = np.log([damping, sizes[0] / sizes[1], self.noise / sizes[0] ** 2]) / (3, 1, 3)
        slopes = (powers - np.log(sizes[0] ** 2) + 2 * np.log(RINGS / 0.3)) / 2
        facts = np.r_[2 * bands.rings @ passed.ravel() - 1, slopes.clip(-3, 3), ratios]
        pictures = np.arcsinh(np.stack([detail / sizes[0], tone / sizes[1]], -1))
        return pictures - np.array([0, 1], np.float32), facts.astype(np.float32), gain


def network(w: Mapping[str, Any], pictures: Any, facts: Any, convolve: Callable) -> Any:
    """The `ANSWERS` for each picture. The training runs this on PyTorch's tensors."""
    hidden = facts @ w["facts"] + w["facts_bias"]
    for n, (side, stride) in enumerate(LAYERS):
        pictures = (convolve(pictures, w[f"layer{n}"], side, stride) + w[f"layer{n}_bias"]).clip(0)
        if n < len(LAYERS) - 1:
            hidden = hidden + (pictures.mean((1, 2)) + 0.01) ** 0.5 @ w[f"mean{n}"]
    heed = pictures[..., :1] + 0.05  # an empty background says nothing
    hidden = (hidden + (heed * pictures).mean((1, 2)) / heed.mean((1, 2)) @ w["heeded"]).clip(0)
    hidden = hidden + (hidden @ w["hidden"] + w["hidden_bias"]).clip(0)
    return hidden @ w["last"] + w["last_bias"]


def _convolved(pictures: np.ndarray, weights: np.ndarray, side: int, stride: int) -> np.ndarray:
    windows = np.lib.stride_tricks.sliding_window_view(pictures, (side, side), (1, 2))
    windows = np.moveaxis(windows[:, ::stride, ::stride], 3, -1)
    return (windows.reshape(-1, len(weights)) @ weights).reshape(*windows.shape[:3], -1)


def criticism(glance: Glance, transfers: Iterable[np.ndarray]) -> np.ndarray:
    """For each kernel a row: the network's answers, their standard errors, and plain facts."""
    rows = []
    for transfer in transfers:
        pictures, facts, _ = glance.without(transfer)
        answers = network(weights_of("critic"), pictures[None], facts[None], _convolved)
        rows.append(np.r_[answers[0], facts, _tidiness(np.sinh(pictures[..., 1] + 1))])
    return np.array(rows)


def _tidiness(tone: np.ndarray) -> np.ndarray:
    """The right kernel gathers an image's greys and its slopes, and digs no dark rims."""
    slope = np.square(np.diff(tone, axis=0)[:, 1:]) + np.square(np.diff(tone, axis=1)[1:])
    slope /= slope.mean() + 1e-20
    shares = np.bincount((10 * (tone.clip(-3, 20) + 3)).astype(int).ravel()) / tone.size
    moments = np.square(slope).mean(), np.square(tone.clip(max=0)).mean()
    entropies = -shares @ np.log(shares + 1e-12), np.log(slope + 0.01).mean()
    return np.r_[np.log(np.add(moments, 1e-5)), entropies]
