"""The verdict on a stack's PSF, which must predict hidden voxels better than its usual mistakes.

A short restoration screens each rival. One that may win is tried again at length, since a narrow
PSF is merely quicker at first. If it is still ahead, it is tried on more of the stack.
"""

from collections.abc import Sequence
from functools import cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from .._backends import Backend
from .._diagnose.doubts import UNCHECKED
from .._model import kernels
from .._model.geometry import Geometry
from .._model.image import MaskedImage
from .._model.noise import Noise, has_structure
from .._model.optics.microscope import Microscope
from .._model.optics.optics import Optics
from .._model.photometry import is_cone
from .._progress import Run, within
from .beads.report import fwhm_of
from .lens.batching import side_by_side
from .lens.descent import Descent
from .lens.patches import CONE, CORE, PATCH, Patch, patches_of
from .lens.prediction import CLEARLY, HeldOutLoss
from .unknowns import SOFTNESS, Specimen

STEPS, LONG_STEPS = 45, 120
SHORTER, LONGER = 0.55, 1.8  # times the PSF's size
SIZES = np.geomspace(1.25, 3.2, 5)  # further ones, to name the size that fits
# Of the PSF's own misfit, that a wider rival must stay under. A narrower one need only win, since
# it shows that the PSF is too wide, which does the harm.
BETTER = 0.96
SECTION_LEAVES = 0.4  # of a cone's misfit beyond noise, at most: bright spots favour any section
LIKELY, SURE = 1.0, 2.0  # standard errors by which a rival must win the screening, and the trial
HAZY = 0.1  # as STRUCTURED: this much may be haze, under which a cone is too slow to win at first
STRUCTURED = 2.0  # times the noise's variance, that the errors of neighbours may share
SAMPLING = 3.5  # voxels in the PSF's FWHM, that binning must leave
ACROSS, ALONG = 2.0, 1.2  # a widefield's λ/NA and depth of focus, over a sectioned PSF's FWHMs
STAGE = "Checking the PSF"
LENGTH = (
    "A PSF that is {:.2g} times as long along Z predicts this stack better, so objects may come "
    "out with false shapes. Check the step along Z{}, the PSF's own, and the NA."
)
WIDTH = (
    "A PSF that is {:.2g} times as wide predicts this stack better, so objects may come out with "
    "false sizes. Check the pixel size{}, the camera's binning, and the NA."
)
KINDS = {
    True: "This PSF is a widefield cone, but one with an optical section predicts the stack "
    "better. Check the kind of microscope.",
    False: "This PSF has an optical section, but a widefield cone predicts the stack better. Check "
    "the kind of microscope.",
}
UNEXPLAINED = (
    "With this PSF the stack can't be explained nearly as well as its noise allows, so the result "
    "may hold false detail. Check that the PSF is this microscope's, and that nothing moved."
)


class _Rival(NamedTuple):
    """A PSF that is `zoom` times as large along `axes`. With none, it is of the other kind."""

    axes: tuple[int, ...] = ()
    zoom: float = 1.0
    specimen: Specimen = Specimen()

    def beats(self, loss: HeldOutLoss, errors: np.ndarray, own: np.ndarray, by: float) -> bool:
        share = 1.0 if self.zoom < 1 else BETTER
        better = np.square(errors).sum() < share * np.square(own).sum()
        return bool(better and loss.certainty(errors, own) > by)

    def of(self, kernel: np.ndarray, depth: int) -> np.ndarray:
        if self.axes:
            zooms = [self.zoom if axis in self.axes else 1.0 for axis in range(3)]
            return kernels.reframe(kernels.resized(kernel, zooms), kernel.shape)
        if is_cone(kernel):
            return kernels.reframe(kernel**2, (CORE,) * 3)
        along, *across = fwhm_of(kernel)
        lens = Microscope(Optics(), Geometry((), (1.0, 1.0, 1.0))).completed()
        lens = lens.having(across=ACROSS * np.mean(across), along=ALONG * along)
        return lens.psf((depth, CONE, CONE), 128)


ITSELF, OTHER_KIND = _Rival((0,)), _Rival()
# A specimen of true points is sharper than is usually assumed, which a narrower PSF would mimic.
CRISP = _Rival((0,), specimen=Specimen(SOFTNESS.bounds[0]))


