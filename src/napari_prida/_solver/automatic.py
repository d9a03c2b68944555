"""The automatic mode: descend from several starts, and let the spectrum choose."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from .._backends import Backend
from .._progress import Progress, Run, within
from .._result import Level
from .._settings import Settings
from . import kernels, search
from .coloured import shelf_noise
from .noise import Noise, measure_noise
from .optical import best_optical
from .patches import informative_patch, inside
from .problem import Box, Plane
from .spectrum import Scene, Spectrum

PATCH = {2: 800**2, 3: 100**3}  # pixels that the estimate may draw on
SMALLEST_SIDE = 12
DEPTHS = (31, 47, 101)  # the largest kernel of each pyramid: a deep one can lose a small blur
KERNELS_PER_IMAGE = 4.5  # along each axis, for a deeper pyramid to be tried
COLOURED_NOISE_COST = 120.0  # its spectrum is fitted freely, so it must win clearly
FREE_FORM_COST = 15.0  # what a free-form kernel must gain over an optical model
DOUBT = 30.0  # kernels whose costs differ by about this much are averaged, not chosen between
# A kernel is believed if it gains this much over no blur and is this many pixels wide. The scene
# model can mistake a soft specimen for a narrow blur, so a narrower one needs more evidence.
CREDIBLE = ((25.0, 2.35), (220.0, 1.5))

BORDER_WARNING = (
    "The kernel presses on its border, so the blur may be larger than was allowed for. "
    "Try a larger kernel size or a larger region."
)
NO_BLUR_WARNING = "No blur found. The image was left as it was."
FEATURELESS_WARNING = (
    "There is too little structure to estimate a blur from, so the image was left as it was. "
    "Pick a larger or richer region, or give a PSF."
)
DEBUG: list = []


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
    if not _has_structure(plane, noise):
        if start is not None:
            return Estimate(start, "given", noise)
        return Estimate(kernels.no_blur(ndim), "none", noise, Scene(), (), (FEATURELESS_WARNING,))
    spectrum = Spectrum(plane)
    judge = _Judge(backend, plane, spectrum, np.full_like(spectrum.power, noise.mean), settings)
    shelf = shelf_noise(plane, spectrum, noise.mean)
    colouring, half = 1.0, 1.0 if shelf is None else 0.5
    found = yield from within(judge.candidates(size, start), 0, half)
    if shelf is not None:
        other = replace(judge, noise=shelf)
        rivals = yield from within(other.candidates(size, start), half, 1)
        DEBUG.append(("white", found))
        if other.whole_cost(rivals) + COLOURED_NOISE_COST < judge.whole_cost(found):
            judge, found, colouring = other, rivals, float(shelf.max()) / noise.mean
    noise = noise.scaled(colouring)

    none = judge.candidate("none", kernels.no_blur(ndim))
    DEBUG.append((none, found, judge))
    credible = [one for one in found if start is not None or _is_credible(one, none)]
    winner = _best(credible) if credible else none
    levels = tuple(moved(level, box) for level in winner.levels or found[-1].levels)
    if winner is none:
        return Estimate(none.kernel, "none", noise, Scene(), levels, (NO_BLUR_WARNING,))
    limit = size or _frames(plane, None)[-1]
    pressing = (
        start is None and kernels.light_on_border(kernels.reframe(winner.kernel, limit)) > 0.02
    )
    close = [one for one in credible if one.cost < winner.cost + 2 * DOUBT]
    shares = np.exp([(winner.cost - one.cost) / DOUBT for one in close])
    kernel = kernels.mixture([one.kernel for one in close], shares)
    scene = spectrum.scene(spectrum.fit(spectrum.response(kernel), judge.noise))
    return Estimate(
        kernel, winner.blur, noise, scene, levels, (BORDER_WARNING,) * pressing, colouring
    )


def moved(level: Level, box: Box) -> Level:
    """A level of the patch at `box`, as a level of the whole image."""
    return replace(level, region=inside(box, level.region))


def given(whole: Plane, kernel: np.ndarray) -> Estimate:
    """Measure the noise for a kernel that is known."""
    plane = whole.crop(informative_patch(whole, PATCH[kernel.ndim] // 4))
    noise = measure_noise(plane)
    if not _has_structure(plane, noise):
        return Estimate(kernel, "given", noise)
    spectrum = Spectrum(plane)
    response, colouring = spectrum.response(kernel), 1.0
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
        return _Candidate(blur, kernel, cost + FREE_FORM_COST * bool(levels), levels or [])

    def whole_cost(self, candidates: list[_Candidate]) -> float:
        responses = (self.spectrum.response(candidate.kernel) for candidate in candidates)
        return min(self.spectrum.fit(one, self.noise, finest=True).cost for one in responses)

    def candidates(
        self, size: tuple[int, ...] | None, start: np.ndarray | None
    ) -> Run[list[_Candidate]]:
        frames, kind = _frames(self.plane, size), self.settings.blur
        common = float(self.noise.max()), self.settings.iterations
        pyramids = frames if start is None and kind != "optical" else []
        share = 1 / (2 * len(pyramids) + 1)
        found = []
        if start is not None:
            found.append(self.candidate("given", start))
        elif kind != "motion":
            fitting = best_optical(self.spectrum, self.noise, frames[-1])
            name, kernel, fit = yield from within(fitting, 0, share / 2)
            found.append(_Candidate(name, kernels.centred(kernel), fit.cost))
        if found:
            first = found[0].kernel
            room = np.minimum(np.add(first.shape, 2), size or np.subtract(self.plane.shape, 1) | 1)
            descent = search.refine(
                self.backend, self.plane, kernels.reframe(first, tuple(room)), *common
            )
            level = yield from within(descent, share / 2, share)
            found.append(self.candidate("free-form", level.kernel, [level]))
        for number, frame in enumerate(pyramids):
            pyramid = search.coarse_to_fine(self.backend, self.plane, frame, *common)
            levels = yield from within(pyramid, (2 * number + 1) * share, (2 * number + 3) * share)
            found.append(self.candidate("free-form", levels[-1].kernel, levels))
        return found


def _frames(plane: Plane, size: tuple[int, ...] | None) -> list[tuple[int, ...]]:
    """The largest kernel of each pyramid to try."""
    if size is not None:
        return [size]
    side = min(plane.shape[-2:])
    depths = [DEPTHS[0], *(depth for depth in DEPTHS[1:] if side >= KERNELS_PER_IMAGE * depth)]
    return [
        tuple(max(3, min(depth, extent // 3)) | 1 for extent in plane.shape) for depth in depths
    ]


def _best(candidates: list[_Candidate]) -> _Candidate:
    return min(candidates, key=lambda candidate: candidate.cost)


def _is_credible(candidate: _Candidate, none: _Candidate) -> bool:
    gain, width = none.cost - candidate.cost, max(kernels.widths(candidate.kernel)[-2:])
    return any(gain > least_gain and width > least_width for least_gain, least_width in CREDIBLE)


def _has_structure(plane: Plane, noise: Noise) -> bool:
    """Whether anything but shading stands out of the noise."""
    if min(plane.shape[-2:]) < SMALLEST_SIDE or plane.known.sum() < SMALLEST_SIDE**2:
        return False
    fine, coarse = (ndimage.uniform_filter(plane.pixels, n, axes=(-2, -1)) for n in (5, 15))
    inner: tuple = (..., *(slice(min(7, n // 4), -min(7, n // 4)) for n in plane.shape[-2:]))
    detail = (fine - coarse)[inner][plane.known[inner]]
    return detail.size > 0 and float(detail.var()) > 2 * noise.mean * (1 / 25 - 1 / 225) + 1e-9
