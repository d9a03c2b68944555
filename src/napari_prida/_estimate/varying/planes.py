"""A plane's blur as one shape, whose size and elongation change smoothly over the field.

Each patch's spectrum is scored under a range of one of those numbers, and one surface is laid
through all the scores.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._model.boxes import Box
from ..._model.image import MaskedImage
from ..._model.noise import has_structure
from ..._model.optics.fields import KernelGrid
from ..._model.spectrum import Spectrum
from ..._progress import Progress, Run, in_turn, within
from ..estimate import Estimate
from .shapes import Shape, shape_of, simple_shapes
from .smoothing import Surface

SIZES = (0.15, 7.0)  # pixels
STEPS = np.linspace(-1, 1, 5)  # that a number is moved by, in shares of the size
REACHES = (0.6, 0.25)  # of those steps, in each sweep
DISTRUST = 2.0  # neighbouring frequencies and patches are not independent
ELONGATION_COST = 2.5  # for each patch: what chance gains from two more numbers
NOTABLE = 0.25  # of the usual size: a blur that departs from it by less is one blur
CERTAIN = 4.0  # for each patch: what following it must gain over one kernel
NODES = 11  # along each axis, at most
NODE_SPACING = 48  # pixels, at least
FEWEST_PATCHES = 4
VARIES = (
    "The blur changes over the field, so one kernel suits only a part of it. Tick 'The blur "
    "varies', or give varying=True or --varying."
)


class Patch:
    def __init__(self, box: Box, image: MaskedImage, noise: float) -> None:
        self.centre = np.array([(span.start + span.stop - 1) / 2 for span in box])
        self.spectrum = Spectrum(image, coarse=True)
        self._noise = np.full_like(self.spectrum.power, noise)

    def costs(self, shape: Shape, stretches: Sequence[np.ndarray]) -> list[float]:
        """Each fit starts from the last, so the stretches should lie in a row."""
        costs, fit = [], None
        for stretch in stretches:
            fit = self.spectrum.fit(shape.response(self.spectrum, stretch), self._noise, fit)
            costs.append(fit.cost)
        return costs

    def cost_of(self, kernel: np.ndarray) -> float:
        return self.spectrum.fit(self.spectrum.response(kernel), self._noise).cost


@dataclass(frozen=True, eq=False)
class _Fit:
    shape: Shape
    surfaces: tuple[Surface, ...]  # for the numbers of a stretch. Those that are missing are 0
    cost: float = np.inf

    def stretches(self, places: np.ndarray) -> np.ndarray:
        found = np.zeros((len(places), 3))
        found[:, : len(self.surfaces)] = np.transpose(
            [surface.at(places) for surface in self.surfaces]
        )
        found[:, 0] = found[:, 0].clip(*SIZES)
        return found


class Survey:
    """Patches from all over a plane of `extent` pixels, for which a `single` kernel was found."""

    def __init__(
        self, parts: Sequence[tuple[Box, MaskedImage]], extent: tuple[int, ...], single: Estimate
    ) -> None:
        self._extent, self._single = np.array(extent), single
        self._patches = [
            Patch(box, image, float(single.noise.variance(image.pixels).mean()))
            for box, image in parts
            if image.known.mean() > 0.5 and has_structure(image, single.noise)
        ]
        self._places = self._placed(np.reshape([patch.centre for patch in self._patches], (-1, 2)))

    def sees_it_vary(self) -> Run[bool]:
        """A quick look, with one shape."""
        if len(self._patches) < FEWEST_PATCHES:
            return False
        fit = yield from self._elongated((yield from self._sized(simple_shapes()[0])), REACHES[:1])
        return self._varies(fit, 2 * CERTAIN, 1.5 * NOTABLE)

    def field(self) -> Run[tuple[str, KernelGrid] | None]:
        """The shape's name and the kernels, unless one kernel does as well."""
        if len(self._patches) < FEWEST_PATCHES:
            return None
        shapes = [*simple_shapes()]
        if self._single.blur in ("free-form", "aberrated"):
            shapes.append(shape_of(self._single.blur, self._single.kernel))
        fits = yield from in_turn([*map(self._sized, shapes)], 0, 0.5)
        for fit in {fits[0], min(fits, key=lambda fit: fit.cost)}:
            fits.append((yield from within(self._elongated(fit, REACHES), 0.5, 1)))
        best = min(fits, key=lambda fit: fit.cost)
        return (best.shape.name, self._grid(best)) if self._varies(best, CERTAIN, NOTABLE) else None

    def _sized(self, shape: Shape) -> Run[_Fit]:
        sizes = np.linspace(SIZES[0] ** 0.5, SIZES[1] ** 0.5, shape.sizes) ** 2
        tried = np.tile(np.outer(sizes, (1, 0, 0)), (len(self._patches), 1, 1))
        costs = yield from self._costs(shape, tried)
        usual = max(float(np.median(sizes[costs.argmin(axis=1)])), 1.0)
        fit = _Fit(shape, (Surface.through(self._places, tried[..., 0], costs, usual, usual),))
        return (yield from self._priced((yield from self._improved(fit, 0, REACHES[-1]))))

    def _elongated(self, fit: _Fit, reaches: Sequence[float]) -> Run[_Fit]:
        flat = replace(fit.surfaces[0], weights=0 * fit.surfaces[0].weights, mean=0.0)
        fit = replace(fit, surfaces=(fit.surfaces[0], flat, flat))
        for reach in reaches:
            for number in (1, 2, 0):
                fit = yield from self._improved(fit, number, reach)
        return (yield from self._priced(fit))

    def _improved(self, fit: _Fit, number: int, reach: float) -> Run[_Fit]:
        stretches, surfaces = fit.stretches(self._places), [*fit.surfaces]
        tried = np.repeat(stretches[:, None], len(STEPS), axis=1)
        tried[..., number] += reach * np.outer(np.maximum(stretches[:, 0], 1), STEPS)
        costs = yield from self._costs(fit.shape, tried)
        old = surfaces[number]
        unit = surfaces[0].unit / (2 if number else 1)
        surfaces[number] = Surface.through(self._places, tried[..., number], costs, old.mean, unit)
        return _Fit(fit.shape, tuple(surfaces))

    def _priced(self, fit: _Fit) -> Run[_Fit]:
        costs = yield from self._costs(fit.shape, fit.stretches(self._places)[:, None])
        price = ELONGATION_COST if len(fit.surfaces) > 1 else 0
        return replace(fit, cost=DISTRUST * float(costs.mean()) + price)

    def _costs(self, shape: Shape, tried: np.ndarray) -> Run[np.ndarray]:
        costs = []
        for patch, stretches in zip(self._patches, tried, strict=True):
            yield Progress(0, "Following the blur over the field")
            costs.append(patch.costs(shape, stretches))
        return np.array(costs) / DISTRUST

    def _varies(self, fit: _Fit, certain: float, notable: float) -> bool:
        stretches = fit.stretches(self._places)
        usual = np.median(stretches, axis=0)
        departure = np.quantile(np.linalg.norm(stretches - usual, axis=1), 0.9)
        single = np.mean([patch.cost_of(self._single.kernel) for patch in self._patches])
        return bool(departure > notable * max(usual[0], 1.2) and fit.cost + certain < single)

    def _grid(self, fit: _Fit) -> KernelGrid:
        counts = np.clip(self._extent // NODE_SPACING + 1, 2, NODES)
        rows, columns = (
            np.linspace(0, n - 1, count) for n, count in zip(self._extent, counts, strict=True)
        )
        nodes = np.array([(row, column) for row in rows for column in columns])
        stretches = fit.stretches(self._placed(nodes))
        return KernelGrid.of(rows, columns, [fit.shape.kernel(stretch) for stretch in stretches])

    def _placed(self, pixels: np.ndarray) -> np.ndarray:
        return (2 * pixels - (self._extent - 1)) / self._extent.max()
