"""Showing restored pieces as layers."""

import itertools
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image
from skimage.transform import resize

from ..._files.records import chosen_in
from ..._pipeline.excerpts import Job, Piece
from ..._pipeline.image.axes import reorder
from ..._pipeline.image.regions import box_shape
from ..._result import Level
from .appearance import KERNEL_LOOK, add_like, displayable
from .geometry import Geometry
from .reading import identity, record_of

KERNELS_PER_COLUMN = 4  # so each is drawn about a quarter as tall as the image
OVERVIEW = 1024  # pixels across the coarsest level of a huge lazy result


def _chosen(piece: Piece) -> dict[str, Any]:
    result = piece.result
    objectives = [(level.position, level.objective) for level in result.levels]
    return chosen_in(result) | {
        "warnings": result.warnings,
        "kernel": result.kernel,
        "objectives": objectives,
    }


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
            if with_levels and self._levels(piece):
                self._add_level_kernels(piece, slot)
            self._add_kernel(piece, slot)
            sharp.append(self._add_sharp(piece))
        # Pressing Run again should work on the same layer and plane, not on the result.
        layers.selection = [layer for layer in selected if layer in layers] or [self.source]
        kept = min(len(point), self.viewer.dims.ndim)
        self.viewer.dims.set_point(range(-kept, 0), point[-kept:])
        if self.viewer.dims.ndim > kept:  # the new slider shows the finest level's kernel
            self.viewer.dims.set_point(0, self.viewer.dims.range[0].stop)
        return sharp

    def update(self, layers: list[Image], pieces: list[Piece]) -> None:
        """Put a new restoration into the sharp layers that `show` returned."""
        for layer, piece in zip(layers, pieces, strict=True):
            layer.data = self._sharp(piece)
            record_of(layer).update(_chosen(piece), settings=asdict(self.job.settings))

    def _add_sharp(self, piece: Piece) -> Image:
        place = Geometry.of(self.source).placement([span.start for span in piece.box])
        record = _chosen(piece) | {"axes": self.job.excerpt.letters}
        return self._add_like_source(piece, "sharp", "sharp", self._sharp(piece), record, **place)

    def _sharp(self, piece: Piece) -> Any:
        """A huge lazy result borrows its overviews from the source, or browsing would stall."""
        image, excerpt = displayable(piece.image, self.source), self.job.excerpt
        if not piece.needs_overview(excerpt):
            return image
        import dask.array as da

        pyramid = list(self.source.data) if self.source.multiscale else []
        if len(pyramid) < 2 or image.shape != excerpt.data.shape:
            coarse = da.asarray(excerpt.data)[piece.box]
            pyramid, halving = (
                [coarse],
                [slice(None, None, 1 + (a in "YX")) for a in excerpt.letters],
            )
            while len(pyramid) < 2 or max(np.take(pyramid[-1].shape, excerpt.plane)) > OVERVIEW:
                pyramid.append(pyramid[-1][tuple(halving)])
        return [image, *(da.asarray(level).astype(image.dtype) for level in pyramid[1:])]

    def _levels(self, piece: Piece) -> list[Level]:
        """Those of the kernel that belongs to the frame in view."""
        separate, point = self.job.layout.separate, self.job.excerpt.point
        viewed = dict(zip(separate, (point[dim] for dim in self.job.dims(separate)), strict=True))
        return [level for level in piece.result.levels if viewed.items() <= level.position.items()]

    def _add_levels(self, piece: Piece) -> None:
        for number, level in enumerate(self._levels(piece), 1):
            corner = np.array([span.start for span in piece.window], float)
            corner[self._spatial] += [span.start for span in level.region]
            corner[self.job.dims("".join(level.position))] = list(level.position.values())
            zoom = np.ones(len(corner))
            zoom[self._spatial] = np.divide(
                box_shape(level.region), level.image.shape[: len(self._spatial)]
            )
            place = Geometry.of(self.source).placement(corner, zoom)
            record = {"level": number, "objective": level.objective}
            colour = "S" * (level.image.ndim > len(self._spatial))
            image = self._with_all_dims(level.image, self.job.layout.spatial + colour)
            image = displayable(image, self.source) if colour else image
            self._add_like_source(
                piece, "level", f"level {number}", image, record, visible=False, **place
            )

    def _add_kernel(self, piece: Piece, slot: int) -> None:
        kernel = self._with_all_dims(piece.result.kernel, piece.result.kernel_axes)
        place = Geometry.of(self.source).placement(*self._beside_image(piece, slot, kernel.shape))
        look = KERNEL_LOOK | {"contrast_limits": (0, kernel.max())}
        voxel = self.job.acquisition.with_settings(self.job.settings).lengths
        record = {"slot": slot, "axes": self.job.excerpt.letters, "voxel_size": voxel}
        self._add(piece, "kernel", "kernel", kernel, record, **place, **look)

    def _add_level_kernels(self, piece: Piece, slot: int) -> None:
        levels, axes = self._levels(piece), self.job.layout.spatial
        kernels = [resize(level.kernel, levels[-1].kernel.shape, order=0) for level in levels]
        stack = np.stack([self._with_all_dims(kernel / kernel.sum(), axes) for kernel in kernels])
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
        for dim in self.job.dims(self.job.layout.outer):
            if shape[dim] == 1:  # one kernel for all frames shows in all of them
                zoom[dim] = piece.window[dim].stop
        for dim in set(self._spatial) - set(plane):  # a volume's is centred on the plane in view
            corner[dim] = self.job.excerpt.point[dim] - shape[dim] // 2
        return corner, zoom

    def _free_slot(self) -> int:
        taken = {record_of(layer)["slot"] for layer in self._earlier("kernel")}
        return next(slot for slot in itertools.count() if slot not in taken)

    def _earlier(self, *roles: str) -> list[Image]:
        return [
            layer
            for layer in self.viewer.layers
            if record_of(layer).get("role") in roles
            and record_of(layer).get("source") == identity(self.source)
        ]

    @property
    def _spatial(self) -> list[int]:
        return self.job.dims(self.job.layout.spatial)

    def _with_all_dims(self, array: np.ndarray, axes: str) -> np.ndarray:
        return reorder(array, axes, self.job.excerpt.letters + "S" * ("S" in axes))

    def _add_like_source(
        self, piece: Piece, role: str, title: str, image: Any, record: dict, **keywords: Any
    ) -> Image:
        adding = partial(add_like, self.viewer, self.source)
        return self._add(piece, role, title, image, record, adding, **keywords)

    def _add(
        self,
        piece: Piece,
        role: str,
        title: str,
        data: np.ndarray,
        record: dict,
        adding: Callable[..., Image] | None = None,
        /,
        **keywords: Any,
    ) -> Image:
        record = record | {
            "role": role,
            "settings": asdict(self.job.settings),
            "source": identity(self.source),
        }
        name = " ".join(filter(None, [self.source.name, piece.name.lower(), title]))
        layer = (adding or self.viewer.add_image)(
            data, name=name, metadata={"prida": record}, **keywords
        )
        record_of(layer)["name"] = layer.name
        return layer
