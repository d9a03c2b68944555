"""A stack's PSF as it changes with depth, in a specimen whose index is not the immersion's.

The index and the coverslip's place are read from the spectra of a few slabs. How those differ says
most, since the specimen is much the same in all of them.
"""

import itertools
from dataclasses import replace

import numpy as np

from ..._backends import Backend
from ..._backends.parallel_runs import all_of
from ..._model.image import MaskedImage
from ..._model.noise import has_structure, measure_noise
from ..._model.optics.fields import DepthSeries, shares
from ..._model.optics.microscope import Microscope
from ..._model.spectrum import Spectrum
from ..._progress import Progress, Run
from ..description import describe
from ..estimate import Estimate

SLABS, THINNEST, THICKEST = 4, 10, 28  # and their slices
INDICES = (1.333, 1.36, 1.39, 1.42, 1.45, 1.48, 1.52)
COVERS = (0.0, 1.5, 3.0, 6.0, 12.0, 25.0, 50.0)  # µm between the coverslip and the nearest slice
TABLED = 9  # depths at which the PSF is computed
FALLOFF = 0.3
USUAL_SCENE = 0.1  # how much it counts that each slab's scene is of the usual kind
CERTAIN = 0.93  # of the disagreement under one PSF, which a change with depth must get under
SKETCH = (39, 49, 49)  # voxels of a PSF for a spectrum
EVEN = "The PSF hardly changes with depth, so one serves the whole stack."


def can_follow(stated: Microscope) -> bool:
    optics = stated.optics
    return bool(stated.states_the_scale and optics.wavelength and optics.refractive_index)


def followed(
    backend: Backend, column: MaskedImage, stated: Microscope, single: Estimate
) -> Run[Estimate]:
    """`column` has all the slices, and `single` is the fit of a single PSF."""
    count = len(column.pixels)
    thickness = min(count // SLABS, THICKEST)
    firsts = np.linspace(0, count - thickness, SLABS, dtype=int)
    slabs = {}
    for first in firsts if thickness >= THINNEST else ():
        if has_structure(slab := column.crop((slice(first, first + thickness),)), single.noise):
            slabs[first + (thickness - 1) / 2] = slab
    even = replace(single, notes=(*single.notes, EVEN))
    if len(slabs) < 2:
        return even
    known = stated.optics
    lens = single.optics if single.optics and single.optics.na == known.na else known
    falloff = FALLOFF if known.falloff is None else known.falloff
    lens = replace(lens, spherical=known.spherical, fill=known.fill, falloff=falloff)
    judge = _Judge(slabs, count, stated)
    indices = [known.specimen_index] if known.specimen_index else INDICES
    lenses = [replace(stated, optics=lens).completed().having(specimen_index=n) for n in indices]
    tried = yield from all_of([judge.best_for(each) for each in lenses], backend.threads)
    _, disagreement, series = min(tried, key=lambda entry: entry[0])
    if disagreement > CERTAIN * judge.under_a_single(single.kernel):
        return even
    middle = series.lens((count - 1) / 2)
    notes, warnings = describe(middle.optics, stated, middle, {})
    course = (
        f"The specimen acts as one of index {middle.optics.specimen_index:.2f}, and the stack runs "
        f"from {series.depth(0):.0f} to {series.depth(count - 1):.0f} µm deep. At its middle:"
    )
    found = replace(single, kernel=series.at([(count - 1) / 2]), field=series, optics=middle.optics)
    return replace(
        found, blur=middle.kind.name, notes=(course, notes[0]), warnings=single.warnings or warnings
    )


class _Judge:
    """`slabs` are keyed by their middle slices, in a stack of `count`."""

    def __init__(self, slabs: dict[float, MaskedImage], count: int, stated: Microscope) -> None:
        self._middles, self._count, self._stated = list(slabs), count, stated
        self._spectra = [Spectrum(slab) for slab in slabs.values()]
        self._noises = np.array([measure_noise(slab).mean for slab in slabs.values()])

    def under_a_single(self, kernel: np.ndarray) -> float:
        return self._disagreement(
            np.array([self._spectra[0].response(kernel)] * len(self._spectra))
        )

    def best_for(self, lens: Microscope) -> Run[tuple[float, float, DepthSeries]]:
        """The least cost at its index, the disagreement in that, and the PSFs that have it."""
        height, known = (self._count - 1) * lens.voxel[0], self._stated.optics.depth
        covers = COVERS if known is None else [max(known - height / 2, 0)]
        depths = np.geomspace(min(covers) + 2, max(covers) + height + 1, TABLED) - 1
        table = []
        for depth in depths.tolist():
            yield Progress(0, "Following the PSF through the depth")
            sketch = lens.having(depth=depth).psf(SKETCH, 96)
            table.append(np.log(self._spectra[0].slab_response(sketch) + 1e-12))
        tried = []
        for cover, towards in itertools.product(covers, (False, True)):
            series = DepthSeries(lens.having(depth=cover + height if towards else cover), towards)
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
