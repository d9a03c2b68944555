"""The controls that choose the PSF, the dark image and the flat image."""

from napari import Viewer
from napari.layers import Image

from ..._files.companions import Companion
from ..layers.companions import companion_in
from ..layers.reading import channels_with, is_kernel, linked, record_of
from .controls import LayerChoice


class CompanionRows:
    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        tooltip = "A measured PSF, a raw recording of beads, or an earlier result's PSF."
        self.psf = LayerChoice(
            viewer, is_kernel, none="none: estimate it", label="PSF", tooltip=tooltip
        )
        self.dark, self.flat = (
            LayerChoice(viewer, is_kernel, none="none", label=label, tooltip=tooltip)
            for label, tooltip in (
                ("Dark image", "What the camera records with no light."),
                ("Flat image", "What the camera records of an evenly glowing slide."),
            )
        )
        self._choices = {"psf": self.psf, "dark": self.dark, "flat": self.flat}

    @property
    def layers(self) -> list[Image]:
        return [choice.value for choice in self._choices.values() if choice.value is not None]

    @property
    def show_the_chromatic_shift(self) -> bool:
        if (psf := self.psf.value) is None:
            return False
        moves = record_of(psf).get("chromatic", ())
        return any(moves[1:]) or len(channels_with(self._viewer, psf)) > 1

    def psf_layer(self, varying: bool) -> Image | None:
        """A PSF that varies needs the beads that it was measured from."""
        psf = self.psf.value
        return (psf and varying and linked(self._viewer, psf, "beads")) or psf

    def read(self, varying: bool) -> dict[str, Companion]:
        layers = {name: choice.value for name, choice in self._choices.items()}
        return {
            name: companion_in(self._viewer, layer, frames=name != "psf")
            for name, layer in (layers | {"psf": self.psf_layer(varying)}).items()
            if layer is not None
        }

    def write(self, layers: dict[str, Image]) -> None:
        for name, choice in self._choices.items():
            choice.value = layers.get(name)
