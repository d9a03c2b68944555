"""The CPU backend: FFTs and fused loops, compiled by Numba."""

import numpy as np

from . import cpu_kernels as kernels
from . import fourier


class CpuBackend:
    name = "cpu"
    xp = np

    def upload(self, array: np.ndarray, dtype: type = np.float32) -> np.ndarray:
        """A contiguous copy on the device."""
        return np.array(array, dtype, order="C")

    def download(self, array: np.ndarray) -> np.ndarray:
        """A copy on the host."""
        return np.array(array)

    transform = staticmethod(fourier.forward)
    invert = staticmethod(fourier.inverse)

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
