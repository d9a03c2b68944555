"""What a result fails to explain: it is blurred again, and the input is taken away."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._model import kernels
from .._model.image import MaskedImage
from .._model.intensity import Units, fill_missing
from .._model.noise import measure_noise
from .._model.photometry import ALL, unit_share
from .._simulation import blur

LAGS = [(0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0)]
# Beyond either, a residual holds structure. A restoration fits a little noise and smooths a
# little signal, so even a good one is not perfectly white.
MOST_SIZE, MOST_CORRELATION = 1.3, 0.25


@dataclass(frozen=True, eq=False)
class Residual:
    """`size` is its spread over the input's noise; `correlation` that of its nearby pixels."""

    pixels: np.ndarray
    size: float
    correlation: float

    @property
    def like_noise(self) -> bool:
        return self.size < MOST_SIZE and self.correlation < MOST_CORRELATION


def residual_of(
    sharp: np.ndarray, blurred: np.ndarray, kernel: np.ndarray, mask: np.ndarray
) -> Residual:
    """The residual of grey images, without the rim where the blur reaches beyond the result."""
    known = np.isfinite(sharp) & np.isfinite(blurred)
    units = Units.of(blurred, known, "auto")
    both = units.to_solver(np.array([sharp, blurred]))
    fill_missing(both, np.array([known, known]))
    rim = np.minimum(np.ceil(kernels.spans(kernel, (0.01, 0.99))), np.array(known.shape) // 2)
    valid = mask & ndimage.minimum_filter(known, rim.astype(int) | 1, mode="constant")
    if valid.sum() < 100:
        raise ValueError("Too few pixels lie clear of the border for a residual. Pick more.")
    error = blur(both[0], kernel)
    if (share := unit_share(kernel)) < ALL:  # then the means must tell the background
        error = (error - error[valid].mean()) / share + both[1][valid].mean()
    error -= both[1]
    noise = measure_noise(MaskedImage(both[1], valid, (1.0,) * valid.ndim))
    even = np.where(valid, error / np.sqrt(noise.variance(error + both[1])), 0).astype(float)
    energy = float(np.sum(even**2))
    products = (np.sum(even * np.roll(even, lag, (-2, -1))) for lag in LAGS)
    return Residual(
        np.where(valid, error * units.span, np.nan).astype(np.float32),
        float(np.sqrt(energy / valid.sum())),
        float(max(products)) / (energy or 1.0),
    )
