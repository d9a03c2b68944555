"""The one run that the functions and the widgets all consume."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._backends import Backend, choose_backend
from .._progress import Run, within
from .._result import Result
from .._settings import Settings
from .._solver import paper
from . import channel
from .axes import Layout
from .channel import Treatment
from .intensity import Units, fill_missing
from .psf import kernels_from
from .regions import Region, context_for
from .report import Finding, result_of

PAPER_KERNEL_SIZE = 31  # the paper preset's, when none is given


@dataclass(frozen=True, eq=False)
class _Task:
    """One channel's (time, colour, *spatial) frames, and where their restoration goes."""

    backend: Backend
    source: np.ndarray
    target: np.ndarray
    region: Region
    spacing: tuple[float, ...]
    size: tuple[int, ...] | None
    psf: np.ndarray | None
    flaws: Counter


def run(
    image: ArrayLike,
    settings: Settings,
    *,
    axes: str | None = None,
    mask: ArrayLike | None = None,
    psf: ArrayLike | None = None,
    blind: bool = True,
    earlier: Result | None = None,
) -> Run[Result]:
    """Unless `blind`, `psf` is used as it is. With an `earlier` result, only restore again."""
    pixels = np.asarray(image)
    if pixels.dtype.kind not in "biuf":
        raise TypeError(f"The image holds {pixels.dtype} values. Give an array of real numbers.")
    layout = Layout.of(pixels.shape, axes)
    region = Region.of(mask, layout, context_for(settings, psf))
    size = _kernel_shape(settings, layout, region) if blind else None
    psfs = [None] * layout.size("C") if psf is None else kernels_from(psf, layout, region.shape)
    backend, spacing = choose_backend(settings.device), (1.0,) * len(layout.solved)

    restored, flaws, findings = pixels.astype(np.float32), Counter[str](), []
    part = (slice(None), slice(None), slice(layout.colours), *region.window)
    sources, targets = layout.arrange(pixels)[part], layout.arrange(restored)[part]
    for index, (source, target) in enumerate(zip(sources, targets, strict=True)):
        task = _Task(backend, source, target, region, spacing, size, psfs[index], flaws)
        if blind and settings.preset == "paper":
            solving = _as_published(task, settings)
        else:
            solving = _automatic(
                task, settings, blind, earlier._treatments[index] if earlier else None
            )
        findings.append(
            (yield from within(solving, index / len(sources), (index + 1) / len(sources)))
        )
    return result_of(
        restored, findings, size, layout, region, channel.describe_flaws(flaws), backend.name
    )


def _automatic(
    task: _Task, settings: Settings, blind: bool, treatment: Treatment | None
) -> Run[Finding]:
    frames, region = task.source, task.region
    studied = 0.0 if treatment or not blind else 1 / (1 + frames.size / 4e6)
    if treatment is None:
        richest = frames[_richest_frame(frames)]
        studying = channel.study(
            task.backend, richest, region.mask, task.spacing, task.size, settings, task.psf, blind
        )
        treatment = yield from within(studying, 0, studied)
    marks = np.linspace(studied, 1, len(frames) + 1)
    for time, frame in enumerate(frames):
        restoring = channel.apply(task.backend, frame, treatment, settings, task.flaws)
        region.paste(
            (yield from within(restoring, marks[time], marks[time + 1])), task.target[time]
        )
    return Finding.of(treatment, settings)


def _as_published(task: _Task, settings: Settings) -> Run[Finding]:
    planes = task.source.reshape(-1, *task.source.shape[2:])
    finite = np.isfinite(planes)
    task.flaws.update(missing=finite.size - np.count_nonzero(finite))
    units = Units.of(planes, finite, settings.preset)
    blurred = units.to_solver(planes)
    fill_missing(blurred, finite)
    size = task.size or tuple(min(PAPER_KERNEL_SIZE, n // 3 | 1) for n in task.region.size)
    start = np.ones(size) if task.psf is None else task.psf + 1e-3 * task.psf.max()
    known = finite if task.region.mask is None else finite & task.region.mask
    levels = yield from paper.solve(task.backend, blurred, known, start, settings)
    last = levels[-1]
    sharp = np.where(finite, units.to_user(last.image), planes).reshape(task.source.shape)
    task.region.paste(sharp, task.target)
    whole, colours = tuple(slice(0, n) for n in planes.shape[1:]), task.source.shape[1]
    shown = (replace(one, image=units.to_user(one.image[:colours]), region=whole) for one in levels)
    return Finding(last.kernel, "free-form", tuple(shown), last.regularization, np.nan)


def _richest_frame(frames: np.ndarray) -> int:
    """Of a few evenly spread time points, the one with the most contrast."""
    times = np.unique(np.linspace(0, len(frames) - 1, 9).round().astype(int))
    if len(times) == 1:
        return 0
    values = (frames[time][np.isfinite(frames[time])] for time in times)
    return int(times[np.argmax([v.std(dtype=float) if v.size else 0 for v in values])])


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
