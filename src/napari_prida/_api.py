"""The public functions."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from ._pipeline.inputs import Inputs
from ._pipeline.run import run
from ._progress import finish
from ._psf.acquisition import Acquisition
from ._psf.optics import Optics
from ._result import Result
from ._settings import Settings


def deblur(
    image: ArrayLike,
    kernel_size: int | Sequence[int] | None = None,
    *,
    axes: str | None = None,
    mask: ArrayLike | None = None,
    preset: str = "auto",
    regularization: float | None = None,
    iterations: int | None = None,
    psf: ArrayLike | None = None,
    device: str = "auto",
    blur: str = "auto",
    sharpness: float = 0.0,
    tv: str = "isotropic",
    voxel_size: Sequence[float] | None = None,
    planes: bool = False,
    per_frame: bool = False,
    optics: Optics | None = None,
    method: str = "auto",
    steps: int | None = None,
) -> Result:
    """Estimate an image's blur and remove it.

    Parameters
    ----------
    image : array_like
        The blurred image, of any real number type. It is never changed. Pixels that are not
        finite count as missing. A Dask or Zarr array is read piece by piece.
    kernel_size : int or sequence of int, optional
        The size in pixels of a box that holds the blur, for all spatial axes or for each in
        the image's order. Even sizes grow by one.
    axes : str, optional
        One letter for each axis, from T, C, Z, Y, X and S (colour samples). Each C has its own
        kernel; S and T share one. Unsaid, 2-D is ``YX``, and 3-D is ``YXS`` if its last axis
        has 1, 3 or 4 entries, else ``ZYX``.
    mask : array_like of bool, optional
        Where to work, with the shape of the image, of its spatial axes, or of Y and X.
        Elsewhere the result equals the input.
    preset : {"auto", "paper"}
        ``"paper"`` is the published algorithm as its authors run it.
    regularization : float, optional
        The weight λ of the image prior, for intensities scaled to about [0, 1].
    iterations : int, optional
        Iterations at each level of the pyramid.
    psf : array_like, optional
        A start to refine, as for `deconvolve`.
    device : {"auto", "cpu", "cuda"}
        Where to compute. ``"auto"`` uses a GPU for large jobs, if one works.
    blur : {"auto", "optical", "motion"}
        The kind of blur, if you know it.
    sharpness : float
        From -3 (smoother) to 3 (sharper). Each step halves λ in the final restoration.
    tv : {"isotropic", "anisotropic"}
        The norm of the image's gradient in the total variation.
    voxel_size : sequence of float, optional
        As (Z, Y, X) or (Y, X), whatever the image's own order. With `optics` it is in µm;
        without, the ratios are enough.
    planes : bool
        Treat the slices along Z as frames, like those along T, and not as a volume.
    per_frame : bool
        Give each frame its own kernel.
    optics : Optics, optional
        What you know of the microscope. The rest of it, such as its aberrations, is fitted.
    method : {"auto", "richardson-lucy"}
        How the image is restored. The second is the plain iteration, with no prior and no offset.
    steps : int, optional
        The count of Richardson-Lucy steps, by default 30. ``"auto"`` stops by itself.

    Returns
    -------
    Result

    References
    ----------
    .. [1] S. N. Ravi, R. Mehta and V. Singh, "Robust Blind Deconvolution via Mirror Descent",
           arXiv:1803.08137, 2018.

    Examples
    --------
    >>> from scipy import ndimage
    >>> from skimage import data
    >>> blurred = ndimage.uniform_filter(data.camera()[100:228, 200:328], (1, 7))
    >>> deblur(blurred).image.shape
    (128, 128)
    """
    settings = Settings(
        kernel_size=kernel_size,
        preset=preset,
        regularization=regularization,
        iterations=iterations,
        device=device,
        blur=blur,
        sharpness=sharpness,
        tv=tv,
        voxel_size=voxel_size,
        planes=planes,
        method=method,
        steps=steps,
        per_frame=per_frame,
        refine=True,
    )
    if not isinstance(optics, Optics | None):
        raise TypeError(f"optics is {optics!r}. Give an Optics, such as Optics('confocal', 1.4).")
    return finish(run(Inputs(image, settings, axes, mask, psf, Acquisition(optics=optics))))


def deconvolve(
    image: ArrayLike,
    psf: ArrayLike,
    *,
    axes: str | None = None,
    mask: ArrayLike | None = None,
    regularization: float | None = None,
    device: str = "auto",
    sharpness: float = 0.0,
    tv: str = "isotropic",
    voxel_size: Sequence[float] | None = None,
    planes: bool = False,
    method: str = "auto",
    steps: int | None = None,
) -> Result:
    """Remove a blur that is known.

    Parameters
    ----------
    image : array_like
        The blurred image.
    psf : array_like
        The point spread function, at the image's pixel size, with its spatial axes. With C it
        may have a leading axis of one PSF for each channel. It may be in counts, even-sized or
        off centre, and may hold a camera's offset and noise.
    axes, mask, regularization, device, sharpness, tv, voxel_size, planes, method, steps
        As for `deblur`.

    Returns
    -------
    Result
        Its `kernel` is the PSF as it was used: cleaned, centred and normalised.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import ndimage
    >>> from skimage import data
    >>> blurred = ndimage.uniform_filter(data.camera(), 5)
    >>> deconvolve(blurred, np.ones((5, 5))).blur
    'given'
    """
    if psf is None:
        raise TypeError("psf is None. Give an array, or call deblur to estimate one.")
    settings = Settings(
        regularization=regularization,
        device=device,
        sharpness=sharpness,
        tv=tv,
        voxel_size=voxel_size,
        planes=planes,
        method=method,
        steps=steps,
    )
    return finish(run(Inputs(image, settings, axes, mask, psf)))
