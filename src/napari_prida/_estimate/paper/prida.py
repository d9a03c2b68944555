"""One level of PRIDA: Algorithm 1 of Ravi, Mehta and Singh (arXiv:1803.08137)."""

from ..._backends import Array
from ..._progress import Progress, Run
from .objective import Objective

PIXELS_BETWEEN_REPORTS = 2_000_000  # about 30 ms: prompt to cancel, cheap to report
STEP = 1e-3  # as a share of the image's, and the kernel's, largest value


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
