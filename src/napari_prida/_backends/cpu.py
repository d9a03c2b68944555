"""The CPU backend: SciPy's FFT and Numba's fused loops."""

import numpy as np
from scipy import fft

from . import cpu_kernels as kernels


class CpuBackend:
    name = "cpu"
    xp = np

    def upload(self, array: np.ndarray, dtype: type = np.float32) -> np.ndarray:
        """A contiguous copy on the device."""
        return np.array(array, dtype, order="C")

    def download(self, array: np.ndarray) -> np.ndarray:
        """A copy on the host."""
        return np.array(array)

    def transform(self, small: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """The real FFT over the last axes, zero-padded to `shape`.

        Padding one axis at a time skips the lines that hold only zeros.
        """
        spectrum = fft.rfft(small, shape[-1])
        for axis in range(-2, -len(shape) - 1, -1):
            spectrum = fft.fft(spectrum, shape[axis], axis, overwrite_x=True)
        return spectrum

    def invert(
        self, spectrum: np.ndarray, shape: tuple[int, ...], corner: tuple[int, ...] | None = None
    ) -> np.ndarray:
        """Undo `transform`, using up `spectrum`. Only the leading `corner` is computed."""
        corner = corner or shape
        for axis in range(-len(shape), -1):
            spectrum = fft.ifft(spectrum, None, axis, overwrite_x=True)
            spectrum = spectrum[(..., slice(corner[axis]), *[slice(None)] * (-axis - 1))]
        return fft.irfft(spectrum, shape[-1])[..., : corner[-1]]

    def weigh_residual(self, model: np.ndarray, blurred: np.ndarray, weight: np.ndarray) -> float:
        """Turn `model` into weight · (model − blurred), and return half the weighted square."""
        return kernels.weigh_residual(_rows(model), _rows(blurred), _rows(weight))

    def add_tv_gradient(
        self,
        gradient: np.ndarray,
        image: np.ndarray,
        extent: tuple[int, ...],
        strength: float,
        isotropic: bool,
    ) -> float:
        """Add the gradient of strength · TV(image within `extent`), and return that term."""
        box = (1,) * (3 - len(extent)) + extent
        return kernels.add_tv_gradient(
            _stack(gradient), _stack(image), box, np.float32(strength), isotropic
        )

    def image_step(
        self,
        image: np.ndarray,
        gradient: np.ndarray,
        velocity: np.ndarray,
        step: float,
        momentum: float,
    ) -> None:
        """Descend so that the steepest pixel moves by step · max(image), plus momentum."""
        kernels.image_step(image.ravel(), gradient.ravel(), velocity.ravel(), step, momentum)

    def mirror_step(
        self,
        kernel: np.ndarray,
        gradient: np.ndarray,
        velocity: np.ndarray,
        step: float,
        momentum: float,
    ) -> None:
        """PRIDA's entropic step on the simplex, with a step size for each entry."""
        kernels.mirror_step(kernel.ravel(), gradient.ravel(), velocity.ravel(), step, momentum)


def _rows(array: np.ndarray) -> np.ndarray:
    return array.reshape(-1, array.shape[-1])


def _stack(array: np.ndarray) -> np.ndarray:
    return array.reshape(len(array), *(1,) * (4 - array.ndim), *array.shape[1:])
