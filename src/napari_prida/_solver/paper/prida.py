"""One level of PRIDA: Algorithm 1 of Ravi, Mehta and Singh (arXiv:1803.08137)."""

from ..._backends import Array, Backend
from ..._progress import Progress, Run
from .convolution import Convolution

PIXELS_BETWEEN_REPORTS = 2_000_000  # about 30 ms: prompt to cancel, cheap to report
STEP = 1e-3  # as a share of the image's, and the kernel's, largest value


class Objective:
    """½‖f ∗ k − b‖² + λ·TV(f), where each pixel of b has a weight."""

    def __init__(
        self,
        backend: Backend,
        blurred: Array,
        weight: Array,
        kernel_shape: tuple[int, ...],
        regularization: float,
        isotropic: bool = True,
        slopes: tuple[float, ...] | None = None,
    ) -> None:
        self.backend = backend
        self.blur = Convolution(backend, blurred.shape[1:], kernel_shape)
        self.blurred = self.blur.place(blurred, self.blur.valid)
        self.weight = self.blur.place(weight, self.blur.valid)
        self.regularization = regularization
        self.isotropic = isotropic
        self.slopes = slopes or (1.0,) * len(kernel_shape)

    def __call__(self, image: Array, kernel: Array) -> tuple[Array, Array, Array]:
        """The value, and its gradients in the image (on the grid) and in the kernel."""
        backend, blur = self.backend, self.blur
        image_spectrum = blur.spectrum(image, "image")
        kernel_spectrum = blur.spectrum(kernel, "kernel")
        residual = blur.convolve(image_spectrum, kernel_spectrum)
        misfit = backend.weigh_residual(residual, self.blurred, self.weight)
        residual_spectrum = blur.spectrum(residual, "residual")
        kernel_gradient = blur.kernel_adjoint(residual_spectrum, image_spectrum)
        image_gradient = blur.image_adjoint(residual_spectrum, kernel_spectrum)
        variation = backend.add_tv_gradient(
            image_gradient, image, blur.extent, self.slopes, self.regularization, self.isotropic
        )
        return misfit + variation, image_gradient, kernel_gradient


def descend(objective: Objective, image: Array, kernel: Array, iterations: int) -> Run[Array]:
    """Improve `image` and `kernel` in place, and return the objective's trace.

    With both gradients taken at the same point, each iteration does::

        f ← f − η·∇f                     gradient descent on the image
        k ← k·exp(−η·∇k), k ← k / Σk     mirror descent on the simplex
    """
    backend, xp = objective.backend, objective.backend.xp
    trace = xp.zeros(iterations)
    between_reports = max(1, PIXELS_BETWEEN_REPORTS // max(image.size, 10_000))
    for iteration in range(iterations):
        if iteration % between_reports == 0:
            yield Progress(iteration / iterations, "Estimating the blur", kernel.copy())
        trace[iteration], image_gradient, kernel_gradient = objective(image, kernel)
        backend.image_step(image, image_gradient, STEP)
        backend.mirror_step(kernel, kernel_gradient, STEP)
    return trace
