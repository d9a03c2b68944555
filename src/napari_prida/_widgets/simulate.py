"""The Simulate blur widget."""

from dataclasses import asdict
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, FloatSpinBox, SpinBox
from napari import Viewer
from napari.layers import Image

from .._pipeline.image.axes import reorder
from .._progress import Run
from .._simulation import BLURS, VARIATIONS, Simulation
from .layers.appearance import KERNEL_LOOK, add_like, displayable
from .layers.geometry import LayerGeometry
from .layers.metadata import facts_of
from .layers.reading import excerpt_of, identity, is_kernel, is_specimen, psf_in, record_of
from .parts.controls import LayerChoice, group
from .parts.panel import Panel

LAYER = "a kernel layer"


class SimulateWidget(Panel):
    page = "checking.md"

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "Simulate")
        usual = Simulation()
        self.image = LayerChoice(
            self._viewer, is_specimen, label="Sharp image", tooltip="It becomes the ground truth."
        )
        self.blur = ComboBox(label="Blur", choices=(*BLURS, LAYER), value=usual.blur)
        self.kernel = LayerChoice(self._viewer, is_kernel, label="Kernel")
        self.size = FloatSpinBox(
            label="Size (px)",
            value=usual.size,
            min=1,
            max=101,
            step=1,
            tooltip="The full width at half maximum, or the room that a motion has.",
        )
        self.depth = FloatSpinBox(
            label="Depth (slices)",
            max=51,
            step=1,
            tooltip="The width of a Gaussian blur along Z. With 0, each slice is blurred alone.",
        )
        self.variation = ComboBox(
            label="Varies by", choices=VARIATIONS, tooltip="The true kernel is that of the centre."
        )
        self.photons = SpinBox(
            label="Photons",
            value=int(usual.photons),
            max=10**7,
            tooltip="Collected by the brightest pixel. Fewer give more shot noise; 0 gives none.",
        )
        self.read_noise = FloatSpinBox(
            label="Read noise (e⁻)",
            value=usual.read_noise,
            step=1,
            tooltip="The camera's own noise.",
        )
        self.seed = SpinBox(label="Seed", tooltip="The same seed gives the same noise and motion.")
        blur = self.blur, self.kernel, self.size, self.depth, self.variation
        noise = self.photons, self.read_noise, self.seed
        self._lay_out([group([self.image, *blur, *noise])])
        self.blur.changed.connect(self._update_controls)
        self.image.changed.connect(self._update_controls)
        self._listen(self._viewer.layers.selection.events.active, self._follow_selection)
        self._follow_selection()
        self._update_controls()

    def _prepare(self) -> tuple[Run[Any], list[Any]]:
        if (layer := self.image.value) is None:
            raise ValueError("There is no image layer. Open a sharp image first.")
        if self.blur.value == LAYER and self.kernel.value is layer:
            raise ValueError("The image is also chosen as the kernel. Pick another layer.")
        excerpt = excerpt_of(self._viewer, layer, facts_of(layer).letters, whole=True)
        simulation = Simulation(
            self.blur.value,
            self.size.value,
            self.depth.value if "Z" in excerpt.axes else 0,
            self.photons.value,
            self.read_noise.value,
            self.seed.value,
            self.variation.value,
        )
        psf = psf_in(self.kernel.value, None)[0] if self.blur.value == LAYER else None

        def run() -> Run[tuple]:
            box = excerpt.box(excerpt.whole_plane)
            both = yield from simulation.run(excerpt.read(box), excerpt.axes, psf)
            every = excerpt.letters + ("S" if layer.rgb else "")
            return layer, simulation, box, *(reorder(array, excerpt.axes, every) for array in both)

        return run(), [layer]

    def _show(self, result: tuple) -> None:
        sharp, simulation, box, blurred, kernel = result
        geometry, corner = LayerGeometry.of(sharp), np.array([span.start for span in box], float)
        true_kernel = self._add_kernel(sharp, kernel[..., 0] if sharp.rgb else kernel)
        record = {"role": "simulated", "settings": asdict(simulation)}
        record |= {"truth": identity(sharp), "true_kernel": identity(true_kernel)}
        add_like(
            self._viewer,
            sharp,
            displayable(blurred, sharp),
            name=f"{sharp.name} blurred",
            metadata={**sharp.metadata, "prida": record},
            **geometry.placement(corner),
        )
        self.status.say("Added the blurred image and its true kernel. Next: Deblur, then Compare.")

    def _add_kernel(self, sharp: Image, kernel: np.ndarray) -> Image:
        """Add the kernel to the left of the image, and below its earlier ones."""
        letters, shape = facts_of(sharp).letters, np.array(sharp.level_shapes[0][: sharp.ndim])
        y, x = (dim for dim, letter in enumerate(letters) if letter in "YX")
        pitch, earlier = (
            max(shape[y], shape[x]) / 4,
            [record_of(layer) for layer in self._viewer.layers],
        )
        corner = (shape - 1) // 2 - np.array(kernel.shape) // 2 + 0.0
        zoom = np.where(np.equal(kernel.shape, 1), shape, 1.0)  # one kernel shows in every frame
        corner[np.equal(kernel.shape, 1)] = 0
        zoom[[y, x]] = 0.92 * pitch / max(kernel.shape[y], kernel.shape[x])
        corner[[y, x]] = (
            pitch * sum(layer.get("beside") == identity(sharp) for layer in earlier),
            -pitch,
        )
        record = {"role": "true kernel", "axes": letters, "beside": identity(sharp)}
        return self._viewer.add_image(
            kernel,
            name=f"{sharp.name} true kernel",
            metadata={"prida": record},
            contrast_limits=(0, kernel.max()),
            **KERNEL_LOOK | LayerGeometry.of(sharp).placement(corner, zoom),
        )

    def _update_controls(self, _: Any = None) -> None:
        super()._update_controls()
        modelled, layer = self.blur.value != LAYER, self.image.value
        self.kernel.visible, self.size.visible = not modelled, modelled
        self.depth.visible = modelled and layer is not None and "Z" in facts_of(layer).letters

    def _follow_selection(self, _: Any = None) -> None:
        active = self._viewer.layers.selection.active
        if is_specimen(active) and record_of(active).get("role") != "simulated":
            self.image.reset_choices()
            self.image.value = active
