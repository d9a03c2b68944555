"""Choosing the part of a large image that says most about its blur."""

import math

import numpy as np
from scipy import ndimage

from .averaging import block_mean
from .boxes import Box, box_at, whole_box
from .image import MaskedImage

MOST_BLOCKS = 400_000  # in which structure is measured
AVOIDED = 0.2  # what structure counts for, in a box that is avoided


def patch_shape(shape: tuple[int, ...], pixels: int) -> tuple[int, ...]:
    """The most compact shape of about `pixels` that fits in `shape`."""
    sides = list(shape)
    for done, axis in enumerate(np.argsort(shape, kind="stable")):
        sides[axis] = min(shape[axis], round(pixels ** (1 / (len(shape) - done))))
        pixels //= sides[axis]
    return tuple(sides)


def informative_patch(image: MaskedImage, pixels: int) -> Box:
    """The compact box of about so many `pixels` with the most structure."""
    if math.prod(image.shape) <= 1.15 * pixels:
        return whole_box(image.shape)
    return richest_box(image, patch_shape(image.shape, pixels))


def richest_box(image: MaskedImage, largest: tuple[int, ...], avoid: Box | None = None) -> Box:
    """A few bright specks don't outweigh many edges. Structure in `avoid` counts for little."""
    shape = tuple(map(min, largest, image.shape))
    least = math.ceil((image.pixels.size / MOST_BLOCKS) ** (1 / len(shape)))
    block = tuple(min(max(least, side // 64), side) for side in shape)
    small = block_mean(image.pixels, block)
    strength = ndimage.gaussian_gradient_magnitude(small, 1.0)
    if not image.known.all():  # a few hot pixels must not move the box
        known = ndimage.grey_closing(block_mean(image.known, block) == 1, 3, axes=(-2, -1))
        strength *= ndimage.minimum_filter(known, 3)
    if avoid:
        strength[
            tuple(slice(s.start // b, s.stop // b) for s, b in zip(avoid, block, strict=True))
        ] *= AVOIDED
    window = np.array(shape) // block
    total = ndimage.uniform_filter(strength.astype(float), window, mode="constant")
    corners = total[
        tuple(slice(w // 2, n - (w - 1) // 2) for w, n in zip(window, total.shape, strict=True))
    ]
    corner = np.array(np.unravel_index(corners.argmax(), corners.shape)) * block
    corner = np.minimum(corner, np.subtract(image.shape, shape))
    return box_at(corner.tolist(), shape)
