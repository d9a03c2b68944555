"""Boxes: a slice with both ends for each axis."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

Box: TypeAlias = tuple[slice, ...]


def whole_box(shape: Sequence[int]) -> Box:
    return tuple(slice(0, size) for size in shape)


def box_at(corner: Sequence[int], shape: Sequence[int]) -> Box:
    return tuple(slice(at, at + size) for at, size in zip(corner, shape, strict=True))


def box_shape(box: Box) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in box)


def corner_of(box: Box) -> list[int]:
    return [span.start for span in box]


def inside(outer: Box, inner: Box) -> Box:
    """`inner`, given relative to `outer`, in `outer`'s own coordinates."""
    corner = [a.start + b.start for a, b in zip(outer, inner, strict=True)]
    return box_at(corner, box_shape(inner))


def relative(box: Box, outer: Box) -> Box:
    """`box`, counted from the corner of `outer`."""
    return box_at([a.start - b.start for a, b in zip(box, outer, strict=True)], box_shape(box))


def grow(box: Box, margin: int | Sequence[int], shape: Sequence[int]) -> Box:
    """The box with a margin for all axes or for each, as far as an image of `shape` reaches."""
    spans = zip(box, np.broadcast_to(margin, len(box)).tolist(), shape, strict=True)
    return tuple(slice(max(0, span.start - by), min(n, span.stop + by)) for span, by, n in spans)
