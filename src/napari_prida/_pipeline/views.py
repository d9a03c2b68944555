"""Pictures of a result for the viewer: its kernels, its contrast, and a quick new restoration."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._backends import host
from .._estimate.beads.report import fwhm_of
from .._estimate.estimate import Estimate
from .._model import kernels
from .._model.boxes import Box, box_shape
from .._model.optics.fields import KernelGrid
from .._progress import Progress, Run
from .._result import Result
from .._settings import Settings
from .image.frames import Frames, Position
from .tile import Tile

TILES, DEPTHS = 5, 4  # kernels that are shown along a side of the field, and through a stack
SHOWN = 65  # pixels across a volume's kernel
PREVIEW = {2: 900, 3: 112}  # pixels across
SLAB, CONTEXT = 7, 12  # slices to each side of the one in view, and pixels around what is in view
SAMPLES = 2_000_000


@dataclass(frozen=True, eq=False)
class Variation:
    """Two maps that span the image, in the solver's axes. The FWHM is along Z if it varies so."""

    kernels: np.ndarray
    fwhm: np.ndarray


def variation_of(
    found: Estimate, shape: tuple[int, ...], voxel: tuple | None
) -> Run[Variation | None]:
    """`fwhm` is in µm if the `voxel` is known, and else in pixels."""
    if (field := found.field) is None:
        return None
    lateral = isinstance(field, KernelGrid)
    counts = (1, TILES, TILES)[-len(shape) :] if lateral else (DEPTHS, 1, 1)
    steps = np.array(
        voxel[-len(shape) :] if voxel and len(voxel) >= len(shape) else [1] * len(shape)
    )
    pictures, fwhm = [], np.zeros(counts, np.float32)
    for index in np.ndindex(counts):
        yield Progress(1, "Drawing the kernels")
        kernel = field.at(((np.array(index) + 0.5) * shape / counts - 0.5).tolist())
        widths = fwhm_of(kernel) * steps
        fwhm[index] = widths[-2:].mean() if lateral else widths[0]
        pictures.append(sections(kernel)[0 if lateral else 1])
    tiles = _alike(pictures)
    rows, tiles = tiles.shape[1], tiles.reshape(*(1, *counts)[-3:], *tiles.shape[1:])
    montage = tiles.swapaxes(2, 3).reshape(len(tiles), tiles.shape[1] * rows, -1)
    return Variation(montage.reshape(montage.shape[-len(shape) :]), fwhm)


def sections(kernel: np.ndarray) -> list[np.ndarray]:
    """A kernel in XY, and a volume's in XZ too, through its peak and cropped to the core."""
    if kernel.ndim == 2:
        return [kernels.trimmed(kernel, 2e-3)]
    z, y, _ = np.unravel_index(kernel.argmax(), kernel.shape)
    reach = np.minimum(2 * np.ceil(4 * fwhm_of(kernel)).astype(int) + 1, SHOWN)
    return [
        kernels.reframe(kernel[z], (reach[2], reach[2])),
        kernels.reframe(kernel[:, y], (reach[0], reach[2])),
    ]


def level_kernels(levels: list) -> np.ndarray:
    """The levels' kernels side by side in XY, from coarse to fine."""
    flat = [level.kernel.reshape(-1, *level.kernel.shape[-2:]).max(axis=0) for level in levels]
    return np.hstack([*_alike(flat)])


def _alike(pictures: list[np.ndarray]) -> np.ndarray:
    """The pictures in one frame with a dark border, each as bright as the others."""
    framed = kernels.stacked(pictures, 1)
    return framed / framed.max(axis=(1, 2), keepdims=True)


def contrast_of(image: np.ndarray) -> tuple[tuple[float, float], tuple[float, float]] | None:
    """Limits that let a few bright spots saturate, and the whole range."""
    values = image.ravel()[:: image.size // SAMPLES | 1]
    values = values[np.isfinite(values)]
    if not values.size or values.min() == values.max():
        return None
    low, high = np.quantile(values, [1e-3, 1 - 5e-4]).tolist()
    whole = (
        float(values.min()),
        float(max(values.max(), np.nanmax(image, initial=-np.inf, where=np.isfinite(image)))),
    )
    return (low, high) if high > low else whole, whole


def previewed(
    frames: Frames, result: Result, settings: Settings, at: Position, view: Box
) -> Run[tuple[Box, np.ndarray]]:
    """The middle of the `view` of one plane, restored again: its box, and its pixels in all axes.

    Only a slab of a volume is restored, so its brightness is matched to the whole result's.
    """
    layout, shape = frames.layout, frames.region.shape
    number = np.ravel_multi_index(
        [0, *(at[a] for a in layout.separate)], [1, *map(layout.size, layout.separate)]
    )
    channel, position = result._channels[number], {a: at[a] for a in layout.outer}
    spare = [max(n - PREVIEW[len(shape)], 0) // 2 for n in box_shape(view)]
    core: Box = tuple(
        slice(span.start + n, span.stop - n) for span, n in zip(view, spare, strict=True)
    )
    core = (slice(at["Z"], at["Z"] + 1), *core) if len(shape) == 3 else core
    tile = Tile.of(frames, channel, position, core, [SLAB, CONTEXT, CONTEXT][-len(shape) :])
    settings = replace(settings, uncertainty=False)
    (sharp,), _ = yield from tile.restored(frames.read(position, tile.read), settings, host())
    if len(shape) == 3:
        whole = replace(frames, array=result.image).read(position, core)
        (dark, mean), (wanted_dark, wanted_mean) = (
            (np.nanquantile(array, 0.02), np.nanmean(array)) for array in (sharp, whole)
        )
        if math.isfinite(mean) and mean > dark:
            sharp = (sharp - dark) * ((wanted_mean - wanted_dark) / (mean - dark)) + wanted_dark
    return frames.index(position, core), frames.unarranged(sharp)
