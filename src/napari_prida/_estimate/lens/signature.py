"""What a part of a stack shows of its blur, as numbers that don't depend on gain or offset.

Each slice's spectrum is cut into rings. For each ring, the signature says how strong it is, and how
fast it changes along Z: under a widefield's cone, the wide rings hardly change. It also says how
the ring's light lies around the stack's peaks, which look like the PSF itself.
"""

import itertools
from functools import cache

import numpy as np
from scipy import fft, ndimage

from ..._model.averaging import block_mean, box_mean
from ..._model.boxes import Box, box_at, box_shape

PART, SMALLEST = (32, 96, 96), (8, 24, 24)  # voxels: at most, and after trimming
MOST_PARTS, FAINT = 4, 0.5  # a part counts if it has this share of the richest one's structure
# The rings' outer radii, in cycles for each 96 pixels. The first holds only a slice's mean.
RINGS = (0.5, 1.5, 2.5, 3.5, 5, 7, 9.5, 12.5, 16, 20, 25, 31, 38, 48, 68)
AXIAL = np.array([0, 1, 2, 3, 4.5, 6, 8, 11, 15]) / 32  # cycles per slice
LAGS = 0, 1, 2, 4, 6  # slices from a peak
PEAKS = 1.0, 2.5  # pixels: the standard deviations at which peaks are sought
WHOLE = 0.98  # of a part's face must have been recorded
TAPER = 12  # pixels of window at each side
BLOCK, SHARES = (2, 6, 6), (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)  # for the quantiles of light
TINY = 1e-12  # of a power, where the part's own is 1


def parts_of(pixels: np.ndarray, known: np.ndarray) -> list[np.ndarray]:
    """The richest of a stack's parts, which overlap by up to a half."""
    smooth, shape = box_mean(pixels, 3), np.minimum(PART, pixels.shape)
    structure = np.abs(smooth - box_mean(smooth, 7, lateral=True)) * known
    spans = zip(pixels.shape - shape, shape, strict=True)
    corners = (np.linspace(0, room, 1 - 2 * -room // n).astype(int) for room, n in spans)
    boxes = [box_at(corner, shape.tolist()) for corner in itertools.product(*corners)]
    richness = np.array([structure[box][::2, ::2, ::2].std() for box in boxes])
    best = np.argsort(-richness, kind="stable")[:MOST_PARTS]
    boxes = [boxes[n] for n in best if richness[n] >= FAINT * richness.max()]
    return [pixels[box][_recorded(known[box])] for box in boxes]


def _recorded(known: np.ndarray) -> Box:
    """Without the wedges of a deskewed stack, or padding, whose stand-ins no lens could give."""
    box = [slice(0, n) for n in known.shape]
    known = known if known.all() else ndimage.grey_closing(known, 3)
    while True:
        faces = [
            (known[tuple(box)].take(end, axis).mean(), axis, end)
            for axis, end in itertools.product(range(3), (0, -1))
            if box_shape(tuple(box))[axis] > SMALLEST[axis]
        ]
        share, axis, end = min(faces, default=(1, 0, 0))
        if share > WHOLE:
            return tuple(box)
        box[axis] = slice(box[axis].start + (end == 0), box[axis].stop + end)


def signature_of(part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A row of numbers for each ring, and some for the whole part."""
    part = part - part.mean(dtype=np.float32)
    part /= part.std() + 1e-30
    window = np.outer(*map(_window, part.shape[1:]))
    means = np.einsum("zyx,yx->z", part, window / window.sum())[:, None, None]
    spectra = fft.rfft2((part - means) * window, PART[1:], norm="ortho")
    spectra[:, :1, :1] = means * window.sum() / PART[1]
    rings = _in_rings(spectra)
    own = np.array([(precise := ring.astype(float)) @ precise.T / ring.shape[1] for ring in rings])
    own /= np.square(window).mean()
    powers = own.diagonal(0, 1, 2) + TINY
    power, z = powers.mean(axis=1), np.arange(len(part))
    waves = np.hanning(len(z) + 2)[1:-1] * np.exp(2j * np.pi * np.outer(AXIAL, z))
    axial = np.einsum("az,rzw,aw->ra", waves, own, waves.conj(), optimize=True).real / len(z)
    bends = np.diff(np.diff(own, 2, 1), 2, 2).trace(0, 1, 2) / max(len(z) - 2, 1)
    shares = np.c_[axial, bends, powers.min(axis=1), powers.max(axis=1)] / power[:, None]
    columns, whole = [np.log(shares.clip(1e-7)), np.log(power), np.log(power / power[-2])], []
    for width in PEAKS:
        bell = np.exp(-2 * (np.pi * width * _radii() / PART[1]) ** 2)
        band = fft.irfft2(spectra * (bell - bell**4), PART[1:])
        band /= band.std() + 1e-30
        peaks = band.clip(0)
        peaks *= peaks * peaks
        square = band * band
        whole += [np.arcsinh((square * band).mean()), np.log((square * square).mean() + TINY)]
        columns.append(_around(_in_rings(fft.rfft2(peaks, norm="ortho")), rings, own))
    light = block_mean(part, tuple(np.minimum(BLOCK, part.shape)))
    whole += [*np.log(np.quantile(light - light.min(), SHARES) + 1e-4), *np.log(part.shape)]
    return np.column_stack(columns).astype(np.float32), np.array(whole, np.float32)


def _around(peaks: list[np.ndarray], rings: list[np.ndarray], own: np.ndarray) -> np.ndarray:
    """Each ring's correlation with the peaks that lie so many `LAGS` away."""
    shared = np.array([a @ b.T / a.shape[1] for a, b in zip(peaks, rings, strict=True)])
    alone = np.array([len(a) * np.square(a).mean() for a in peaks])
    shared = (shared + shared.swapaxes(1, 2)) / 2
    scale = np.sqrt(own.trace(0, 1, 2) * alone) + TINY
    return np.transpose([shared.trace(lag, 1, 2) / scale for lag in LAGS])


def _in_rings(spectra: np.ndarray) -> list[np.ndarray]:
    """For each ring, a row of real and imaginary parts for each slice."""
    order, ends = _rings()
    return np.split(np.take(spectra.reshape(len(spectra), -1), order, 1).view("f4"), 2 * ends, 1)


@cache
def _radii() -> np.ndarray:
    y, x = fft.fftfreq(PART[1], 1 / PART[1]), fft.rfftfreq(PART[2], 1 / PART[2])
    return np.hypot(y[:, None], x).astype(np.float32)


@cache
def _rings() -> tuple[np.ndarray, np.ndarray]:
    """The frequencies in the order of their radii, and where each ring ends among them."""
    radii = _radii().ravel()
    order = radii.argsort(kind="stable")
    return order, np.searchsorted(radii[order], RINGS[:-1])


def _window(size: int) -> np.ndarray:
    inwards = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(inwards / TAPER, 1), dtype=np.float32) ** 2
