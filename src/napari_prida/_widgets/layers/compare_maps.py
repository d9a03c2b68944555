"""The layers that the Compare widget adds: maps, residuals and the curtain."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from magicgui.widgets import FloatSlider
from napari import Viewer
from napari.layers import Image
from napari.utils import Colormap

from ..._metrics.review import Picture
from ..parts.controls import between
from .appearance import add_like, displayable
from .geometry import LayerGeometry
from .metadata import facts_of
from .reading import record_of

ROLES = ("difference", "SSIM", "residual", "curtain")
SIGNED = Colormap(["#2166ac", "white", "#b2182b"], name="blue-white-red")


class Evidence:
    """Each comparison's layers replace the last one's, unless the user has renamed them."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        self._curtain: tuple[Image, np.ndarray, int] | None = None
        self.slider = FloatSlider(value=0.5, min=0, max=1, step=0.002, readout=False)
        self.slider.tooltip = (
            "Moves the curtain: the source is on its left, the result on its right."
        )
        self.row = between("after", self.slider, "before")
        self.slider.changed.connect(self._draw_curtain)

    def show(self, pictures: Sequence[Picture], grids: dict[str, Image]) -> None:
        layers, selected = self._viewer.layers, list(self._viewer.layers.selection)
        for layer in list(layers):
            if record_of(layer).get("role") in ROLES and record_of(layer)["name"] == layer.name:
                layers.remove(layer)
        for picture in pictures:
            grid = grids[picture.grid]
            keywords = LayerGeometry.of(grid).placement([span.start for span in picture.box])
            keywords["name"] = f"{picture.of} {picture.role}"
            keywords["metadata"] = {"prida": {"role": picture.role}}
            if picture.role == "curtain":
                sides = displayable(picture.pixels, grid)
                layer = add_like(self._viewer, grid, sides[1].copy(), **keywords)
                self._curtain = layer, sides, facts_of(grid).letters.index("X")
            else:
                keywords |= _look(picture)
                layer = self._viewer.add_image(picture.pixels, rgb=False, visible=False, **keywords)
            record_of(layer)["name"] = layer.name
        layers.selection = [layer for layer in selected if layer in layers]
        self.row.visible = any(picture.role == "curtain" for picture in pictures)
        self._draw_curtain()

    def forget(self, event: Any) -> None:
        if self._curtain is not None and self._curtain[0] is event.value:
            self._curtain, self.row.visible = None, False

    def _draw_curtain(self) -> None:
        if self._curtain is None:
            return
        layer, sides, axis = self._curtain
        shown, before, after = (np.moveaxis(array, axis, 0) for array in (layer.data, *sides))
        cut = round(self.slider.value * len(shown))
        shown[:cut], shown[cut:] = before[:cut], after[cut:]
        if 0 < cut < len(shown):
            shown[cut] = layer.contrast_limits[1]
        layer.visible = True
        layer.refresh()


def _look(picture: Picture) -> dict[str, Any]:
    if picture.role == "SSIM":
        return {"colormap": "viridis", "contrast_limits": (0, 1)}
    limit = float(np.nanquantile(np.abs(picture.pixels), 0.998)) or 1.0
    return {"colormap": SIGNED, "contrast_limits": (-limit, limit)}
