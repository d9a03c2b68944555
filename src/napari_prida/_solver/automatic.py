"""The automatic mode: descend from several starts, and let the spectrum choose."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from .._backends import Backend
from .._progress import Progress, Run, within
from .._psf.optics import Optics
from .._result import Level
from .._settings import Settings
from . import kernels, search
from .coloured import shelf_noise
from .crew import Crew
from .edges import Prior
from .noise import Noise, measure_noise
from .optical import best_optical
from .patches import informative_patch, inside
from .problem import Box, Plane
from .restoration.imaging import cropped
from .ringing import sharpens
from .spectrum import Scene, Spectrum

PATCH = {2: 800**2, 3: 100**3}  # pixels that the estimate may draw on
SMALLEST_SIDE = 12
# The largest kernel and the prior of each pyramid, in the order that they are tried.
PYRAMIDS = (
    (31, Prior()),
    (47, Prior(edge_cost=4.0, ridge=0.15)),
    (101, Prior()),
    (31, Prior(edge_cost=1.2, ridge=0.15, darkness=1.0)),
)
# Coarse levels can merge a trace's strands for good. If a pyramid wins but its cost is still above
# TRAPPED, shallower ones are tried, each with its largest kernel and that of its coarsest level.
RESTARTS = ((25, 8), (31, 7), (37, 9))
TRAPPED = 1.7
DEEP = 60  # a deeper pyramid than this needs a large image
# Costs, as multiples of a perfect model's: one ends the search, the other earns a warning.
GOOD_FIT, POOR_FIT = 1.08, 2.2
COLOURED_NOISE_COST = 120.0  # its spectrum is fitted freely, so it must win clearly
FREE_FORM_COST = {2: 15.0, 3: 60.0}  # what a free-form kernel must gain over an optical model
DOUBT = 30.0  # kernels whose costs differ by about this much are averaged, not chosen between
# A kernel is believed if it gains this much over no blur and is this many pixels wide. The scene
# model can mistake a soft specimen for a narrow blur, so a narrower one needs more evidence.
CREDIBLE = ((25.0, 2.35), (220.0, 1.5))
SPILL = 0.03  # of the light, on or beyond the border of the kernel, that earns a warning

BORDER_WARNING = (
    "The kernel presses on its border, so the blur may be larger than was allowed for. "
    "Try a larger kernel size or a larger region."
)
POOR_FIT_WARNING = (
    "No kernel explains this image well, so the result may be wrong. Look for ripples, and try "
    "a smaller region in case the blur varies."
)
NO_BLUR_WARNING = "No blur found. The image was left as it was."
FEATURELESS_WARNING = (
    "There is too little structure to estimate a blur from, so the image was left as it was. "
    "Pick a larger or richer region, or give a PSF."
)


@dataclass(frozen=True, eq=False)
class Estimate:
    """`blur` says which kind of kernel won: "none", "free-form", "given" or an optical family."""

    kernel: np.ndarray
    blur: str
    noise: Noise
    scene: Scene = field(default_factory=Scene)
    levels: tuple[Level, ...] = ()
    warnings: tuple[str, ...] = ()
    colouring: float = 1.0  # how many times stronger the noise is than its finest detail shows
    optics: Optics | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class _Candidate:
    blur: str
    kernel: np.ndarray
    cost: float
    levels: list[Level] = field(default_factory=list)


def estimate(
    backend: Backend,
    whole: Plane,
    size: tuple[int, ...] | None,
    settings: Settings,
    start: np.ndarray | None = None,
) -> Run[Estimate]:
    """Find the kernel, within `size` if that is given, or refine `start`."""
    yield Progress(0, "Measuring the noise")
    ndim = len(whole.shape)
    box = informative_patch(whole, PATCH[ndim])
    plane = whole.crop(box)
    noise = measure_noise(plane)
    if not has_structure(plane, noise):
        if start is not None:
            return Estimate(start, "given", noise)
        return Estimate(kernels.no_blur(ndim), "none", noise, Scene(), (), (FEATURELESS_WARNING,))
    spectrum = Spectrum(plane)
    judge = _Judge(backend, plane, spectrum, np.full_like(spectrum.power, noise.mean), settings)
    shelf = shelf_noise(plane, spectrum, noise.mean)
    colouring, half = 1.0, 1.0 if shelf is None else 0.5
    found = yield from within(judge.candidates(size, start), 0, half)
    other = judge if shelf is None else replace(judge, noise=shelf)
    if shelf is not None and (yield from within(other.could_win(found, judge), half, half)):
        rivals = yield from within(other.candidates(size, start), half, 1)
        if other.whole_cost(rivals) + COLOURED_NOISE_COST < judge.whole_cost(found):
            judge, found, colouring = other, rivals, float(shelf.max()) / noise.mean
    noise = noise.scaled(colouring)

    none = judge.candidate("none", kernels.no_blur(ndim))
    credible = found if start is not None else _credible(found, none, spectrum.chance)
    winner = _best(credible) if credible else none
    levels = tuple(moved(level, box) for level in winner.levels or found[-1].levels)
    nothing = Estimate(none.kernel, "none", noise, Scene(), levels, (NO_BLUR_WARNING,))
    if winner is none:
        return nothing
    close = [one for one in credible if one.cost < winner.cost + 2 * DOUBT]
    shares = np.exp([(winner.cost - one.cost) / DOUBT for one in close])
    kernel = kernels.mixture([one.kernel for one in close], shares)
    limit = size or _largest_frame(plane)
    endless = start is not None or winner.blur == "widefield"  # a cone reaches any border
    warnings: tuple[str, ...] = (
        (BORDER_WARNING,) if not endless and kernels.spill(kernel, limit) > SPILL else ()
    )
    if (
        start is None
        and winner.levels
        and winner.cost > max(POOR_FIT * spectrum.chance, 0.6 * none.cost)
    ):
        warnings += (POOR_FIT_WARNING,)
    kernel = kernel if size is None else kernels.reframe(kernel, size)
    scene = spectrum.scene(spectrum.fit(spectrum.response(kernel), judge.noise))
    checking = sharpens(backend, plane, kernel, noise, scene)
    if start is None and not (yield from within(checking, 1, 1)):
        return nothing
    return Estimate(kernel, winner.blur, noise, scene, levels, warnings, colouring)


def moved(level: Level, box: Box) -> Level:
    """A level of the patch at `box`, as a level of the whole image."""
    return replace(level, region=inside(box, level.region))


def given(whole: Plane, kernel: np.ndarray) -> Estimate:
    """Measure the noise for a kernel that is known."""
    plane = whole.crop(informative_patch(whole, PATCH[kernel.ndim] // 4))
    noise = measure_noise(plane)
    if not has_structure(plane, noise):
        return Estimate(kernel, "given", noise)
    spectrum = Spectrum(plane)
    response = spectrum.response(kernel if kernel.ndim == 2 else cropped(kernel, (129,) * 3))
    colouring = 1.0
    power = np.full_like(response, noise.mean)
    if (shelf := shelf_noise(plane, spectrum, noise.mean)) is not None:
        white, coloured = (spectrum.fit(response, one, finest=True).cost for one in (power, shelf))
        if coloured + COLOURED_NOISE_COST < white:
            power, colouring = shelf, float(shelf.max()) / noise.mean
    scene = spectrum.scene(spectrum.fit(response, power))
    return Estimate(kernel, "given", noise.scaled(colouring), scene, colouring=colouring)


@dataclass(frozen=True, eq=False)
class _Judge:
    """Makes and scores candidates, under one view of the noise's spectrum."""

    backend: Backend
    plane: Plane
    spectrum: Spectrum
    noise: np.ndarray
    settings: Settings

    def candidate(
        self, blur: str, kernel: np.ndarray, levels: list[Level] | None = None
    ) -> _Candidate:
        cost = self.spectrum.fit(self.spectrum.response(kernel), self.noise).cost
        return _Candidate(
            blur, kernel, cost + FREE_FORM_COST[kernel.ndim] * bool(levels), levels or []
        )

    def whole_cost(self, candidates: list[_Candidate]) -> float:
        responses = (self.spectrum.response(candidate.kernel) for candidate in candidates)
        return min(self.spectrum.fit(one, self.noise, finest=True).cost for one in responses)

    def could_win(self, found: list[_Candidate], other: "_Judge") -> Run[bool]:
        """Whether our view of the noise is worth a search, given what the `other` has `found`."""
        optical = yield from self._optical(None)
        return self.whole_cost([optical, *found]) < other.whole_cost(found)

    def candidates(
        self, size: tuple[int, ...] | None, start: np.ndarray | None
    ) -> Run[list[_Candidate]]:
        kind, chance = self.settings.blur, self.spectrum.chance
        found: list[_Candidate] = []
        plans = _pyramids(self.plane, size) if start is None and kind != "optical" else []
        runs = [self._from_start(size, start), *(self._pyramid(*plan) for plan in plans)]
        with Crew(runs, self.backend.threads) as crew:
            for number in range(len(runs)):
                if number > 1 and _best(found).cost < GOOD_FIT * chance:
                    break
                span = np.array([max(2 * number - 1, 0), 2 * number + 1]) / (2 * len(runs) - 1)
                found += yield from within(crew.follow(number), *span)
        for side, coarsest in RESTARTS if len(plans) > 1 else ():
            if len((best := _best(found)).levels) < 2 or best.cost < TRAPPED * chance:
                break
            pyramid = self._pyramid(size or _frame(self.plane, side), Prior(), coarsest)
            found += yield from within(pyramid, 1, 1)
        return found

    def _optical(self, size: tuple[int, ...] | None) -> Run[_Candidate]:
        frame = np.maximum(size or 1, _largest_frame(self.plane))
        name, kernel, fit = yield from best_optical(self.spectrum, self.noise, frame)
        return _Candidate(name, kernels.centred(kernel), fit.cost)

    def _from_start(
        self, size: tuple[int, ...] | None, start: np.ndarray | None
    ) -> Run[list[_Candidate]]:
        """The given or the optical kernel, as it is and after a descent."""
        if start is not None:
            first = self.candidate("given", start)
        elif self.settings.blur == "motion":
            return []
        else:
            first = yield from within(self._optical(size), 0, 0.5)
        largest = size or np.subtract(self.plane.shape, 1) | 1
        kernel = kernels.reframe(
            first.kernel, tuple(np.minimum(np.add(first.kernel.shape, 2), largest))
        )
        effort = float(self.noise.max()), self.settings.iterations
        descent = search.refine(self.backend, self.plane, kernel, *effort, Prior())
        level = yield from within(descent, 0.5, 1)
        return [first, self.candidate("free-form", level.kernel, [level])]

    def _pyramid(
        self, largest: tuple[int, ...], prior: Prior, coarsest: int = search.COARSEST_KERNEL
    ) -> Run[list[_Candidate]]:
        effort = float(self.noise.max()), self.settings.iterations
        levels = yield from search.coarse_to_fine(
            self.backend, self.plane, largest, *effort, prior, coarsest
        )
        return [self.candidate("free-form", levels[-1].kernel, levels)]


