"""A periodic grid around an image, on which convolution and differences are diagonal."""

import numpy as np
from scipy.fft import next_fast_len

from .._backends import Array, Backend


def frequencies(shape: tuple[int, ...]) -> list[np.ndarray]:
    """In cycles per pixel, for each axis of a real FFT, shaped to broadcast."""
    lines = [*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1])]
    return list(np.meshgrid(*(f.astype(np.float32) for f in lines), indexing="ij", sparse=True))


class Grid:
    """The image lies in the leading corner. The `margin` beyond it is unobserved."""

    def __init__(
        self,
        backend: Backend,
        shape: tuple[int, ...],
        margin: tuple[int, ...],
        spacing: tuple[float, ...],
    ) -> None:
        self.backend = backend
        self.shape = tuple(next_fast_len(n + m, True) for n, m in zip(shape, margin, strict=True))
        self.inside = tuple(map(slice, shape))
        self.slopes = tuple(1 / step for step in spacing)  # from differences to derivatives
        self.frequencies = [backend.upload(f) for f in frequencies(self.shape)]
        # The spectrum of DᵀD, where D is the gradient.
        self.laplacian: Array = sum(
            (2 * slope * backend.xp.sin(np.pi * f)) ** 2
            for slope, f in zip(self.slopes, self.frequencies, strict=True)
        )

    def transform(self, array: Array, out: Array = None) -> Array:
        return self.backend.transform(array, self.shape, out)

    def invert(self, spectrum: Array, out: Array = None) -> Array:
        """Uses up `spectrum`."""
        return self.backend.invert(spectrum, self.shape, None, out)

    def blur(self, widths: tuple[float, ...]) -> Array:
        """The transfer function of a Gaussian with these standard deviations, in pixels."""
        transfer: Array = 1.0
        for width, f in zip(widths, self.frequencies, strict=True):
            transfer = transfer * self.backend.xp.exp(-2 * (np.pi * float(width) * f) ** 2)
        return transfer

    def centring(self, kernel_shape: tuple[int, ...]) -> Array:
        """The factor that moves a kernel's centre from the grid's corner to its origin."""
        phase: Array = 1.0
        for size, f in zip(kernel_shape, self.frequencies, strict=True):
            phase = phase * self.backend.xp.exp(2j * np.pi * (size // 2) * f)
        return phase

    def made_even(self, factors: Array) -> Array:
        """In place: a real FFT's edge columns hold both halves, and cuFFT needs them to agree."""
        xp, axes = self.backend.xp, tuple(range(factors.ndim - 1))
        for column in (0, -1)[: 2 - self.shape[-1] % 2]:
            edge = factors[..., column]
            factors[..., column] = (edge + xp.roll(xp.flip(edge, axes), 1, axes)) / 2
        return factors

    def extend(self, pixels: np.ndarray) -> Array:
        """Fill the margin with a smooth passage from each border to the opposite one."""
        extended = np.zeros(self.shape, np.float32)
        extended[self.inside] = pixels
        for axis, size in enumerate(pixels.shape):
            lines = np.moveaxis(extended, axis, 0)
            t = np.linspace(0, 1, len(lines) - size + 2, dtype=np.float32)[1:-1]
            share = (t * t * (3 - 2 * t)).reshape(-1, *[1] * (pixels.ndim - 1))
            lines[size:] = lines[size - 1] + share * (lines[0] - lines[size - 1])
        return self.backend.upload(extended)

    def embed(self, values: np.ndarray) -> Array:
        """Fill the margin with zeros."""
        placed = np.zeros(self.shape, values.dtype)
        placed[self.inside] = values
        return self.backend.upload(placed, values.dtype.type)
