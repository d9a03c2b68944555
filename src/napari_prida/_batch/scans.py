"""The tiles or positions of one scan share a PSF, so that they are restored alike."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from .._files.scene import Scene
from .._progress import Run
from .._settings import Settings

if TYPE_CHECKING:
    from .._pipeline.inputs import Fits

SHARED = "This PSF was fitted on scene {}, and serves each of the file's scenes of that kind."


class Scans:
    """A file's scenes. Those with the same shape, channels and optics are one scan."""

    def __init__(self, scenes: Sequence[Scene], settings: Settings) -> None:
        self._scenes, self._settings = scenes, settings
        self._fits: dict[tuple, Fits] = {}

    def fits_for(self, scene: Scene) -> Run["Fits"]:
        """The fits of the scan's first scene with a specimen, even if it was restored earlier."""
        # These are slow to import, so only once the input has passed.
        from .._pipeline.inputs import Inputs
        from .._pipeline.shared_lens import fit_together

        if (scan := _scan_of(scene)) in self._fits:
            return self._fits[scan]
        members = {n: other for n, other in enumerate(self._scenes, 1) if _scan_of(other) == scan}
        fits: Fits = ()
        for number, member in members.items() if len(members) > 1 else ():
            inputs = Inputs(
                member.pixels, self._settings, member.axes, None, None, member.acquisition
            )
            (fits,) = yield from fit_together([inputs])
            note = SHARED.format(number)
            fits = tuple(fit and replace(fit, notes=(*fit.notes, note), levels=()) for fit in fits)
            if any(fits) or not fits:
                break
        self._fits[scan] = fits
        return fits


def _scan_of(scene: Scene) -> tuple:
    return tuple(scene.pixels.shape), scene.axes, scene.channels, scene.acquisition