def _pyramids(plane: Plane, size: tuple[int, ...] | None) -> list[tuple[tuple[int, ...], Prior]]:
    """Each pyramid's largest kernel, and its prior."""
    plans = [
        (size or _frame(plane, depth), prior)
        for depth, prior in PYRAMIDS
        if depth < DEEP or (size is None and min(plane.shape[-2:]) > 4 * depth)
    ]
    return plans if len(plane.shape) == 2 else plans[:1]


def _frame(plane: Plane, side: int) -> tuple[int, ...]:
    return tuple(max(3, min(side, extent // 3)) | 1 for extent in plane.shape)


def _largest_frame(plane: Plane) -> tuple[int, ...]:
    return max(frame for frame, _ in _pyramids(plane, None))


def _best(candidates: list[_Candidate]) -> _Candidate:
    return min(candidates, key=lambda candidate: candidate.cost)


def _credible(candidates: list[_Candidate], none: _Candidate, chance: float) -> list[_Candidate]:
    """Where even the better model fits badly, as on a periodic specimen, gains come cheap.

    A free-form kernel exploits that most. Once an optical one has shown that there is a blur,
    the question is only which.
    """

    def convincing(one: _Candidate) -> bool:
        misfit, width = max(one.cost / chance, 1), max(kernels.widths(one.kernel)[-2:])
        gain = (none.cost - one.cost) / misfit ** (2.5 if one.levels else 0.8)
        return any(
            gain > least_gain and width > least_width for least_gain, least_width in CREDIBLE
        )

    sure = [one for one in candidates if convincing(one)]
    return candidates if any(not one.levels for one in sure) else sure


def has_structure(plane: Plane, noise: Noise) -> bool:
    """Whether anything but shading stands out of the noise."""
    if min(plane.shape[-2:]) < SMALLEST_SIDE or plane.known.sum() < SMALLEST_SIDE**2:
        return False
    fine, coarse = (ndimage.uniform_filter(plane.pixels, n, axes=(-2, -1)) for n in (5, 15))
    inner: tuple = (..., *(slice(min(7, n // 4), -min(7, n // 4)) for n in plane.shape[-2:]))
    detail = (fine - coarse)[inner][plane.known[inner]]
    return detail.size > 0 and float(detail.var()) > 2 * noise.mean * (1 / 25 - 1 / 225) + 1e-9
