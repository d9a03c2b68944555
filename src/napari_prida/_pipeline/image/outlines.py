"""From a drawn outline to a mask."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from skimage.measure import grid_points_in_poly

from ..._model.boxes import Box, box_shape, relative
from .regions import bounding_box

ELLIPSE_POINTS = 360


@dataclass(frozen=True, eq=False)
class Outline:
    """A polygon with (row, column) vertices, or the ellipse within four such corners."""

    name: str
    vertices: np.ndarray
    is_ellipse: bool = False

    def rasterise(self, shape: tuple[int, ...]) -> tuple[Box, np.ndarray]:
        """The tight box of the pixels whose centres lie inside, and their mask within it."""
        polygon = np.round(self._polygon(), 4)  # transforms leave edges a hair off whole pixels
        low = np.maximum(np.ceil(polygon.min(axis=0)), 0).astype(int)
        high = np.minimum(np.floor(polygon.max(axis=0)) + 1, shape).astype(int)
        if np.linalg.matrix_rank(polygon - polygon[0], tol=0.5) < 2:
            raise ValueError(f"{self.name} is empty: it encloses no pixels. Draw a larger shape.")
        outside = ValueError(f"{self.name} lies outside the image. Move it onto the image.")
        if (high <= low).any():
            raise outside
        mask = grid_points_in_poly(tuple(high - low), polygon - low)
        if not mask.any():
            raise outside
        tight = bounding_box(mask)
        starts = low + [span.start for span in tight]
        spans = zip(starts.tolist(), box_shape(tight), strict=True)
        return tuple(slice(start, start + size) for start, size in spans), mask[tight]

    def _polygon(self) -> np.ndarray:
        if not self.is_ellipse:
            return self.vertices
        first, second, _, last = self.vertices
        angle = np.linspace(0, 2 * np.pi, ELLIPSE_POINTS, endpoint=False)[:, None]
        arc = np.cos(angle) * (second - first) + np.sin(angle) * (last - first)
        return self.vertices.mean(axis=0) + arc / 2


def union(outlines: Sequence[Outline], shape: tuple[int, ...]) -> tuple[Box, np.ndarray]:
    """The box around them all, and the mask of their insides within it."""
    boxes, masks = zip(*(outline.rasterise(shape) for outline in outlines), strict=True)
    whole = tuple(
        slice(min(span.start for span in spans), max(span.stop for span in spans))
        for spans in zip(*boxes, strict=True)
    )
    inside = np.zeros(box_shape(whole), bool)
    for box, mask in zip(boxes, masks, strict=True):
        inside[relative(box, whole)] |= mask
    return whole, inside
