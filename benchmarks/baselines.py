"""Other kernel updates and a logarithmic prior, in place of PRIDA's within the paper's pyramid.

They take the solver's own gradients. Only the backend's two steps are replaced.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from napari_prida._backends.cpu.backend import CpuBackend
from napari_prida._estimate.paper import pyramid
from napari_prida._progress import finish
from napari_prida._settings import Settings

UPDATES = ("PRIDA", "Projected gradient", "Perrone-Favaro")


@dataclass
class Method(CpuBackend):
    """With a `knee`, the prior is knee·log(1 + |∇f|/knee): total variation, relaxed at edges."""

    update: str = "PRIDA"
    step: float = 1e-3  # the kernel's, as a share of its largest entry
    regularization: float = pyramid.REGULARIZATION
    knee: float | None = None

    def solve(self, image, size):
        settings = Settings(regularization=self.regularization)
        planes, start = image[None], np.ones((size, size))
        return finish(pyramid.solve(self, planes, np.isfinite(planes), start, (1.0, 1.0), settings))

    def mirror_step(self, kernel, gradient, _):
        if self.update == "PRIDA":
            return super().mirror_step(kernel, gradient, self.step)
        kernel -= self.step * kernel.max() / (np.abs(gradient).max() + 1e-30) * gradient
        if self.update == "Projected gradient":
            kernel -= simplex_offset(kernel)
        np.maximum(kernel, 0, out=kernel)
        kernel /= kernel.sum()

    def tv_flux(self, image, out, extent, scales, *, isotropic):
        self._latent = image[0], *extent
        return super().tv_flux(image, out, extent, scales, isotropic=isotropic)

    def add_tv_gradient(self, gradient, flux, scales, weight):
        if self.knee is None:
            return super().add_tv_gradient(gradient, flux, scales, weight)
        return add_log_gradient(gradient[0], *self._latent, weight, self.knee)


def simplex_offset(values):
    """What to subtract before clipping at zero, for the nearest point of the simplex."""
    falling = np.sort(values, axis=None)[::-1]
    return ((falling.cumsum() - 1) / np.arange(1, falling.size + 1)).max()


@njit(fastmath=True, error_model="numpy")
def add_log_gradient(gradient, image, rows, columns, strength, knee):
    """The prior's value is not computed: no experiment plots it."""
    across, down = np.zeros(columns + 1, np.float32), np.zeros(columns, np.float32)
    pull, floor, knee = np.float32(strength * knee), np.float32(1e-3), np.float32(knee)
    step = np.zeros(columns, np.float32)
    for y in range(rows):
        here, below, out = image[y], image[min(y + 1, rows - 1)], gradient[y]
        for x in range(columns - 1):
            step[x] = here[x + 1] - here[x]
        for x in range(columns):
            dx, dy = step[x], below[x] - here[x]
            norm = np.sqrt(dx * dx + dy * dy)
            scale = pull / ((knee + norm) * max(norm, floor))
            out[x] += down[x] - scale * dy
            across[x + 1], down[x] = scale * dx, scale * dy
        for x in range(columns):
            out[x] += across[x] - across[x + 1]
    return 0.0
