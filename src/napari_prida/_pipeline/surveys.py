"""Surveying each frame of a channel for the faults that run through all of it."""

import math
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._correct import camera, faults
from .._correct.camera import Calibration
from .._correct.corrections import Exposure, Recording, correct
from .._correct.faults import Faults
from .._correct.markings import Markings
from .._model.boxes import Box, box_at
from .image.frames import Frames, Position

VOXELS, SIDES = 8_000_000, (64, 512)  # of the window that is surveyed
REMEMBERED = 32  # surveys of frames, and maps of warm pixels


def window_around(place: Box, shape: tuple[int, ...]) -> Box:
    """All the slices, in a part of the field around `place`."""
    side = int(np.clip(math.isqrt(VOXELS // math.prod(shape[:-2])), *SIDES))
    size = np.minimum((*shape[:-2], side, side), shape)
    middle = np.array([(span.start + span.stop) // 2 for span in place])
    return box_at(np.clip(middle - size // 2, 0, shape - size).tolist(), size.tolist())


def surveyed(frames: Frames, position: Position, window: Box, known: Recording) -> Faults:
    """The faults of one frame. Each is found once those before it are corrected."""
    grey = frames.grey(position, window)
    marks = Markings.of(grey, np.isfinite(grey), known.corrects, known.markings)
    lit = known.faults.calibration

    def under(found: Faults, noise: Any = None) -> Exposure:
        recording = Recording(known.units, known.spacing, nothing, marks, found, noise)
        return correct(grey, replace(recording, faults=_for_part(found, lit, window)), window)[0]

    exposure = under(Faults())
    if not exposure.image.known.any():
        return Faults()
    deep = grey.ndim == 3 and len(grey) >= camera.FEWEST
    noise = camera.changing_noise(exposure.image) if deep else exposure.measured_noise()
    found = faults.of_the_camera(exposure.image, noise, known.corrects)
    image = under(found, noise).image if found.pattern else exposure.image
    if known.corrects("scan-phase"):
        found = faults.of_the_scanner(found, image, window[-2].start)
    return faults.of_the_slices(found, image, noise, known.corrects) if grey.ndim == 3 else found


def nothing(fault: str) -> bool:
    """Corrects no defects, which are too few to sway a survey."""
    return False


def _for_part(found: Faults, calibration: Calibration | None, box: Box) -> Faults:
    if calibration is None:
        return found
    return replace(found, calibration=calibration.crop(box), sizes=found.sizes | calibration.sizes)


@dataclass(frozen=True, eq=False)
class Survey:
    """A channel's faults, as they were `found` in the `window` of the frame at `position`.

    Its other stacks are surveyed when they are needed. Planes share the one survey, since a
    scanner's phase is steady.
    """

    positions: list[Position]
    window: Box
    recording: Recording  # whose faults are only the calibration of the whole frame
    position: Position
    found: Faults
    widefield: bool = False
    _kept: OrderedDict = field(default_factory=OrderedDict, repr=False)

    def faults(self, frames: Frames, position: Position, box: Box) -> Faults:
        """What is needed to correct one part of a frame."""
        found = self.found
        if position != self.position and len(box) == 3:
            frame = frames, position, self.window, self.recording
            found = self._remembered((*position.values(),), lambda: surveyed(*frame))
        found = (self.widefield and found.widefield) or found
        slices = box[0].stop - box[0].start if len(box) == 3 else 1
        if slices < camera.FEWEST <= len(self.positions) and self.recording.corrects("hot-pixels"):
            found = replace(found, warm=self._remembered(str(box), lambda: self._warm(frames, box)))
        return _for_part(found, self.recording.faults.calibration, box)

    def _warm(self, frames: Frames, box: Box) -> np.ndarray:
        """The warm pixels that show through time, where there are too few slices to show them."""
        some = camera.spread_evenly(len(self.positions), camera.MOST // 2)
        plain = replace(self.recording, corrects=nothing)
        plain = replace(plain, faults=_for_part(Faults(), plain.faults.calibration, box))
        planes = []
        for position in (self.positions[number] for number in some):
            grey = frames.grey(position, box)
            exposure = correct(grey, plain, box)[0]
            planes.append(exposure.image.pixels.reshape(-1, *grey.shape[-2:])[0])
        return camera.warm_pixels(np.array(planes), exposure.measured_noise())

    def _remembered(self, key: object, find: Callable[[], Any]) -> Any:
        if (value := self._kept.get(key)) is None:
            self._kept[key] = value = find()
            if len(self._kept) > REMEMBERED:
                self._kept.popitem(last=False)
        return value
