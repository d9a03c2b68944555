"""The kind and the size of a stack's PSF, as a small trained network reads them in its signature.

It is quick, and says how sure it is. It gives the fit its starts, and holds it near a likely size.
It never makes a pixel of a result.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._model.averaging import block_mean
from ..._model.image import MaskedImage
from ..._model.optics.microscope import Microscope
from ..networks import weights_of
from .signature import PART, parts_of, signature_of

KNOWN_KINDS = "widefield", "confocal", "spinning disk", "two-photon", "light sheet"
SIZES = "across", "along", "sheet", "width", "length"
# Voxels of FWHM, above which a stack must be binned, and may be; and those that it needs for that.
WIDEST, NARROWEST, FEWEST = (7.0, 5.0, 5.0), (3.0, 2.6, 2.6), (16, 48, 48)
LEARNT = np.array([(0.1, 0.015, 1.0, 0.4), (50.0, 1.5, 24.0, 16.0)])  # the range of what is `Told`


class Size(NamedTuple):
    """In voxels, with the standard error of its logarithm."""

    value: float
    error: float

    @property
    def least(self) -> float:
        """Two standard errors less."""
        return self.value * math.exp(-2 * self.error)

    def surprise(self, other: float) -> float:
        """By how many standard errors the `other` is larger."""
        return math.log(other / self.value) / self.error


class Reading(NamedTuple):
    """If the microscope is of this kind: λ/NA, the depth of focus, a light sheet's thickness, and
    the PSF's FWHM across and along Z."""

    probability: float
    scaled: bool  # whether it rests on a lens that was stated
    across: Size
    along: Size
    sheet: Size
    width: Size
    length: Size


class Told(NamedTuple):
    """What is stated, or 0: the step along Z in pixels, and the pixel in µm. Then λ/NA and the
    depth of focus of the emitted light, in voxels."""

    aspect: float = 0.0
    pixel: float = 0.0
    across: float = 0.0
    along: float = 0.0

    @classmethod
    def by(cls, stated: Microscope) -> "Told":
        if not (voxel := stated.voxel):
            return cls()
        lens = stated.completed("widefield")
        sizes = (lens.across, lens.along) if stated.states_the_scale else ()
        return cls(voxel[0] / voxel[-1], voxel[-1] * stated.geometry.calibrated, *sizes)

    def inputs(self, slices: int, pixels: int) -> tuple[np.ndarray, np.ndarray]:
        """Whether each is known, and its logarithm, if so many voxels are binned.

        A value unlike any in the training counts as unknown, and so do those that rest on it.
        """
        binned = np.multiply(self, (slices / pixels, pixels, 1 / pixels, 1 / slices))
        known = np.cumprod((LEARNT[0] < binned) & (binned < LEARNT[1]))[[0, 1, 3, 3]]
        return known, np.log(np.where(known, binned, 1))


def recognise(stack: MaskedImage, told: Told) -> dict[str, Reading]:
    """A reading for each of the `KNOWN_KINDS`.

    The stack is binned until its PSF has a usual size, and once more if it then shows more of its
    haze at a glance.
    """
    pixels, known = stack.pixels, stack.known
    binning, votes = np.ones(3, int), list[np.ndarray]()
    while True:
        stated, values = told.inputs(*binning[:2])
        odds, sizes, errors = _read(parts_of(pixels, known), np.r_[stated, values])
        width, length = special.softmax(odds) @ sizes[:, -2:]
        fwhm, shape = np.array([length, width, width]), np.array(pixels.shape)
        coarser = (fwhm > WIDEST) & _roomy(shape, FEWEST)
        if not votes:
            found, scaled = (sizes * binning[[2, 0, 0, 2, 0]], errors), bool(stated[-1])
        if votes or not coarser.any():
            votes.append(odds)
            coarser = (fwhm > NARROWEST) & _roomy(shape, np.add(PART, 1))
        if votes[1:] or not coarser.any():
            break
        block, binning = tuple(1 + coarser), binning * (1 + coarser)
        pixels, known = block_mean(pixels, block), block_mean(known, block) > 0.5
    each = zip(KNOWN_KINDS, special.softmax(np.mean(votes, axis=0)), *found, strict=True)
    return {
        kind: Reading(float(share), scaled, *map(Size, own.tolist(), error.tolist()))
        for kind, share, own, error in each
    }


def cone_share(readings: Mapping[str, Reading]) -> float:
    """The probability that the microscope is a widefield one."""
    return readings["widefield"].probability


def likeliest_section(readings: Mapping[str, Reading]) -> str:
    """The scanned kinds have much the same PSF, so they pool their probability against the rest."""
    shares = {kind: each.probability for kind, each in readings.items() if kind != "widefield"}
    scanned = {kind: shares.pop(kind) for kind in ("confocal", "two-photon")}
    shares[max(scanned, key=scanned.__getitem__)] = sum(scanned.values())
    return max(shares, key=shares.__getitem__)


def reading_for(readings: Mapping[str, Reading], lens: Microscope) -> Reading:
    """A STED stack is read as a confocal one."""
    return readings[lens.kind.name if lens.kind.name in readings else "confocal"]


def plausibility(readings: Mapping[str, Reading], lens: Microscope) -> float:
    """How likely its sectioning and its size are, as a share of the likeliest."""
    cone, reading = cone_share(readings), reading_for(readings, lens)
    share = (cone if lens.kind.name == "widefield" else 1 - cone) / max(cone, 1 - cone)
    surprise = abs(reading.across.surprise(lens.across)) + abs(reading.along.surprise(lens.along))
    return share * math.exp(-(2**0.5) * surprise)  # the errors follow Laplace's law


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


def _read(parts: list[np.ndarray], told: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean of the parts' answers. Their errors are mostly shared, so those don't shrink."""
    rings, wholes = map(np.array, zip(*map(signature_of, parts), strict=True))
    odds, sizes, errors = network(weights_of("lenses"), rings, np.c_[wholes, [told] * len(rings)])
    precisions = np.exp(-2 * errors)
    sizes = np.exp(np.average(sizes, 0, precisions))
    return odds.mean(axis=0), sizes, precisions.mean(axis=0) ** -0.5


def _roomy(shape: np.ndarray, least: Any) -> np.ndarray:
    """Along which axes a stack may be binned. Y and X go together."""
    return np.array([shape[0], *[shape[1:].min()] * 2]) >= least
