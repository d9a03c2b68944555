"""Taking points between a layer's pixels and the world, by homogeneous matrices."""

import numpy as np
from numpy.typing import ArrayLike


def transform(matrix: np.ndarray, points: ArrayLike) -> np.ndarray:
    return np.asarray(points) @ matrix[:-1, :-1].T + matrix[:-1, -1]


def to_world(matrix: np.ndarray, pixels: np.ndarray, point: ArrayLike) -> np.ndarray:
    """The pixels span the world's last axes. Along its others, they lie at `point`."""
    world = np.tile(np.asarray(point, float), (len(pixels), 1))
    world[:, 1 - len(matrix) :] = transform(matrix, pixels)
    return world
