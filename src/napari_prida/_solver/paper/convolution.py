"""Valid convolution and its two adjoints, by FFT."""

from scipy.fft import next_fast_len

from ..._backends import Array, Backend


class Convolution:
    """The geometry of f ∗ k for a blurred image of `shape`.

    The latent image f is larger than the blurred one by the kernel size minus one, so nothing
    is assumed about what lies beyond the border. Every image lives on one `grid` of fast FFT
    sizes: f in its leading corner (`latent`), and the blurred image where the circular
    convolution has not wrapped round (`valid`).
    """

    def __init__(
        self, backend: Backend, shape: tuple[int, ...], kernel_shape: tuple[int, ...]
    ) -> None:
        self.backend = backend
        self.kernel_shape = kernel_shape
        self.extent = tuple(n + k - 1 for n, k in zip(shape, kernel_shape, strict=True))
        self.grid = tuple(next_fast_len(n, real=True) for n in self.extent)
        spans = list(zip(shape, kernel_shape, strict=True))
        self.latent = (..., *(slice(n) for n in self.extent))
        self.valid = (..., *(slice(k - 1, k - 1 + n) for n, k in spans))
        self.visible = (..., *(slice(k // 2, k // 2 + n) for n, k in spans))
        self._buffers: dict[str, Array] = {}

    def place(self, planes: Array, where: tuple) -> Array:
        """Put planes on the grid, with zeros around them."""
        xp = self.backend.xp
        placed = xp.zeros((len(planes), *self.grid), xp.float32)
        placed[where] = planes
        return placed

    def spectrum(self, array: Array, name: str) -> Array:
        """The spectrum of a kernel or of planes on the grid, in the buffer called `name`."""
        self._buffers[name] = self.backend.transform(array, self.grid, self._buffers.get(name))
        return self._buffers[name]

    def convolve(self, image_spectrum: Array, kernel_spectrum: Array) -> Array:
        """f ∗ k on the grid. The next product overwrites it, as it does `image_adjoint`."""
        product = self._buffers.get("product")
        self._buffers["product"] = self.backend.xp.multiply(
            image_spectrum, kernel_spectrum, out=product
        )
        return self._planes(self._buffers["product"])

    def image_adjoint(self, residual_spectrum: Array, kernel_spectrum: Array) -> Array:
        """The residual's full correlation with the kernel. Uses up `residual_spectrum`."""
        self.backend.correlate(residual_spectrum, kernel_spectrum, residual_spectrum)
        return self._planes(residual_spectrum)

    def kernel_adjoint(self, residual_spectrum: Array, image_spectrum: Array) -> Array:
        """The residual's correlation with the image, over all planes. Uses up `image_spectrum`."""
        self.backend.correlate(residual_spectrum, image_spectrum, product := image_spectrum)
        total = product[0] if len(product) == 1 else product.sum(axis=0)
        return self.backend.invert(total, self.grid, self.kernel_shape).astype("float64")

    def _planes(self, spectrum: Array) -> Array:
        planes = self.backend.invert(spectrum, self.grid, None, self._buffers.get("planes"))
        self._buffers["planes"] = planes
        return planes
