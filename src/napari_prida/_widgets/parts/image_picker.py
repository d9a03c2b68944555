"""The controls that say which pixels to restore."""

from dataclasses import replace
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, LineEdit
from napari import Viewer
from napari.layers import Image, Shapes

from ..._files.records import Request
from ..._pipeline.excerpts import Excerpt
from ..._psf.acquisition import Acquisition
from ..._settings import help_for
from ..layers.metadata import acquisition_of, facts_of
from ..layers.reading import excerpt_of, is_specimen
from .controls import LayerChoice, group

PLANE, PLANES, VOLUME = "the plane in view", "every plane", "the volume"


class ImagePicker:
    def __init__(self, viewer: Viewer) -> None:
        self._viewer, self._guess = viewer, ""
        self.image = LayerChoice(
            viewer,
            is_specimen,
            label="Image",
            tooltip="The blurred layer. It follows the one you select in the layer list.",
        )
        self.regions = LayerChoice(
            viewer,
            lambda layer: isinstance(layer, Shapes),
            none="whole image",
            label="Regions",
            tooltip="Work inside the selected shapes of this layer, or all of them if none is "
            "selected. Each gets its own kernel, and extends through a stack.",
        )
        self.scope = ComboBox(
            label="Restore",
            choices=(PLANE, PLANES, VOLUME),
            tooltip="The volume is restored in 3-D. It and 'every plane' take in all channels "
            "and time points.",
        )
        self.axes = LineEdit(
            label="Axes",
            tooltip="A letter for each of the layer's dimensions: T for time, C for channel, Z, "
            "Y and X. A '-' stays at its slider's position. Correct it if it is wrong.",
        )
        self.per_frame = CheckBox(text="A kernel for each frame", tooltip=help_for("per_frame"))
        self.stack_rows = group([self.scope, self.axes, self.per_frame], visible=False)
        self._read: tuple | None = None
        self.scope.changed.connect(self._show_rows)

    @property
    def letters(self) -> str:
        return self.axes.value.replace(" ", "").replace(",", "").upper()

    @property
    def corrected_axes(self) -> str | None:
        """The axes as the command takes them, if the user has changed our reading."""
        layer = self.image.value
        if layer is None or self.letters == self._guess or "-" in self.letters:
            return None
        return self.letters + "S" * layer.rgb

    @property
    def planes(self) -> bool:
        return "Z" in self.letters and self.scope.value != VOLUME

    def refresh(self) -> None:
        """Read the layer's axes. A correction stays until the layer or its labels change."""
        layer = self.image.value
        self._guess = "" if layer is None else facts_of(layer).letters
        if self._read != (read := (layer and layer.unique_id, self._guess)):
            self._read, self.axes.value = read, self._guess
        self._show_rows()

    def follow(self, request: Request) -> None:
        layer, axes = self.image.value, (request.axes or "").upper().replace("S", "")
        if layer is not None and len(axes) == layer.ndim:
            self.axes.value = axes
        self.per_frame.value = request.settings.per_frame
        if not request.settings.planes and "Z" in self.letters:
            self.scope.value = VOLUME
        elif request.settings.per_frame or self.scope.value == VOLUME:
            self.scope.value = PLANES

    def excerpt(self) -> Excerpt:
        layer, letters = self.image.value, self.letters
        if layer is None:
            raise ValueError("There is no image layer. Open an image, or a sample, first.")
        named = letters.replace("-", "")
        if (
            len(letters) != layer.ndim
            or len(set(named)) < len(named)
            or not set("YX") <= set(named) <= set("TCZYX")
        ):
            raise ValueError(
                f"Axes is '{self.axes.value}', but the layer has {layer.ndim} dimensions. Give "
                f"each a letter of its own, from T, C, Z, Y and X: '{self._guess}', for example."
            )
        if layer.ndim > 2 and self.scope.value == VOLUME and "Z" not in letters:
            raise ValueError(f"The axes {letters} have no Z. Correct them, or restore every plane.")
        return excerpt_of(self._viewer, layer, letters, whole=self.scope.value != PLANE)

    def channel(self, excerpt: Excerpt) -> int | None:
        """The channel in view, if the excerpt holds that one alone."""
        dim = self.letters.find("C")
        return excerpt.point[dim] if dim >= 0 and excerpt.letters[dim] == "-" else None

    def acquisition(self, excerpt: Excerpt | None = None) -> Acquisition:
        layer: Image = self.image.value
        if layer is None:
            return Acquisition()
        known = facts_of(layer).acquisition
        if excerpt is None:
            return acquisition_of(layer, known, self._guess, self._guess)
        if (channel := self.channel(excerpt)) is not None:
            known = replace(known, wavelengths=known.wavelengths[channel : channel + 1])
        return acquisition_of(layer, known, self.letters, excerpt.letters)

    def _show_rows(self, _: Any = None) -> None:
        self.stack_rows.visible = len(self._guess) > 2
        self.per_frame.visible = self.scope.value != PLANE
