"""A stack's PSF as it changes with depth, in a specimen whose index is not the immersion's.

The index and the coverslip's place are read from the spectra of a few slabs. How those differ says
most, since the specimen is much the same in all of them.
"""

import itertools
from dataclasses import replace

import numpy as np

from ..._backends import Backend
from ..._progress import Progress, Run
from ..._psf.computed import core_shift, frame_for, psf_of
from ..._psf.description import describe
from ..._psf.fields import DepthSeries, shares
from ..._psf.microscope import Microscope, completed
from ..._psf.optics import Setup
from ..estimate import Estimate
from ..noise import has_structure, measure_noise
from ..parallel_runs import all_of
from ..problem import Plane
from ..restoration.imaging import Blur
from ..spectrum import Spectrum

SLABS, THINNEST, THICKEST = 4, 10, 28  # and their slices
INDICES = (1.333, 1.36, 1.39, 1.42, 1.45, 1.48, 1.52)
COVERS = (0.0, 1.5, 3.0, 6.0, 12.0, 25.0, 50.0)  # µm between the coverslip and the nearest slice
TABLED = 9  # depths at which the PSF is computed
FALLOFF = 0.3
USUAL_SCENE = 0.1  # how much it counts that each slab's scene is of the usual kind
CERTAIN = 0.93  # of the disagreement under one PSF, which a change with depth must get under
LAYERS = 4
HAZE_REACH = (32, 80)  # slices and pixels. Light from further away is left as background
CORE, SKETCH = (49, 41, 41), (39, 49, 49)  # voxels of a PSF without haze, and of one for a spectrum
EVEN = "The PSF hardly changes with depth, so one serves the whole stack."


def can_follow(setup: Setup) -> bool:
    optics = setup.optics
    return bool(setup.calibrated and optics.na and optics.wavelength and optics.refractive_index)


def followed(backend: Backend, column: Plane, setup: Setup, one: Estimate) -> Run[Estimate]:
    """`column` has all the slices, and `one` is the fit of a single PSF."""
    count = len(column.pixels)
    thickness = min(count // SLABS, THICKEST)
    firsts = np.linspace(0, count - thickness, SLABS, dtype=int)
    slabs = {
        first + (thickness - 1) / 2: column.crop((slice(first, first + thickness),))
        for first in firsts
    }
    slabs = {
        z: slab
        for z, slab in slabs.items()
        if thickness >= THINNEST and has_structure(slab, one.noise)
    }
    even = replace(one, notes=(*one.notes, EVEN))
    if len(slabs) < 2 or setup.voxel is None:
        return even
    stated = setup.optics
    lens = one.optics if one.optics and one.optics.na == stated.na else stated
    lens = replace(completed(lens, lens.kind or "widefield"), spherical=stated.spherical)
    lens = replace(
        lens, fill=stated.fill, falloff=FALLOFF if stated.falloff is None else stated.falloff
    )
    judge = _Judge(slabs, count, setup)
    indices = [stated.specimen_index] if stated.specimen_index else INDICES
    lenses = [Microscope(replace(lens, specimen_index=n), setup.voxel) for n in indices]
    tried = yield from all_of([judge.best_for(each) for each in lenses], backend.threads)
    _, disagreement, series = min(tried, key=lambda entry: entry[0])
    if disagreement > CERTAIN * judge.under_one(one.kernel):
        return even
    middle = series.lens((count - 1) / 2)
    notes, warnings = describe(middle.optics, setup, middle, {})
    course = (
        f"The specimen acts as one of index {middle.optics.specimen_index:.2f}, and the stack runs "
        f"from {series.depth(0):.0f} to {series.depth(count - 1):.0f} µm deep. At its middle:"
    )
    found = replace(one, kernel=series.at([(count - 1) / 2]), field=series, optics=middle.optics)
    return replace(
        found, blur=lens.kind or "", notes=(course, notes[0]), warnings=one.warnings or warnings
    )


def layered(series: DepthSeries) -> Blur:
    """The PSF changes fastest near the coverslip, so the layers lie closer there.

    They are blended, so their cores must line up.
    """
    last, middle = series.shape[0] - 1, series.lens(series.shape[0] / 2)
    ends = np.array([series.depth(0), series.depth(last)])
    depths = np.linspace((ends[0] + 2) ** 0.5, (ends[1] + 2) ** 0.5, LAYERS) ** 2 - 2
    slices = (last * (depths - ends[0]) / (ends[1] - ends[0])).tolist()
    largest = 2 * np.array(HAZE_REACH)[[0, 1, 1]] + 1
    largest = largest if middle.kind.hazy else np.array(CORE)
    frame = np.minimum(frame_for(middle.optics, middle.voxel, series.shape), largest).tolist()
    lenses, voxel = [series.lens(z).optics for z in slices], middle.voxel
    each = (psf_of(one, voxel, frame, shift=core_shift(one, voxel)) for one in lenses)
    return Blur.through(slices, map(series.turned, each))


class _Judge:
    """`slabs` are keyed by their middle slices, in a stack of `count`."""

    def __init__(self, slabs: dict[float, Plane], count: int, setup: Setup) -> None:
        self._middles, self._count, self._setup = list(slabs), count, setup
        self._spectra = [Spectrum(slab) for slab in slabs.values()]
        self._noises = np.array([measure_noise(slab).mean for slab in slabs.values()])

    def under_one(self, kernel: np.ndarray) -> float:
        return self._disagreement(
            np.array([self._spectra[0].response(kernel)] * len(self._spectra))
        )

    def best_for(self, lens: Microscope) -> Run[tuple[float, float, DepthSeries]]:
        """The least cost at its index, the disagreement in that, and the PSFs that have it."""
        height, stated = (self._count - 1) * lens.voxel[0], self._setup.optics.depth
        covers = COVERS if stated is None else [max(stated - height / 2, 0)]
        depths = np.geomspace(min(covers) + 2, max(covers) + height + 1, TABLED) - 1
        table = []
        for depth in depths.tolist():
            yield Progress(0, "Following the PSF through the depth")
            sketch = psf_of(lens.having(depth=depth).optics, lens.voxel, SKETCH, 96)
            table.append(np.log(self._spectra[0].slab_response(sketch) + 1e-12))
        tried = []
        for cover, towards in itertools.product(covers, (False, True)):
            series = DepthSeries(
                lens.having(depth=cover + height * towards), self._setup.shape, towards
            )
            at = np.log1p([series.depth(z) for z in self._middles])
            responses = np.exp(shares(np.log1p(depths), at).T @ table)
            usual = sum(
                spectrum.fit(response, np.full_like(response, noise)).cost
                for spectrum, response, noise in zip(
                    self._spectra, responses, self._noises, strict=True
                )
            )
            disagreement = self._disagreement(responses)
            tried.append((disagreement + USUAL_SCENE * usual, disagreement, series))
        return min(tried, key=lambda entry: entry[0])

    def _disagreement(self, responses: np.ndarray) -> float:
        return self._spectra[0].disagreement(self._spectra[1:], responses, self._noises)
