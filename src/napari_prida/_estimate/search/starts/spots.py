"""The mean of the image's lone spots, if they are alike: they may be images of points."""

import numpy as np
from scipy import ndimage

from ...._model.image import MaskedImage
from ...._progress import Run
from ..edge_descent import LIGHTS
from ..scoring import Candidate
from .context import SearchContext, Start

SPOT = "spot-shaped"
LIT, BRIGHT = 0.15, 0.3  # of the highest spots: where a spot ends, and which ones count
MOST_LIT, LONE = 0.25, 0.08  # of the image: for spots to be told apart, and to be lone
PEAKED = 0.25  # of a spot's area, that is near its top. In a Gaussian it is 0.19
NARROWEST = 2.4  # pixels: a narrower spot may be as sharp as they allow
NEARLY_ALL = 0.8  # of the lit objects
FEWEST, MOST = 3, 60
CLUMP = 1.5  # times the usual area
REACH = 1.8  # times the usual radius
ALIKE = 0.93  # the usual correlation of a spot with their mean
HOLLOW = 0.85  # of its peak: a spot that is dimmer in its middle is no solid object in focus


def starts(context: SearchContext) -> list[Start]:
    return (
        [] if context.size or context.settings.blur == "motion" else [Start(_from_spots(context))]
    )


def _from_spots(context: SearchContext) -> Run[list[Candidate]]:
    """A solid spot is as likely to be the object's own shape, so only its descent is offered."""
    if (spot := _mean_spot(context.image)) is None:
        return []
    itself, freed = yield from context.with_its_descent(context.scorer.score(SPOT, spot), LIGHTS)
    smooth = ndimage.uniform_filter(spot, 3)
    hollow = smooth[len(spot) // 2, len(spot) // 2] < HOLLOW * smooth.max()
    return [itself, freed] if hollow else [freed]


def is_only_spots(image: MaskedImage) -> bool:
    """Whether spots that are all alike make up nearly the whole specimen."""
    return _mean_spot(image, NEARLY_ALL) is not None


def as_points(context: SearchContext) -> Candidate | None:
    """Lone spots that are all alike, and peak as no solid object does, are beads or molecules."""
    if not starts(context) or (spot := _mean_spot(context.image, NEARLY_ALL, LONE)) is None:
        return None
    top, whole = ((spot > share * spot.max()).sum() for share in (1 - 2 * LIT, LIT))
    points = context.scorer.score(SPOT, spot)
    peaked = spot.argmax() == spot.size // 2 and top < PEAKED * whole
    return points if peaked and points.width > NARROWEST else None


def _mean_spot(
    image: MaskedImage, least_share: float = 0.0, most_lit: float = MOST_LIT
) -> np.ndarray | None:
    smooth = ndimage.gaussian_filter(image.pixels, 1.5)
    dark, top = np.quantile(smooth, [0.3, 0.9995])
    lit = smooth > dark + LIT * (top - dark)
    if not 0 < lit.mean() < most_lit:
        return None
    labels, count = ndimage.label(ndimage.binary_fill_holes(lit))
    numbers = np.arange(1, count + 1)
    numbers = numbers[ndimage.maximum(smooth, labels, numbers) > dark + BRIGHT * (top - dark)]
    if len(numbers) < least_share * count:
        return None
    areas = np.bincount(labels.ravel())[numbers]
    reach = int(REACH * (np.median(areas) / np.pi) ** 0.5) + 2
    numbers = numbers[areas < CLUMP * np.median(areas)]
    centres = np.array(ndimage.center_of_mass((smooth - dark) * lit, labels, numbers))
    spots = []
    for number, centre in zip(numbers[: 4 * MOST], centres, strict=False):
        box = tuple(slice(max(at - reach, 0), at + reach + 1) for at in centre.round().astype(int))
        if labels[box].size == (2 * reach + 1) ** 2 and np.isin(labels[box], (0, number)).all():
            spots.append(ndimage.shift(image.pixels[box], centre.round() - centre, mode="nearest"))
    if len(spots) < FEWEST:
        return None
    mean = np.mean(spots, axis=0, dtype=float)
    each = ndimage.gaussian_filter(spots[:MOST], (0, 1, 1)).reshape(-1, mean.size)
    if np.median(np.corrcoef(mean.ravel(), each)[0, 1:]) < ALIKE:
        return None
    light = (mean - np.median(mean[[0, -1]])).clip(0)
    return light / light.sum()
