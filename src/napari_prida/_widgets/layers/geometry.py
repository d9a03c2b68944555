"""Where a layer's pixels lie in the viewer's world."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pint
from napari import Viewer
from napari.layers import Layer
from numpy.typing import ArrayLike

from ..._transforms import to_world


@dataclass(frozen=True, eq=False)
class LayerGeometry:
    """A copy of a layer's transforms, to place other layers relative to its pixels."""

    scale: np.ndarray
    rotate: np.ndarray
    shear: np.ndarray
    affine: np.ndarray
    units: tuple
    axis_labels: tuple[str, ...]
    physical: np.ndarray  # homogeneous: from pixels to the space that `affine` acts on

    @classmethod
    def of(cls, layer: Layer) -> "LayerGeometry":
        affine = np.array(layer.affine.affine_matrix)
        return cls(
            np.array(layer.scale),
            np.array(layer.rotate),
            np.array(layer.shear),
            affine,
            tuple(layer.units),
            tuple(layer.axis_labels),
            np.linalg.solve(affine, _own_matrix(layer)),
        )

    def placement(self, corner: ArrayLike, zoom: ArrayLike = 1.0) -> dict[str, Any]:
        """Keywords for a layer whose pixels are `zoom` of ours wide, starting at pixel `corner`."""
        first_centre = np.asarray(corner) + (np.asarray(zoom) - 1) / 2
        return {
            "scale": self.scale * np.asarray(zoom),
            "translate": (self.physical @ [*first_centre, 1])[:-1],
            "rotate": self.rotate,
            "shear": self.shear,
            "affine": self.affine,
            "units": self.units,
            "axis_labels": self.axis_labels,
        }

    @property
    def _shear_matrix(self) -> np.ndarray:
        if self.shear.ndim == 2:
            return self.shear
        shear = np.eye(len(self.scale))
        shear[np.triu_indices(len(shear), 1)] = self.shear
        return shear

    def in_plane(self) -> "LayerGeometry":
        """The geometry of the last two axes. Such a layer shows in every slice, with no slider."""
        return LayerGeometry(
            self.scale[-2:],
            self.rotate[-2:, -2:],
            self._shear_matrix[-2:, -2:],
            self.affine[-3:, -3:],
            self.units[-2:],
            self.axis_labels[-2:],
            self.physical[-3:, -3:],
        )


def world_matrix(viewer: Viewer, layer: Layer) -> np.ndarray:
    """The homogeneous matrix from a layer's pixels to the world as it is drawn, in its units."""
    shown = viewer.layers.units  # None when the layers' units clash, and napari ignores them
    factors = np.ones(layer.ndim + 1)
    if shown is not None:
        pairs = zip(layer.units, shown[-layer.ndim :], strict=True)
        quantity = pint.get_application_registry().Quantity
        factors[:-1] = [quantity(1.0, own).m_as(world) for own, world in pairs]
    matrix, first = factors[:, None] * _own_matrix(layer), viewer.dims.ndim - layer.ndim
    if not np.allclose(layer.affine.affine_matrix, np.eye(len(matrix))):
        # napari draws each slice without the offset that a shear would give it.
        drawn = np.isin(np.arange(layer.ndim) + first, viewer.dims.displayed)
        matrix[:-1, :-1] *= drawn[:, None] == drawn
    return matrix


def in_world(viewer: Viewer, layer: Layer, points: np.ndarray) -> np.ndarray:
    """A layer's points in the world. Along axes that it lacks, they lie where the sliders are."""
    return to_world(world_matrix(viewer, layer), points, viewer.dims.point)


def _own_matrix(layer: Layer) -> np.ndarray:
    """The matrix from a layer's pixels to the world, in the layer's own units."""
    origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
    matrix = np.eye(layer.ndim + 1)
    matrix[:-1, :-1] = np.transpose([layer.data_to_world(e) - origin for e in np.eye(layer.ndim)])
    matrix[:-1, -1] = origin
    return matrix


def symbol(unit: Any) -> str:
    """Versions of pint differ in which µ they print, and a CSV's headers must not."""
    return f"{unit:~P}".replace("\N{GREEK SMALL LETTER MU}", "µ")
