"""What PRIDA minimises, and its gradients."""

import numpy as np

from ..._backends import Array, Backend
from ..._model.boxes import box_at, whole_box
from ..._model.operators.grid import Grid


class Objective:
    """½‖f ∗ k − b‖² + λ·TV(f), where each pixel of b has a weight.

    The latent image f is larger than the blurred one by the kernel size minus one, so nothing is
    assumed about what lies beyond the border. Every image lives on one grid: f in its leading
    corner (`latent`), and b where the circular convolution has not wrapped round.
    """

    def __init__(
        self,
        backend: Backend,
        blurred: Array,
        weight: Array,
        kernel_shape: tuple[int, ...],
        regularization: float,
        isotropic: bool = True,
        spacing: tuple[float, ...] = (),
    ) -> None:
        shape, margin = blurred.shape[1:], [k - 1 for k in kernel_shape]
        self.backend, self.grid = backend, Grid(backend, shape, margin, spacing)
        self.regularization, self.isotropic = regularization, isotropic
        self.extent = tuple(n + m for n, m in zip(shape, margin, strict=True))
        self.latent = (..., *whole_box(self.extent))
        self.visible = (..., *box_at([m // 2 for m in margin], shape))
        valid = (..., *box_at(margin, shape))
        self._blurred, self._weight = self.place(blurred, valid), self.place(weight, valid)
        self._flux = tuple(backend.xp.empty_like(self._blurred) for _ in shape)
        self._buffers = [None] * 4

    def place(self, planes: Array, where: tuple) -> Array:
        """Put planes on the grid, with zeros around them."""
        placed = self.backend.xp.zeros((len(planes), *self.grid.shape), np.float32)
        placed[where] = planes
        return placed

    def __call__(self, image: Array, kernel: Array) -> tuple[Array, Array, Array]:
        """The value, and its gradients in the image (on the grid) and in the kernel.

        Both adjoints share the spectra of the convolution, so it takes no `Operator`.
        """
        backend, grid, (f, k, r, planes) = self.backend, self.grid, self._buffers
        f, k = grid.transform(image, f), grid.transform(kernel, k)
        planes = grid.invert(r := backend.xp.multiply(f, k, out=r), planes)
        (misfit,) = backend.weigh_residual(planes, self._blurred, self._weight)
        r = grid.transform(planes, r)
        for number in range(len(image)):
            backend.correlate(r[number], f[number], k)
        kernel_gradient = backend.invert(sum(f[1:], f[0]), grid.shape, kernel.shape)
        image_gradient = grid.invert(r, planes)
        self._buffers = [f, k, r, image_gradient]
        tv = self._flux, self.extent, grid.scales
        (variation,) = backend.tv_flux(image, *tv, isotropic=self.isotropic)
        backend.add_tv_gradient(image_gradient, self._flux, grid.scales, self.regularization)
        value = misfit / 2 + self.regularization * variation
        return value, image_gradient, kernel_gradient.astype("float64")
