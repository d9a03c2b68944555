"""The kind and the size of a stack's PSF, as a small trained network reads them in its signature.

It takes milliseconds, and says how sure it is. It gives the fit its starts, and never makes a
pixel of a result.
"""

import itertools
import math
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._model.averaging import block_mean, box_mean
from ..._model.image import MaskedImage
from ..._model.optics.microscope import Microscope
from .signature import PART, signature_of

KNOWN_KINDS = "widefield", "confocal", "spinning disk", "two-photon", "light sheet"
SIZES = "across", "along", "sheet", "width", "length"
MOST_PARTS, FAINT = 4, 0.5  # a part counts if it has this share of the richest one's structure
# Voxels of FWHM, above which a stack must be binned, and may be; and those that it needs for that.
WIDEST, NARROWEST, FEWEST = (7.0, 5.0, 5.0), (3.0, 2.6, 2.6), (16, 48, 48)


class Size(NamedTuple):
    """In voxels, with the standard error of its logarithm."""

    value: float
    error: float

    def surprise(self, other: float) -> float:
        """How many standard errors away the `other` lies."""
        return abs(math.log(other / self.value)) / self.error


class Reading(NamedTuple):
    """If the microscope is of this kind: λ/NA, the depth of focus, a light sheet's thickness, and
    the PSF's FWHM across and along Z."""

    probability: float
    across: Size
    along: Size
    sheet: Size
    width: Size
    length: Size


def recognise(
    stack: MaskedImage, aspect: float | None = None, pixel: float | None = None
) -> dict[str, Reading]:
    """A reading for each of the `KNOWN_KINDS`, with what is known of the voxel.

    That is the `aspect`, or the step along Z in pixels, and the `pixel` in µm. The stack is binned
    until its PSF has a usual size, and once more if it then shows more of its haze at a glance.
    """
    binning, pixels, votes = np.ones(3, int), stack.pixels, list[np.ndarray]()
    while True:
        told = told_of(aspect and aspect * binning[0] / binning[2], pixel and pixel * binning[2])
        odds, sizes, errors = _read(pixels, told)
        width, length = special.softmax(odds) @ sizes[:, -2:]
        fwhm, shape = np.array([length, width, width]), np.array(pixels.shape)
        coarser = (fwhm > WIDEST) & _roomy(shape, FEWEST)
        if not votes:
            found = sizes * binning[[2, 0, 0, 2, 0]], errors
        if votes or not coarser.any():
            votes.append(odds)
            coarser = (fwhm > NARROWEST) & _roomy(shape, np.add(PART, 1))
        if votes[1:] or not coarser.any():
            break
        binning, pixels = binning * (1 + coarser), block_mean(pixels, tuple(1 + coarser))
    each = zip(KNOWN_KINDS, special.softmax(np.mean(votes, axis=0)), *found, strict=True)
    return {
        kind: Reading(float(share), *map(Size, own.tolist(), error.tolist()))
        for kind, share, own, error in each
    }


def cone_share(readings: Mapping[str, Reading]) -> float:
    """The probability that the microscope is a widefield one."""
    return readings["widefield"].probability


def reading_for(readings: Mapping[str, Reading], lens: Microscope) -> Reading:
    """A STED stack is read as a confocal one."""
    return readings.get(lens.kind.name, readings["confocal"])


def plausibility(readings: Mapping[str, Reading], lens: Microscope) -> float:
    """How likely its sectioning and its size are, as a share of the likeliest."""
    cone, reading = cone_share(readings), reading_for(readings, lens)
    share = (cone if lens.kind.name == "widefield" else 1 - cone) / max(cone, 1 - cone)
    surprise = reading.across.surprise(lens.across) + reading.along.surprise(lens.along)
    return share * math.exp(-(2**0.5) * surprise)  # the errors follow Laplace's law


def told_of(aspect: float | None, pixel: float | None) -> list[float]:
    """Whether each is known, and its logarithm."""
    return [number for n in (aspect, pixel) for number in (bool(n), np.log(n or 1))]


def network(weights: Mapping[str, Any], rings: Any, whole: Any) -> tuple[Any, Any, Any]:
    """For each signature and kind: the log odds, and the logarithms of the `SIZES` and errors.

    The training runs this on PyTorch's tensors.
    """
    w = weights
    rings, whole = (rings - w["ring_mean"]) / w["ring_scale"], (whole - w["mean"]) / w["scale"]

    def mixed(rows: Any, name: str) -> Any:
        return sum(near @ rows @ each for near, each in zip(w["neighbours"], w[name], strict=True))

    rings = (mixed(rings, "first") + (whole @ w["context"])[:, None] + w["first_bias"]).clip(0)
    rings = rings + (mixed(rings, "second") + w["second_bias"]).clip(0)
    rings = (mixed(rings, "third") + w["third_bias"]).clip(0).reshape(len(rings), -1)
    hidden = (rings @ w["pooling"] + whole @ w["whole"] + w["pooling_bias"]).clip(0)
    hidden = hidden + (hidden @ w["fourth"] + w["fourth_bias"]).clip(0)
    answers = (hidden @ w["last"] + w["last_bias"]).reshape(len(rings), len(KNOWN_KINDS), -1)
    return answers[..., 0], answers[..., 1 : 1 + len(SIZES)], answers[..., 1 + len(SIZES) :]


@cache
def _weights() -> dict[str, np.ndarray]:
    with np.load(Path(__file__).with_name("lenses.npz")) as file:
        return {name: array.astype(np.float32) for name, array in file.items()}


def _read(pixels: np.ndarray, told: list[float]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean of the parts' answers. Their errors are mostly shared, so those don't shrink."""
    rings, wholes = map(np.array, zip(*map(signature_of, _parts(pixels)), strict=True))
    odds, sizes, errors = network(_weights(), rings, np.c_[wholes, [told] * len(rings)])
    precisions = np.exp(-2 * errors)
    sizes = np.exp(np.average(sizes, 0, precisions))
    return odds.mean(axis=0), sizes, precisions.mean(axis=0) ** -0.5


def _roomy(shape: np.ndarray, least: Any) -> np.ndarray:
    """Along which axes a stack may be binned. Y and X go together."""
    return np.array([shape[0], *[shape[1:].min()] * 2]) >= least


def _parts(pixels: np.ndarray) -> list[np.ndarray]:
    """The richest of the parts that overlap by up to a half."""
    smooth = box_mean(pixels, 3)
    structure = np.abs(smooth - box_mean(smooth, 7, lateral=True))
    corners = (
        np.linspace(0, n - side, -(-2 * (n - side) // side) + 1).astype(int) if n > side else [0]
        for n, side in zip(pixels.shape, PART, strict=True)
    )
    boxes = [tuple(map(slice, at, np.add(at, PART))) for at in itertools.product(*corners)]
    richness = np.array([structure[box][::2, ::2, ::2].std() for box in boxes])
    best = np.argsort(-richness, kind="stable")[:MOST_PARTS]
    return [pixels[boxes[n]] for n in best if richness[n] >= FAINT * richness.max()]
