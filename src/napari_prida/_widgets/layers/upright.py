"""Showing a skewed stack upright, through its layer's affine."""

import warnings
from collections.abc import Sequence

import numpy as np
from napari.layers import Image

from ..._model.geometry import Skew

SHOWN = "skew"  # in a layer's metadata: the angle and the direction that its affine undoes


def upright_affine(skew: Skew, letters: str, scale: Sequence, translate: Sequence) -> np.ndarray:
    """The first slice stays in place."""
    # napari says so of every slice. Each is drawn rightly, only without its sideways offset.
    warnings.filterwarnings("ignore", "Non-orthogonal slicing")
    matrix, z = np.eye(len(letters) + 1), letters.index("Z")
    matrix[z, z] = skew.upright_voxel[0] / skew.voxel[0]
    if scale[z] == scale[letters.index("X")] == 1:  # the voxel was typed, and the layer lacks it
        matrix[z, z] = 1
    for letter, slide in zip("YX", skew.slide, strict=True):
        matrix[letters.index(letter), z] = -slide * scale[letters.index(letter)] / scale[z]
    matrix[:-1, -1] = (np.eye(len(matrix)) - matrix)[:-1, z] * translate[z]
    return matrix


def show_upright(layer: Image, letters: str, skew: Skew) -> None:
    """A layer that the user has placed by an affine of their own is left so."""
    if SHOWN in layer.metadata or np.allclose(layer.affine.affine_matrix, np.eye(layer.ndim + 1)):
        layer.affine = upright_affine(skew, letters, layer.scale, layer.translate)
        layer.metadata[SHOWN] = skew.angle, skew.direction
