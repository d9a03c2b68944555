"""The one run that the functions and the widgets all consume."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._backends import choose_backend
from .._progress import Run, within
from .._result import Level, Result
from .._settings import Settings
from .._solver import paper
from .._solver.problem import Problem
from .axes import Layout, reorder
from .intensity import Units, fill_missing
from .regions import Region, context_for

DEFAULT_KERNEL_SIZE = 31


def run(
    image: ArrayLike, settings: Settings, *, axes: str | None = None, mask: ArrayLike | None = None
) -> Run[Result]:
    pixels = np.asarray(image)
    if pixels.dtype.kind not in "biuf":
        raise TypeError(f"The image holds {pixels.dtype} values. Give an array of real numbers.")
    layout = Layout.of(pixels.shape, axes)
    region = Region.of(mask, layout, context_for(settings))
    kernel_shape = _kernel_shape(settings, layout, region)
    backend = choose_backend(settings.device)

    restored = pixels.astype(np.float32)
    part = (slice(None), slice(None), slice(layout.colours), *region.window)
    sources, targets = layout.arrange(pixels)[part], layout.arrange(restored)[part]
    solutions, levels, missing = [], [], 0
    for channel, (source, target) in enumerate(zip(sources, targets, strict=True)):
        planes = source.reshape(-1, *source.shape[2:])
        finite = np.isfinite(planes)
        missing += int(finite.size - finite.sum())
        units = Units.of(planes, finite, settings.preset)
        blurred = units.to_solver(planes)
        fill_missing(blurred, finite)
        weight = finite if region.mask is None else finite & region.mask
        problem = Problem(blurred, weight.astype(np.float32))
        solving = paper.solve(backend, problem, kernel_shape, settings)
        solution = yield from within(solving, channel / len(sources), (channel + 1) / len(sources))
        sharp = units.to_user(region.blend(solution.sharp, blurred))
        np.copyto(target, sharp.reshape(target.shape), where=weight.reshape(target.shape))
        solutions.append(solution)
        levels += [_user_level(level, layout, units, region, channel) for level in solution.levels]

    kernels = [reorder(found.kernel, layout.solved, layout.spatial) for found in solutions]
    strengths = tuple(found.regularization for found in solutions)
    warnings = [f"{missing} pixels are not finite. They were left out and kept as they were."]
    return Result(
        image=restored,
        kernel=np.stack(kernels) if "C" in layout.axes else kernels[0],
        levels=tuple(levels),
        warnings=tuple(warnings if missing else []),
        kernel_size=kernels[0].shape,
        regularization=strengths if "C" in layout.axes else strengths[0],
        device=backend.name,
    )


def _kernel_shape(settings: Settings, layout: Layout, region: Region) -> tuple[int, ...]:
    size = settings.kernel_size
    if size is None:
        return tuple(min(DEFAULT_KERNEL_SIZE, n // 3 | 1) for n in region.size)
    sizes = (size,) * len(layout.spatial) if isinstance(size, int) else tuple(size)
    shape = layout.to_solver(sizes, "kernel_size")
    if any(k > n for k, n in zip(shape, region.size, strict=True)):
        what = "image" if region.mask is None else "region"
        largest = tuple((n - 1) | 1 for n in region.size)
        raise ValueError(
            f"The kernel ({_times(shape)}) is too large for the {what} ({_times(region.size)} "
            f"pixels). The largest that fits is {_times(largest)}: choose a smaller kernel or "
            f"a larger {what}."
        )
    return shape


def _times(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape))


def _user_level(level: Level, layout: Layout, units: Units, region: Region, channel: int) -> Level:
    axes = "".join(letter for letter in layout.axes if letter not in "CT")
    spans = {"Z": slice(0, 1)} | dict(zip(layout.solved, region.window, strict=True))
    first_frame = units.to_user(level.image[: layout.colours])
    return replace(
        level,
        image=reorder(first_frame, "S" + layout.solved, axes),
        kernel=reorder(level.kernel, layout.solved, layout.spatial),
        region=tuple(spans[letter] for letter in layout.spatial),
        channel=channel,
    )
