"""A result in plain words."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pint
from napari.layers import Image

from ..._pipeline.excerpts import Job, Piece
from ..._pipeline.report import label
from ..._settings import STEPS
from ..layers.geometry import symbol

MOST_LINES = 4
OVERVIEW_WARNING = (
    "This result is restored as you browse it. Zoom in to see it: the overview shows the source."
)
DEVICES = {"cpu": "CPU", "cuda": "GPU", "cpu and cuda": "GPU and the CPU"}
BLURS = {
    "given": "the PSF as given",
    "free-form": "an irregular blur",
    "Gaussian": "a round, Gaussian blur",
    "astigmatic": "an elongated, Gaussian blur",
}


def describe(pieces: Sequence[Piece], source: Image, job: Job) -> tuple[list[str], list[str]]:
    """What was found and chosen, and the reasons for caution."""
    lines, warnings, layout = [], [], job.layout
    for piece in pieces:
        result, prefix = piece.result, f"{piece.name}: " if piece.name else ""
        values: list[Any] = [
            np.array(v) for v in (result.blur, result.width, result.noise, result.regularization)
        ]
        for index in np.ndindex(values[0].shape):
            blur, width, noise, strength = (value[index] for value in values)
            if blur == "none":
                continue
            title = prefix + label(dict(zip(layout.separate, index, strict=True)))
            chosen = (
                f"λ {strength:.2g}" if np.isnan(noise) else f"Noise {noise:.3g}, λ {strength:.2g}"
            )
            if job.settings.method != "auto":
                chosen = f"{job.settings.steps or STEPS} steps of Richardson-Lucy"
            what, size = (
                BLURS.get(blur, f"a {blur} blur"),
                _size(width, source, job.dims(layout.spatial)),
            )
            size = "" if result.optics else f", {size} wide"  # the notes give a cone's FWHM
            lines.append(f"{title}Removed {what}{size}. {chosen}.")
        lines += [prefix + note for note in result.notes]
        warnings += [prefix + warning for warning in result.warnings]
        if piece.needs_overview(job.excerpt):
            warnings.insert(0, OVERVIEW_WARNING)
    return [*_shortened(lines), f"Ran on the {DEVICES[pieces[-1].result.device]}."], _shortened(
        warnings
    )


def _shortened(lines: list[str]) -> list[str]:
    if len(lines) <= MOST_LINES + 1:
        return lines
    return [
        *lines[:MOST_LINES],
        f"{len(lines) - MOST_LINES} more are in the sharp layer's metadata.",
    ]


def _size(width: Sequence[float], source: Image, dims: list[int]) -> str:
    text = " × ".join(f"{w:.1f}" for w in width) + " px"
    units = [source.units[dim] for dim in dims]
    if not all(unit.is_compatible_with("m") for unit in units):
        return text
    quantity = pint.get_application_registry().Quantity
    lengths = np.abs(source.scale[dims]) * np.asarray(width)
    values = (quantity(n, unit).m_as(units[-1]) for n, unit in zip(lengths, units, strict=True))
    return f"{text} ({' × '.join(f'{value:.3g}' for value in values)} {symbol(units[-1])})"
