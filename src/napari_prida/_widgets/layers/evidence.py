"""The layers that show how a result came about: kernels, levels, and maps of the blur.

They lie within their source along every slider, or in the plane alone, so they stretch none.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Layer

from ..._model.boxes import box_shape
from ..._pipeline.excerpts import Piece
from ..._pipeline.image.axes import reorder
from ..._pipeline.views import level_kernels
from ..._result import Level
from ..._transforms import transform
from .appearance import KERNEL_LOOK, core_of, displayable
from .geometry import LayerGeometry, in_world, world_matrix
from .reading import identity, is_specimen, record_of
from .results import Presenter

KERNELS_PER_COLUMN = 4  # so each is drawn about a quarter as tall as the image
REPLACED = ("level", "level kernels", "kernel grid", "blur width", "unsupported", "uncertainty")


@dataclass(frozen=True, eq=False)
class Evidence:
    """Each method that adds several layers yields after each, so that the window stays alive."""

    presenter: Presenter
    piece: Piece

    def add_levels(self) -> Iterator[Layer]:
        presenter, job, piece = self.presenter, self.presenter.job, self.piece
        spatial, levels = job.dims(job.layout.spatial), self._levels()
        pyramid = len({level.image.shape for level in levels}) > 1  # or else the stages of a fit
        for number, level in [*enumerate(levels, 1)][0 if pyramid else -1 :]:
            corner = np.array([span.start for span in piece.window], float)
            corner[spatial] += [span.start for span in level.region]
            corner[job.dims("".join(level.position))] = list(level.position.values())
            zoom = np.ones(len(corner))
            zoom[spatial] = np.divide(box_shape(level.region), level.image.shape[: len(spatial)])
            colour = "S" if level.image.ndim > len(spatial) else ""
            image = self._with_all_dims(level.image, job.layout.spatial + colour)
            image = displayable(image, presenter.source) if colour else image
            look = self._geometry.placement(corner, zoom) | {"visible": False}
            record = {"level": number, "objective": level.objective}
            yield presenter.add(piece, "level", image, record, like_source=True, **look)
        if levels:
            strip = self._with_all_dims(level_kernels(levels), "YX")
            corner, zoom = self._beside_image(self._free_slot(), strip.shape, column=1)
            look = KERNEL_LOOK | {"visible": False} | self._geometry.placement(corner, zoom)
            yield presenter.add(piece, "level kernels", strip, {}, **look)

    def add_kernel(self) -> Iterator[Layer]:
        job, result, slot = self.presenter.job, self.piece.result, self._free_slot()
        whole = self._with_all_dims(result.kernel, result.kernel_axes)
        kernel = core_of(whole, job.excerpt.letters, box_shape(self.piece.window))
        corner, zoom = self._beside_image(slot, kernel.shape)
        look: dict[str, Any] = KERNEL_LOOK | {"contrast_limits": (0, kernel.max())}
        voxel = job.acquisition.with_settings(job.settings).lengths
        record = {"slot": slot, "axes": job.excerpt.letters, "voxel_size": voxel, "whole": whole}
        look |= self._geometry.placement(corner, zoom)
        yield self.presenter.add(self.piece, "kernel", kernel, record, **look)

    def add_variation(self) -> Iterator[Layer]:
        """Hidden, since they span the image."""
        if (variation := self.piece.variation) is None:
            return
        job = self.presenter.job
        unit = "µm" if job.acquisition.with_settings(job.settings).lengths else "pixels"
        look: dict[str, Any]
        for role, picture, look in (
            ("blur width", variation.fwhm, {"colormap": "viridis", "interpolation2d": "linear"}),
            ("kernel grid", variation.kernels, {"blending": "additive"}),
        ):
            picture = self._with_all_dims(picture, job.layout.solved)
            corner = [span.start for span in self.piece.window]
            place = self._geometry.placement(
                corner, np.divide(box_shape(self.piece.window), picture.shape)
            )
            look = KERNEL_LOOK | look | place | {"visible": False}
            layer = self.presenter.add(self.piece, role, picture, {"unit": unit}, **look)
            layer.name = record_of(layer)["name"] = layer.name + (
                f" ({unit})" if role == "blur width" else ""
            )
            yield layer

    def add_uncertainty(self) -> Iterator[Layer]:
        """Hidden, since it spans the image."""
        piece, result = self.piece, self.piece.result
        if result.uncertainty is not None:
            deviation = piece.within_box(result.uncertainty)
            look: dict[str, Any] = {
                "colormap": "magma",
                "visible": False,
                "rgb": self.presenter.source.rgb,
            }
            look |= self._geometry.placement([span.start for span in piece.box])
            look |= (
                {"contrast_limits": (0, float(np.nanmax(deviation)) or 1)} if not piece.lazy else {}
            )
            yield self.presenter.add(piece, "uncertainty", deviation, {}, **look)

    def add_marks(self) -> Iterator[Layer]:
        if self.piece.unsupported is not None:
            marks = self.piece.within_box(self.piece.unsupported).astype(np.uint8)
            look: dict[str, Any] = {"colormap": "red", "blending": "additive", "opacity": 0.6}
            look |= {"rgb": False, "contrast_limits": (0, 1)}
            look |= self._geometry.placement([span.start for span in self.piece.box])
            yield self.presenter.add(self.piece, "unsupported", marks, {}, **look)

    @property
    def _geometry(self) -> LayerGeometry:
        return LayerGeometry.of(self.presenter.source)

    def _levels(self) -> list[Level]:
        """The pyramid levels of the kernel that belongs to the frame in view."""
        job = self.presenter.job
        separate, point = job.layout.separate, job.excerpt.point
        viewed = dict(zip(separate, (point[dim] for dim in job.dims(separate)), strict=True))
        return [
            level for level in self.piece.result.levels if viewed.items() <= level.position.items()
        ]

    def _beside_image(
        self, slot: int, shape: tuple[int, ...], column: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The corner and zoom of a place to the right of the image."""
        job, window = self.presenter.job, self.piece.window
        plane = list(job.excerpt.plane)
        spacing = np.abs(self.presenter.source.scale[plane])
        pitch = max(job.excerpt.plane_shape * spacing) / KERNELS_PER_COLUMN
        pair, row = divmod(slot, KERNELS_PER_COLUMN)
        corner = np.array([span.start for span in window], float)
        corner[plane] = np.array([row, 2 * pair + column + 0.08]) * pitch / spacing
        corner[plane[1]] += self._right_edge(plane[1])
        zoom = np.ones(len(corner))
        zoom[plane] = 0.92 * pitch / max(np.take(shape, plane) * spacing)
        for dim in job.dims(job.layout.outer):
            if shape[dim] == 1:  # one kernel for all frames shows in all of them
                zoom[dim] = window[dim].stop
        for dim in set(job.dims(job.layout.spatial)) - set(plane):  # centred on the plane in view
            corner[dim] = np.clip(
                job.excerpt.point[dim] - shape[dim] // 2, 0, window[dim].stop - shape[dim]
            )
        return corner, zoom

    def _right_edge(self, dim: int) -> float:
        """Where the viewer's images end along one of the source's axes, in its pixels."""
        viewer, source = self.presenter.viewer, self.presenter.source
        to_pixels = np.linalg.inv(world_matrix(viewer, source))
        edges = [float(source.level_shapes[0][dim])]
        for layer in filter(is_specimen, viewer.layers):
            corner = in_world(viewer, layer, np.array([layer.level_shapes[0][: layer.ndim]]))
            edges.append(transform(to_pixels, corner[:, -source.ndim :])[0, dim])
        return max(edges)

    def _free_slot(self) -> int:
        """Channels lie on each other, so all kernels count."""
        taken = {record_of(layer).get("slot") for layer in self.presenter.viewer.layers}
        return next(slot for slot in itertools.count() if slot not in taken)

    def _with_all_dims(self, array: np.ndarray, axes: str) -> np.ndarray:
        return reorder(
            array, axes, self.presenter.job.excerpt.letters + ("S" if "S" in axes else "")
        )


def remove_earlier(presenter: Presenter) -> Iterator[None]:
    """Sharp images and kernels stay, and so does what the user has renamed."""
    for layer in presenter.earlier(*REPLACED):
        if layer.name == record_of(layer)["name"]:
            presenter.viewer.layers.remove(layer)
            yield None


def add_labels(presenter: Presenter) -> Iterator[Layer]:
    """One layer names all the kernels that stand beside the image."""
    viewer, source = presenter.viewer, presenter.source
    for layer in [layer for layer in viewer.layers if record_of(layer).get("role") == "labels"]:
        viewer.layers.remove(layer)
    kernels = [
        layer
        for layer in viewer.layers
        if "slot" in record_of(layer) and layer.units[-2:] == source.units[-2:]
    ]
    if kernels and presenter.job.excerpt.plane == (source.ndim - 2, source.ndim - 1):
        yield viewer.add_points(
            [layer.extent.world[0, -2:] for layer in kernels],
            name="PSF labels",
            size=0,
            units=source.units[-2:],
            axis_labels=source.axis_labels[-2:],
            text={"string": [layer.name for layer in kernels], "size": 8, "anchor": "lower_left"},
            metadata={"prida": {"role": "labels", "source": identity(source)}},
        )
