"""Choosing the part of a large image that says most about its blur."""

import math

import numpy as np
from scipy import ndimage

from .averaging import block_mean
from .problem import Box, Plane

MOST_BLOCKS = 1_500_000  # in which structure is measured
AVOIDED = 0.2  # what structure counts for, in a box that is avoided


def patch_shape(shape: tuple[int, ...], pixels: int) -> tuple[int, ...]:
    """The most compact shape of about `pixels` that fits in `shape`."""
    sides = list(shape)
    for done, axis in enumerate(np.argsort(shape, kind="stable")):
        sides[axis] = min(shape[axis], round(pixels ** (1 / (len(shape) - done))))
        pixels //= sides[axis]
    return tuple(sides)


def informative_patch(plane: Plane, pixels: int) -> Box:
    """The compact box of about so many `pixels` with the most structure."""
    if math.prod(plane.shape) <= 1.15 * pixels:
        return tuple(slice(0, size) for size in plane.shape)
    return richest_box(plane, patch_shape(plane.shape, pixels))


def richest_box(plane: Plane, largest: tuple[int, ...], avoid: Box | None = None) -> Box:
    """A few bright specks don't outweigh many edges. Structure in `avoid` counts for little."""
    shape = tuple(map(min, largest, plane.shape))
    least = math.ceil((plane.pixels.size / MOST_BLOCKS) ** (1 / len(shape)))
    block = tuple(min(max(least, side // 64), side) for side in shape)
    small = block_mean(plane.pixels, block)
    known = np.ones(small.shape, bool) if plane.known.all() else block_mean(plane.known, block) == 1
    strength = ndimage.gaussian_gradient_magnitude(small, 1.0) * ndimage.minimum_filter(known, 3)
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
    corner = np.minimum(corner, np.subtract(plane.shape, shape))
    return tuple(slice(at, at + side) for at, side in zip(corner.tolist(), shape, strict=True))


def box_shape(box: Box) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in box)


def inside(outer: Box, inner: Box) -> Box:
    """`inner`, given relative to `outer`, in `outer`'s own coordinates."""
    return tuple(
        slice(a.start + b.start, a.start + b.stop) for a, b in zip(outer, inner, strict=True)
    )


def relative(box: Box, outer: Box) -> Box:
    """`box`, counted from the corner of `outer`."""
    return tuple(
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(box, outer, strict=True)
    )
