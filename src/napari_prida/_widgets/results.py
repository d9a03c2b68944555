"""Showing restored pieces as layers."""

import itertools
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image
from skimage.transform import resize

from .._pipeline.excerpts import Job, Piece
from .._pipeline.regions import box_shape
from .geometry import Geometry

KERNELS_PER_COLUMN = 4  # so each is drawn about a quarter as tall as the image
KERNEL_LOOK = {"colormap": "inferno", "interpolation2d": "nearest", "rgb": False}


def record_of(layer: Any) -> dict[str, Any]:
    return layer.metadata.get("prida", {})


def _chosen(piece: Piece) -> dict[str, Any]:
    names = ("blur", "width", "noise", "regularization", "kernel_size", "device", "warnings")
    return {name: getattr(piece.result, name) for name in names}


@dataclass(frozen=True, eq=False)
class Presenter:
    """Adds the layers of one run.

    Sharp images and kernels of earlier runs stay. Their pyramids make way for the new one,
    unless the user has renamed them.
    """

    viewer: Viewer
    source: Image
    job: Job

    def show(self, pieces: list[Piece], with_levels: bool) -> list[Image]:
        """Add the layers, and return the sharp ones."""
        layers = self.viewer.layers
        selected, point = list(layers.selection), self.viewer.dims.point
        for layer in self._earlier("level", "level kernels"):
            if layer.name == record_of(layer)["name"]:
                layers.remove(layer)
        for piece in pieces if with_levels else []:
            self._add_levels(piece)
        sharp = []
        for piece in pieces:
            slot = self._free_slot()
            if with_levels and piece.result.levels:
                self._add_level_kernels(piece, slot)
            self._add_kernel(piece, slot)
            sharp.append(self._add_sharp(piece))
        # Pressing Run again should work on the same layer and plane, not on the result.
        layers.selection = [layer for layer in selected if layer in layers] or [self.source]
        kept = min(len(point), self.viewer.dims.ndim)
        self.viewer.dims.set_point(range(-kept, 0), point[-kept:])
        return sharp

    def update(self, layers: list[Image], pieces: list[Piece]) -> None:
        """Put a new restoration into the sharp layers that `show` returned."""
        for layer, piece in zip(layers, pieces, strict=True):
            layer.data = self._displayable(piece.image)
            record_of(layer).update(_chosen(piece), settings=asdict(self.job.settings))

    def _add_sharp(self, piece: Piece) -> Image:
        place = Geometry.of(self.source).placement([span.start for span in piece.box])
        return self._add_like_source(piece, "sharp", "sharp", piece.image, _chosen(piece), **place)

    def _add_levels(self, piece: Piece) -> None:
        for number, level in enumerate(piece.result.levels, 1):
            corner = np.array([span.start for span in piece.window], float)
            corner[self._spatial] += [span.start for span in level.region]
            zoom = np.ones(len(corner))
            zoom[self._spatial] = np.divide(
                box_shape(level.region), level.image.shape[: len(self._spatial)]
            )
            place = Geometry.of(self.source).placement(corner, zoom)
            record = {"level": number, "objective": level.objective}
            image = self._with_all_dims(level.image)
            self._add_like_source(
                piece, "level", f"level {number}", image, record, visible=False, **place
            )

    def _add_kernel(self, piece: Piece, slot: int) -> None:
        kernel = self._with_all_dims(piece.result.kernel)
        place = Geometry.of(self.source).placement(*self._beside_image(piece, slot, kernel.shape))
        look = KERNEL_LOOK | {"contrast_limits": (0, kernel.max())}
        self._add(piece, "kernel", "kernel", kernel, {"slot": slot}, **place, **look)

    def _add_level_kernels(self, piece: Piece, slot: int) -> None:
        shape = piece.result.levels[-1].kernel.shape
        kernels = [resize(level.kernel, shape, order=0) for level in piece.result.levels]
        stack = np.stack([self._with_all_dims(kernel / kernel.sum()) for kernel in kernels])
        corner, zoom = self._beside_image(piece, slot, stack.shape[1:], column=1)
        world = self.viewer.layers.units or ()
        unit = world[-stack.ndim] if len(world) >= stack.ndim else self.source.units[-1]
        geometry = Geometry.of(self.source).with_leading_axis("level", unit)
        place = geometry.placement([0, *corner], [1, *zoom])
        look = KERNEL_LOOK | {"contrast_limits": (0, stack.max())}
        self._add(piece, "level kernels", "level kernels", stack, {}, **place, **look)

    def _beside_image(
        self, piece: Piece, slot: int, shape: tuple[int, ...], column: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The corner and zoom of a place to the right of the image."""
        plane = list(self.job.excerpt.plane)
        spacing = np.abs(self.source.scale[plane])
        pitch = max(self.job.excerpt.plane_shape * spacing) / KERNELS_PER_COLUMN
        pair, row = divmod(slot, KERNELS_PER_COLUMN)
        corner = np.array([span.start for span in piece.window], float)
        corner[plane] = np.array([row, 2 * pair + column + 0.08]) * pitch / spacing
        corner[plane[1]] += self.job.excerpt.plane_shape[1]
        zoom = np.ones(len(corner))
        zoom[plane] = 0.92 * pitch / max(np.take(shape, plane) * spacing)
        return corner, zoom

    def _free_slot(self) -> int:
        taken = {record_of(layer)["slot"] for layer in self._earlier("kernel")}
        return next(slot for slot in itertools.count() if slot not in taken)

    def _earlier(self, *roles: str) -> list[Image]:
        return [
            layer
            for layer in self.viewer.layers
            if record_of(layer).get("role") in roles
            and record_of(layer).get("source") == str(self.source.unique_id)
        ]

    @property
    def _spatial(self) -> list[int]:
        return list(self.job.excerpt.spatial)

    def _with_all_dims(self, array: np.ndarray) -> np.ndarray:
        others = [dim for dim in range(self.source.ndim) if dim not in self._spatial]
        return np.expand_dims(array, others)

    def _displayable(self, image: np.ndarray) -> np.ndarray:
        """napari saves colour images of floats as if they lay within [0, 1]."""
        if self.source.rgb and self.source.dtype == np.uint8:
            return image.round().clip(0, 255).astype(np.uint8)
        return image

    def _add_like_source(
        self, piece: Piece, role: str, title: str, image: np.ndarray, record: dict, **keywords: Any
    ) -> Image:
        source = self.source
        look = ("colormap", "contrast_limits", "gamma", "blending", "opacity")
        keywords |= {name: getattr(source, name) for name in (*look, "interpolation2d")}
        keywords["rgb"] = image.ndim > source.ndim
        layer = self._add(piece, role, title, self._displayable(image), record, **keywords)
        layer.contrast_limits_range = source.contrast_limits_range
        return layer

    def _add(
        self, piece: Piece, role: str, title: str, data: np.ndarray, record: dict, **keywords: Any
    ) -> Image:
        record = record | {
            "role": role,
            "settings": asdict(self.job.settings),
            "source": str(self.source.unique_id),
        }
        name = " ".join(filter(None, [self.source.name, piece.name.lower(), title]))
        layer = self.viewer.add_image(data, name=name, metadata={"prida": record}, **keywords)
        record_of(layer)["name"] = layer.name
        return layer
