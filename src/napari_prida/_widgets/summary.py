"""A result in plain words."""

from collections.abc import Sequence

import numpy as np
import pint
from napari.layers import Image

from .._pipeline.excerpts import Excerpt, Piece

BLURS = {
    "given": "the PSF as given",
    "free-form": "an irregular blur",
    "Gaussian": "a round, Gaussian blur",
    "astigmatic": "an elongated, Gaussian blur",
}


def describe(
    pieces: Sequence[Piece], source: Image, excerpt: Excerpt
) -> tuple[list[str], list[str]]:
    """What was found and chosen, and the reasons for caution."""
    lines, warnings = [], []
    for piece in pieces:
        result, prefix = piece.result, f"{piece.name}: " if piece.name else ""
        values: tuple = result.blur, result.width, result.noise, result.regularization
        channels = list(zip(*values, strict=True)) if "C" in excerpt.axes else [values]
        for index, (blur, width, noise, strength) in enumerate(channels):
            if blur == "none":
                continue
            label = prefix + (f"Channel {index}: " if len(channels) > 1 else "")
            chosen = (
                f"λ {strength:.2g}" if np.isnan(noise) else f"Noise {noise:.3g}, λ {strength:.2g}"
            )
            what = BLURS.get(blur, f"a {blur} blur")
            lines.append(f"{label}Removed {what}, {_size(width, source, excerpt)} wide. {chosen}.")
        warnings += [prefix + warning for warning in result.warnings]
    return lines, warnings


def _size(width: Sequence[float], source: Image, excerpt: Excerpt) -> str:
    text = " × ".join(f"{w:.1f}" for w in width) + " px"
    units = [source.units[dim] for dim in excerpt.spatial]
    if not all(unit.is_compatible_with("m") for unit in units):
        return text
    quantity = pint.get_application_registry().Quantity
    lengths = np.abs(source.scale[list(excerpt.spatial)]) * np.asarray(width)
    values = (quantity(n, unit).m_as(units[-1]) for n, unit in zip(lengths, units, strict=True))
    return f"{text} ({' × '.join(f'{value:.3g}' for value in values)} {units[-1]:~P})"
