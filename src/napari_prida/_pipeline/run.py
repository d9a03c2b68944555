"""The one run that the functions, the widgets and the command all consume."""

import math
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._backends import Backend, choose_backend
from .._optics import Acquisition
from .._progress import Progress, Run, within
from .._result import Result
from .._settings import Settings
from . import channel
from .axes import Layout
from .frames import Frames, Position, as_array
from .psf import fitted, kernels_from
from .published import as_published
from .regions import Region, context_for
from .report import Finding, result_of
from .tiles import Tiling

LAZY_ABOVE = 64_000_000  # pixels: a lazy image larger than this gets a lazy result
STUDY_COST = 3e6  # estimating a kernel takes about as long as restoring this many pixels


def run(
    image: Any,
    settings: Settings,
    *,
    axes: str | None = None,
    mask: ArrayLike | None = None,
    psf: ArrayLike | None = None,
    acquisition: Acquisition | None = None,
    earlier: Result | None = None,
    sink: Any = None,
    client: Any = None,
) -> Run[Result]:
    """Restore an image.

    With an `earlier` result, its kernels are kept and only the restoration is redone. With a
    `sink`, the pixels are assigned to that, piece by piece, from Dask's threads or a `client`.
    """
    array = as_array(image)
    layout = Layout.of(array.shape, axes, settings.planes, settings.per_frame)
    frames = Frames(array, layout, Region.of(mask, layout, context_for(settings, psf)))
    acquisition = (acquisition or Acquisition()).with_settings(settings)
    psfs = _psfs(psf, settings, acquisition, frames)
    blind = psfs is None or settings.refine
    size = _kernel_shape(settings, layout, frames.region) if blind else None
    backend, spacing = choose_backend(settings.device), _spacing(acquisition, layout)
    published = blind and settings.preset == "paper"

    groups, flaws, findings = frames.positions(layout.separate), Counter[str](), []
    effort = 0 if earlier else len(groups) * STUDY_COST * (1 if blind else 0.05)
    marks = np.linspace(
        0, 1 if published else effort / (effort + math.prod(layout.shape)), len(groups) + 1
    )
    restored = _copy(array) if published else sink
    for number, group in enumerate(groups):
        shared = frames.positions("".join(a for a in layout.outer if a not in group), group)
        start = None if psfs is None else psfs[group.get("C", 0)]
        if earlier is not None:
            findings.append(earlier._findings[number])
            continue
        if published:
            first = size if start is None else start
            work = as_published(backend, frames, shared, restored, spacing, first, settings, flaws)
        else:
            work = _study(backend, frames, shared, spacing, size, settings, start, blind)
        findings.append((yield from within(work, marks[number], marks[number + 1])))

    if published and sink is not None:
        sink[tuple(slice(0, n) for n in layout.shape)] = restored
    elif not published:
        keys = (tuple(group.values()) for group in groups)
        tiling = Tiling(
            frames,
            {key: f.treatment for key, f in zip(keys, findings, strict=True) if f.treatment},
            settings,
        )
        large = not isinstance(array, np.ndarray) and math.prod(layout.shape) > LAZY_ABOVE
        if sink is not None:
            yield from within(tiling.stream(sink, flaws, client), marks[-1], 1)
        elif large and frames.region.mask is None:
            restored = tiling.lazy()
        else:
            restored = _copy(array)
            yield from within(tiling.into(restored, flaws), marks[-1], 1)
    return result_of(
        restored, findings, size, frames, settings, channel.describe_flaws(flaws), backend.name
    )


def _study(
    backend: Backend,
    frames: Frames,
    positions: list[Position],
    spacing: tuple[float, ...],
    size: tuple[int, ...] | None,
    settings: Settings,
    psf: np.ndarray | None,
    blind: bool,
) -> Run[Finding]:
    yield Progress(0, "Reading the image")
    position, box = frames.richest(positions)
    mask = None if frames.region.mask is None else frames.region.mask[box]
    pixels = frames.read(position, box)[: frames.layout.colours]
    treatment = yield from channel.study(backend, pixels, mask, spacing, size, settings, psf, blind)
    return Finding.of(treatment, position, box)


def _copy(array: Any) -> np.ndarray:
    return np.array(array[(slice(None),) * len(array.shape)], np.float32, order="C")


def _psfs(
    psf: ArrayLike | None, settings: Settings, acquisition: Acquisition, frames: Frames
) -> list[np.ndarray] | None:
    layout, shape = frames.layout, frames.region.shape
    if settings.optics == "none":
        return None if psf is None else kernels_from(psf, layout, shape)
    if psf is not None:
        raise ValueError("Both a PSF and a model to compute one from are given. Choose one.")
    return [fitted(one, shape) for one in acquisition.psfs(settings, layout.size("C"), shape)]


def _spacing(acquisition: Acquisition, layout: Layout) -> tuple[float, ...]:
    """The voxel's size relative to its size along X. What is unknown counts as equal."""
    sizes = acquisition.voxel_size[-len(layout.solved) :]
    return tuple(
        float(np.clip(size / sizes[-1], 0.05, 50)) if size and sizes[-1] else 1.0 for size in sizes
    )


def _kernel_shape(settings: Settings, layout: Layout, region: Region) -> tuple[int, ...] | None:
    size = settings.kernel_size
    if size is None:
        return None
    sizes = (size,) * len(layout.spatial) if isinstance(size, int) else tuple(size)
    shape = layout.to_solver(sizes, "kernel_size")
    largest = tuple((n - 1) | 1 for n in region.size)
    if isinstance(size, int) and len(shape) == 3:  # one number need not fit a thin stack's depth
        shape = (min(size, largest[0]), *shape[1:])
    if any(k > n for k, n in zip(shape, region.size, strict=True)):
        what = "image" if region.mask is None else "region"
        raise ValueError(
            f"The kernel ({_times(shape)}) is too large for the {what} ({_times(region.size)} "
            f"pixels). The largest that fits is {_times(largest)}: choose a smaller kernel or "
            f"a larger {what}."
        )
    return shape


def _times(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape))
