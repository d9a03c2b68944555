"""What a run returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Level:
    """The state at the end of one level of the pyramid.

    Attributes
    ----------
    image : ndarray
        The estimate of the sharp image at this level's size, in the input's units. Its axes
        are the input's spatial and colour axes, in their order. Under ``"auto"`` it is the
        grey image of edges that the kernel was fitted to, and has no colour axis.
    kernel : ndarray
        The estimate of the kernel at this level's size.
    regularization : float
        The weight λ of the image prior at this level.
    objective : ndarray
        The objective at each iteration, for intensities scaled to about [0, 1].
    region : tuple of slice
        The part of the input that `image` spans, one slice for each spatial axis.
    position : dict
        The frame that it was estimated on, such as ``{"C": 1, "T": 0}``.
    """

    image: np.ndarray
    kernel: np.ndarray
    regularization: float
    objective: np.ndarray
    region: tuple[slice, ...] = ()
    position: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Result:
    """A restored image, its kernel, and what was chosen on the way.

    With a C axis, `kernel` gains a leading axis and each chosen value becomes a tuple,
    with one entry for each channel. With ``per_frame``, T adds such an axis after C.

    Attributes
    ----------
    image : ndarray of float32
        The sharp image, with the input's shape and units, and the camera's offset. An object
        holds the light that it gave to the recording, or under a widefield PSF to one slice of it.
        For a large lazy input it is a Dask array. `notes` and `warnings` then begin with the flaws
        of a sample, and take in those of each part that is computed.
    kernel : ndarray
        Non-negative, summing to 1, with the input's spatial axes in their order.
        If the blur varies, it is the centre's.
    levels : tuple of Level
        The pyramid from coarse to fine, one channel after another.
    warnings : tuple of str
        Reasons for caution, in plain sentences.
    kernel_size : tuple of int
        The size of `kernel` along each spatial axis.
    kernel_axes : str
        The letters of `kernel`'s axes.
    regularization : float
        The weight λ of the image prior that gave `image`.
    device : str
        Where the work was done: ``"cpu"``, ``"cuda"`` or ``"cpu and cuda"``.
    blur : str
        The kind of kernel: ``"none"``, ``"given"``, ``"free-form"``, or the name of the optical
        model that explained the image best, such as ``"defocus"`` or ``"widefield"``.
    width : tuple of float
        Along each spatial axis, the pixels that hold the middle 76% of the kernel's light.
        For a Gaussian that is the full width at half maximum.
    noise : float
        The noise's standard deviation in the input's units. NaN under ``preset="paper"``.
    steps : int
        The count of steps in the restoration. 0 if there was none, as under ``preset="paper"``.
    optics : Optics or None
        The optics that were fitted. What the image can't show, such as the NA when there is no
        voxel size, stays None.
    notes : tuple of str
        What those mean: the PSF's FWHM, each aberration with its error, and each correction with
        its size, in plain sentences.
    verdict : str
        ``"sound"`` if checks were made and passed, ``"doubtful"`` if one failed or the data
        can't decide, and ``"unchanged"`` if no blur was removed.
    reason : str
        Why, and what to do next. That of a verdict other than sound is among the `warnings` too.
    uncertainty : ndarray of float32 or None
        If it was asked for: each pixel's standard deviation from noise, in the shape and the units
        of `image`. It leaves out the bias of a wrong PSF or of the prior.
    """

    image: np.ndarray
    kernel: np.ndarray
    levels: tuple[Level, ...]
    warnings: tuple[str, ...]
    kernel_size: tuple[int, ...]
    kernel_axes: str
    regularization: float | tuple
    device: str
    blur: str | tuple
    width: tuple
    noise: float | tuple
    _channels: tuple = field(default=(), repr=False)
    steps: int | tuple = 0
    optics: Any = None
    notes: tuple[str, ...] = ()
    verdict: str | tuple = "doubtful"
    reason: str | tuple = ""
    _local: Any = field(default=None, repr=False)
    _recipes: tuple = field(default=(), repr=False)
    _corrections: tuple = field(default=(), repr=False)
    uncertainty: np.ndarray | None = None
    _changes: tuple = field(default=(), repr=False)  # of `image`, under other noise

    def kernel_at(self, position: Sequence[float]) -> np.ndarray:
        """The kernel of a point, in the form of `kernel`. Unless the blur varies, it is `kernel`.

        Parameters
        ----------
        position : sequence of float
            In pixels of the input, along its spatial axes in their order.
        """
        axes = self.kernel_axes[-len(self.kernel_size) :]
        if np.shape(position) != (len(axes),) or not np.isfinite(position).all():
            raise ValueError(f"position is {position!r}. Give a number for each of {axes}.")
        return self.kernel if self._local is None else self._local(position)
