"""Blurring sharp images the way a camera would."""

import numpy as np
from scipy import ndimage, signal


def shake_kernel(size: int, seed: int = 0) -> np.ndarray:
    """The trace of a smooth random movement, centred in a square of `size` pixels."""
    velocity = ndimage.gaussian_filter1d(np.random.default_rng(seed).normal(size=(2, 600)), 50)
    path = velocity.cumsum(axis=1)
    path -= path.mean(axis=1, keepdims=True)
    return _trace(path * (size // 2 - 1) / np.abs(path).max(), size)


def blur(sharp: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Convolve, with the scene mirrored beyond the border. `kernel` has `sharp`'s axes."""
    padded = np.pad(sharp, [(k // 2, (k - 1) // 2) for k in kernel.shape], "symmetric")
    return signal.fftconvolve(padded, kernel, "valid").astype(np.float32)


def _trace(path: np.ndarray, size: int) -> np.ndarray:
    """Spread each point of a path linearly over its four nearest pixels."""
    distance = np.abs(np.arange(size) - size // 2 - path[..., None])
    rows, columns = np.maximum(1 - distance, 0)
    kernel = rows.T @ columns
    return kernel / kernel.sum()
