"""From a user's PSF, with its own axes and voxels, to a kernel for each channel."""

import hashlib
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._estimate.beads.recording import is_raw
from .._estimate.given.preparing import Prepared, prepare
from .._estimate.skew import own_skew
from .._model import kernels
from .._model.geometry import Skew
from .._model.optics.acquisition import Acquisition
from .._model.optics.computed import SURROUNDINGS
from .._model.photometry import slices_needed
from .._progress import Progress, Run, within
from .image.axes import Layout, reorder
from .skews import deskewed

REMEMBERED = 4  # PSFs from beads, so that regions and a folder's files needn't measure again
_measured: OrderedDict[tuple, Prepared] = OrderedDict()


def kernels_from(
    psf: ArrayLike, layout: Layout, size: tuple[int, ...], ratios: np.ndarray | None = None
) -> Run[list[Prepared]]:
    """Each channel's kernel, for an image of `size` with voxels `ratios` times the PSF's."""
    yield Progress(0, "Preparing the PSF")
    found, ratios = [], np.ones(len(size)) if ratios is None else ratios
    for stack in channels_of(np.asarray(psf), layout):
        prepared = yield from _prepared(stack, ratios, size)
        found.append(replace(prepared, kernel=fitted(prepared.kernel, size)))
    return found * (layout.size("C") // len(found))


def for_a_skew(
    psf: ArrayLike, layout: Layout, voxel: Sequence[float] | None, skew: Skew
) -> tuple[np.ndarray, Sequence[float] | None, bool]:
    """A PSF and its voxel for a skewed stack, and whether it is sheared as the stack is.

    Skewed beads are laid upright to be measured. So is a PSF that slides another way.
    """
    stacks = channels_of(np.asarray(psf), layout)
    own = own_skew(
        stacks[0], replace(skew, voxel=tuple(voxel) if voxel and voxel[2:] else skew.voxel)
    )
    if own is None:
        return np.asarray(psf), voxel, False
    if own.direction == skew.direction and not is_raw(stacks[0]):
        stepped = voxel and voxel[2:] and (replace(own, voxel=tuple(voxel)).upright_voxel)
        return np.asarray(psf), stepped or None, True
    fill = np.nan if is_raw(stacks[0]) else 0
    stacks = np.array([deskewed(stack, own, fill) for stack in stacks])
    axes = "C" * (len(stacks) > 1) + layout.spatial
    return reorder(stacks, "CZYX", axes), own.upright_voxel, False


def voxel_ratios(image: Acquisition, psf_voxel: tuple[float, ...], ndim: int) -> np.ndarray:
    """The image's voxel over the PSF's, or 1 if unknown. One that is 1 wide has only ratios."""
    if image.relative or image.voxel_size[-1] == 1 or psf_voxel[-1:] == (1,):
        return np.ones(ndim)
    pairs = zip(image.voxel_size[-ndim:], (None, None, None, *psf_voxel)[-ndim:], strict=True)
    return np.array([ours / theirs if ours and theirs else 1.0 for ours, theirs in pairs])


def _prepared(stack: np.ndarray, ratios: np.ndarray, size: tuple[int, ...]) -> Run[Prepared]:
    digest = hashlib.sha256(np.ascontiguousarray(stack).data).digest()
    key = stack.shape, tuple(ratios), size, digest
    found = _measured.get(key) or (yield from within(prepare(stack, ratios, size), 0, 0, "PSF: "))
    if found.notes:
        _measured[key] = found
        while len(_measured) > REMEMBERED:
            _measured.popitem(last=False)
    return found


def channels_of(values: np.ndarray, layout: Layout) -> np.ndarray:
    """A PSF's values as (C, Z, Y, X)."""
    if values.dtype.kind not in "biuf":
        raise TypeError(f"The PSF holds {values.dtype} values. Give an array of real numbers.")
    plane = layout.spatial.replace("Z", "")
    forms = {2: plane} | {len(layout.spatial): layout.spatial}
    if "C" in layout.axes and values.shape[:1] in ((1,), (layout.size("C"),)):
        forms[len(layout.spatial) + 1] = "C" + layout.spatial
        forms.setdefault(4, "CZ" + plane)
    forms.setdefault(3, "Z" + plane)
    while values.ndim > max(forms) and 1 in values.shape:
        values = values.squeeze(values.shape.index(1))
    if values.ndim not in forms or not values.size:
        raise ValueError(
            f"The PSF has shape {values.shape}, but the image's spatial axes are {layout.spatial}. "
            "Give a PSF with those axes, after a leading one for channels if they differ."
        )
    return reorder(values.astype(float), forms[values.ndim], "CZYX")


def fitted(kernel: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    """The kernel, cropped: light from much further than the image is long can't be restored."""
    in_focus = kernels.in_focus(kernel)
    if any(width > n for width, n in zip(kernels.widths(in_focus), size[-2:], strict=True)):
        raise ValueError(
            f"The PSF ({'×'.join(map(str, kernel.shape))}) spreads light further than the image "
            f"({'×'.join(map(str, size))} pixels) is wide. Use a larger region, or check that "
            "both have the same pixel size."
        )
    reach = np.array(size)
    if len(size) == 3:
        reach = np.array([max(size[0], slices_needed(kernel) + 1), *reach[1:] + SURROUNDINGS])
    return kernels.reframe(kernel, tuple(np.minimum(kernel.shape, 2 * reach - 1)))