def doubts_on(
    backend: Backend,
    stack: MaskedImage,
    noise: Noise,
    kernel: np.ndarray,
    voxel: Sequence[float] | None,
) -> Run[tuple[str, ...]]:
    """None if the checks were made and passed. The `voxel`, in µm, is only for the words."""
    if noise.low_count or not has_structure(stack, noise):  # single photons fit by luck
        return (UNCHECKED,)
    depth = 2 * min(len(stack.pixels), PATCH[0]) - 1
    frame = (
        (depth, CONE, CONE)
        if is_cone(kernel)
        else np.minimum(np.add(kernel.shape, 8), 2 * CORE - 1)
    )
    kernel = kernels.reframe(kernel.astype(np.float32), tuple(frame))
    bins = np.clip(fwhm_of(kernel) // SAMPLING, 1, np.maximum(np.array(stack.shape) // 12, 1))
    patches = patches_of(backend, stack, noise, kernel, tuple(map(int, bins)))
    if not all(patch.hidden.any() for patch in patches):
        return (UNCHECKED,)
    quick, second, thorough = map(HeldOutLoss, (patches[:1], patches[1:], patches))

    @cache
    def descent(rival: _Rival, patch: Patch) -> Descent:
        return patch.descent(patch.binned(rival.of(kernel, depth)), rival.specimen, None)

    def errors_of(rival: _Rival, patch: Patch, steps: int) -> Run[np.ndarray]:
        return (yield from patch.errors_after(descent(rival, patch), steps))

    def tried(loss: HeldOutLoss, rivals: Sequence[_Rival], steps: int) -> Run[np.ndarray]:
        """A row of errors for each rival. One that was tried before goes on from there."""
        runs = [errors_of(rival, patch, steps) for rival in rivals for patch in loss.patches]
        found = yield from within(side_by_side(backend, runs, STAGE), 0, 0)
        return np.concatenate(found).reshape(len(rivals), -1)

    rivals = [_Rival(axes, zoom) for axes in ((0,), (1, 2)) for zoom in (SHORTER, LONGER)]
    own, *others = yield from tried(quick, [ITSELF, *(rivals := [*rivals, OTHER_KIND])], STEPS)
    decided = any(quick.certainty(own, errors) > CLEARLY for errors in others)
    rivals = [
        r for r, errors in zip(rivals, others, strict=True) if r.beats(quick, errors, own, LIKELY)
    ]
    structure = _structure(patches[0], own)
    if structure > HAZY and not is_cone(kernel) and OTHER_KIND not in rivals:
        rivals.append(OTHER_KIND)
    if rivals or structure > STRUCTURED:
        first = yield from tried(quick, [ITSELF, *rivals], LONG_STEPS)
        left = [True, *(np.square(first[1:]).sum(axis=1) < np.square(first[0]).sum())]
        rivals, first = [*compress(rivals, left[1:])], first[left]
        structure = _structure(patches[0], first[0])
    if rivals or structure > STRUCTURED:
        own, *others = np.c_[first, (yield from tried(second, [ITSELF, *rivals], LONG_STEPS))]
        own = min(own, *(yield from tried(thorough, [CRISP], LONG_STEPS)), key=np.linalg.norm)
        structure, pairs = _structure(patches[0], own), zip(rivals, others, strict=True)
        misfits = {r: np.square(e).sum() for r, e in pairs if r.beats(thorough, e, own, SURE)}
        rivals = sorted(misfits, key=misfits.__getitem__)
        if is_cone(kernel) and rivals[:1] == [OTHER_KIND]:
            excess = np.square(own).sum() - own.size
            if 0 < SECTION_LEAVES * excess < misfits[OTHER_KIND] - own.size:
                rivals = []
    if not rivals:
        return (UNEXPLAINED,) if structure > STRUCTURED else () if decided else (UNCHECKED,)
    if not (best := rivals[0]).axes:
        return (KINDS[is_cone(kernel)],)
    sizes = [best._replace(zoom=size ** np.sign(best.zoom - 1)) for size in SIZES]
    zoom = sizes[np.square((yield from tried(quick, sizes, LONG_STEPS))).sum(axis=1).argmin()].zoom
    step = voxel and len(voxel) == 3 and voxel[best.axes[-1]]
    fits = f" (about {step / zoom:.2g} µm would fit)" if step else ""
    return ((LENGTH if best.axes == (0,) else WIDTH).format(zoom, fits),)


def _structure(patch: Patch, hidden_errors: np.ndarray) -> float:
    """The variance that neighbours' errors share, which noise of any strength does not."""
    errors = np.zeros(patch.hidden.shape)
    errors[patch.hidden] = hidden_errors[: patch.hidden.sum()]
    pairs = (patch.hidden[..., 1:] & patch.hidden[..., :-1]).sum()
    return float((errors[..., 1:] * errors[..., :-1]).sum() / max(pairs, 1))
