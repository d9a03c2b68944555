"""Cuts through a restored stack and its source, in the colours of their layers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image

from ..._progress import Progress, Run
from ..._transforms import transform
from .geometry import symbol, world_matrix
from .metadata import facts_of
from .reading import channels_with, full_resolution, linked, record_of

PLANES = "YX", "ZX", "YZ"  # each names the axis that runs down, and the one that runs across
MOST = 256  # pixels along Y and X

Pair = tuple[Image, Image]  # the source, and its result


@dataclass(frozen=True, eq=False)
class Sections:
    """The part `spans` of the first result, cut through its pixel `point`."""

    pictures: dict[str, np.ndarray]  # for each plane, before and after as RGB
    dims: dict[str, int]
    spans: dict[str, range]
    point: list[int]
    lengths: dict[str, float]
    unit: str
    to_world: np.ndarray

    def share(self, axis: str) -> float:
        """How far along the part the point lies."""
        return (self.point[self.dims[axis]] + 0.5 - self.spans[axis].start) / len(self.spans[axis])

    def place_of(self, shares: dict[str, float]) -> tuple[float, ...]:
        """Where in the world the point is, once it is moved so far along some axes."""
        point = [*self.point]
        for axis, share in shares.items():
            point[self.dims[axis]] = self.spans[axis][int(share * (len(self.spans[axis]) - 1e-6))]
        return tuple(transform(self.to_world, point).tolist())


def pairs_in(viewer: Viewer) -> list[Pair]:
    """The selected stack's latest result or else the newest, and those of its other channels."""
    pairs = [
        (source, layer)
        for layer in viewer.layers
        if record_of(layer).get("role") == "sharp"
        and (source := linked(viewer, layer, "source"))
        and "Z" in _letters((source, layer))
    ]
    picked = [pair for pair in pairs if viewer.layers.selection & {*pair}] or pairs
    if not picked:
        return []
    source, newest = picked[-1]
    kin = [*channels_with(viewer, source), *(other for other, _ in picked)]
    alike = {
        other: layer
        for other, layer in (*pairs, *picked)
        if other in kin
        and np.array_equal(layer.level_shapes[0], newest.level_shapes[0])
        and np.array_equal(layer.translate, newest.translate)
    }
    return [*alike.items()]


def sections_at(viewer: Viewer, pairs: Sequence[Pair], place: Sequence[float]) -> Run[Sections]:
    """The layers are looked at now, and their pixels are read by the worker."""
    source, result = pairs[0]
    to_world, shape = world_matrix(viewer, result), np.array(result.level_shapes[0][: result.ndim])
    point = transform(np.linalg.inv(to_world), place[-result.ndim :]).round().clip(0, shape - 1)
    at, dims, spans = point.astype(int).tolist(), {}, {}
    for axis in "ZYX":
        dims[axis] = dim = _letters(pairs[0]).index(axis)
        size = shape[dim] if axis == "Z" else min(shape[dim], MOST)
        start = int(np.clip(at[dim] - size // 2, 0, shape[dim] - size))
        spans[axis] = range(start, start + size)
    corner = np.round(source.world_to_data(result.data_to_world(0 * shape))).astype(int)
    cuts = [
        (column, full_resolution(layer), offset, _Look.of(layer))
        for pair in pairs
        for column, (layer, offset) in enumerate(zip(pair, (corner, 0 * corner), strict=True))
    ]
    lengths = {axis: len(spans[axis]) * abs(result.scale[dim]) for axis, dim in dims.items()}
    unit = symbol(result.units[dims["X"]])

    def work() -> Run[Sections]:
        pictures = {}
        for plane in PLANES:
            light = np.zeros((2, *(len(spans[axis]) for axis in plane), 3))
            for column, data, offset, look in cuts:
                yield Progress(0, "Reading")
                key: list[Any] = (at + offset).tolist()
                for axis in plane:
                    first = spans[axis].start + offset[dims[axis]]
                    key[dims[axis]] = slice(first, first + len(spans[axis]))
                cut = np.asarray(data[tuple(key)])
                turned = dims[plane[0]] > dims[plane[1]]
                light[column] += look.coloured(cut.swapaxes(0, 1) if turned else cut)
            pictures[plane] = (255 * light.clip(0, 1)).astype(np.uint8)
        return Sections(pictures, dims, spans, at, lengths, unit, to_world)

    return work()


@dataclass(frozen=True, eq=False)
class _Look:
    limits: tuple[float, float]
    gamma: float
    colormap: Any

    @classmethod
    def of(cls, layer: Image) -> "_Look":
        return cls(tuple(layer.contrast_limits), layer.gamma, layer.colormap)

    def coloured(self, cut: np.ndarray) -> np.ndarray:
        shares = np.interp(np.nan_to_num(cut), self.limits, (0, 1)) ** self.gamma
        return (shares if cut.ndim == 3 else self.colormap.map(shares))[..., :3]


def _letters(pair: Pair) -> str:
    """The axes that were restored, or the source's own if the run took one plane at a time."""
    own = record_of(pair[1]).get("axes", "")
    if "Z" in own or pair[1].data.shape != pair[0].data.shape:
        return own
    return facts_of(pair[0]).letters
