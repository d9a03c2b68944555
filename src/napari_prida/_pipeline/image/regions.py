"""Working inside a mask: its box, the context around it, and the blend at its edge."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..._model.boxes import Box, box_shape, grow
from ..._settings import Settings
from .axes import Layout, reorder

CONTEXT = 64  # pixels read around a region when the kernel's size is not yet known
FEATHER = 6  # pixels over which a result fades in: hides the seam, costs a soft rim


def context_for(settings: Settings, psf: ArrayLike | None = None) -> int:
    """How many pixels around a region influence its restoration."""
    size = settings.kernel_size if psf is None else np.shape(psf) or 1
    return CONTEXT if size is None else max(16, 2 * int(np.max(size)))


def bounding_box(mask: np.ndarray) -> Box:
    return ndimage.find_objects(mask.view(np.uint8))[0]


@dataclass(frozen=True)
class Region:
    """The `window` to read, the `mask` within it (None for everything), and the mask's `size`."""

    window: Box
    mask: np.ndarray | None
    size: tuple[int, ...]

    @classmethod
    def of(cls, mask: ArrayLike | None, layout: Layout, margin: int) -> "Region":
        shape = tuple(layout.size(letter) for letter in layout.solved)
        inside = None if mask is None else spatial_mask(np.asarray(mask), layout, shape)
        if inside is None or inside.all():
            return cls(tuple(slice(0, size) for size in shape), None, shape)
        box = bounding_box(inside)
        window = grow(box, margin, shape)
        return cls(window, inside[window], box_shape(box))

    @property
    def shape(self) -> tuple[int, ...]:
        return box_shape(self.window)

    def paste(self, sharp: np.ndarray, target: np.ndarray, box: Box) -> None:
        """Write over the original of a `box` of the window, fading in from the mask's edge."""
        if self.mask is None:
            target[...] = sharp
            return
        changed = self.mask[box] & np.isfinite(target)
        change = np.subtract(sharp, target, out=np.zeros_like(target), where=changed)
        np.add(target, self._fade[box] * change, out=target, where=changed)

    def fill(self, values: np.ndarray, target: np.ndarray, box: Box) -> None:
        """Write what only the restored part has into a `box` of the window, as `paste` fades."""
        target[...] = values if self.mask is None else values * self._fade[box] * self.mask[box]

    @cached_property
    def _fade(self) -> np.ndarray:
        """The result's share near the region's edge. It is lateral, since a mask may be shallow."""
        mask = np.asarray(self.mask)
        planes = mask.reshape(-1, *mask.shape[-2:])
        planes = planes[:1] if (planes == planes[0]).all() else planes
        depth = np.array(
            [
                ndimage.distance_transform_edt(p) if not p.all() else FEATHER * 2.0 * p
                for p in planes
            ]
        )
        ramp = np.minimum(depth / min(FEATHER, max(1, depth.max() / 2)), 1).astype(np.float32)
        return np.broadcast_to(ramp * ramp * (3 - 2 * ramp), (1, *mask.shape)[-3:]).reshape(
            mask.shape
        )


def spatial_mask(mask: np.ndarray, layout: Layout, shape: tuple[int, ...]) -> np.ndarray:
    if mask.dtype.kind not in "biuf":
        raise TypeError(f"The mask holds {mask.dtype} values. Give an array of True and False.")
    plane = "".join(letter for letter in layout.axes if letter in "YX")
    forms = {
        tuple(layout.size(letter) for letter in axes): axes
        for axes in (plane, "".join(a for a in layout.axes if a in "ZYX"), layout.axes)
    }
    if mask.shape not in forms:
        raise ValueError(
            f"The mask has shape {mask.shape}. Give one of shape {' or '.join(map(str, forms))}."
        )
    inside = reorder(
        np.nan_to_num(mask) != 0, forms[mask.shape], layout.outer + "S" + layout.solved
    )
    inside = inside.reshape(-1, *inside.shape[-len(shape) :])
    if (inside != inside[0]).any():
        raise ValueError(
            "The mask differs between channels or frames. Give one mask for them all, "
            "or run each on its own."
        )
    if not inside.any():
        raise ValueError("The mask is empty. Mark the pixels to restore, or leave the mask out.")
    return np.ascontiguousarray(np.broadcast_to(inside[0], shape))
