"""One tile of one frame: corrected, restored as its channel's study says, and put in place."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from .._backends import Backend
from .._correct.corrections import Exposure, Recording, correct
from .._correct.faults import Faults
from .._correct.markings import Markings
from .._correct.sentences import Tally
from .._model.background import dark_level
from .._model.boxes import Box, corner_of, grow, relative
from .._model.displacements import Move
from .._progress import Run, in_turn
from .._restore.dehazing import haze_in
from .._restore.plan import Plan
from .._restore.restoring import restore
from .._settings import Settings
from .channel import ChannelResult
from .image.frames import Frames, Position
from .surveys import nothing

REQUESTED = ("dark", "flat", "depth-fading", "time-bleaching")


@dataclass(frozen=True, eq=False)
class Tile:
    """The part `core` of a frame's window. It comes from `source`, restored within `read`."""

    position: Position
    core: Box
    source: Box
    read: Box
    channel: ChannelResult
    faults: Faults
    move: Move | None

    @classmethod
    def of(
        cls, frames: Frames, channel: ChannelResult, position: Position, core: Box, overlap: list
    ) -> "Tile":
        """This surveys the frame, unless that was done lately."""
        shape, aligned = frames.region.shape, channel.alignment
        move = aligned.move(position)
        source = move.source(core, shape) if move else core
        read = grow(source, overlap, shape)
        faults = channel.survey.faults(frames, position, read) if channel.survey else Faults()
        if aligned.gains is not None:
            gain, dark = (
                aligned.gains[[position["T"]]],
                channel.units.to_solver(np.array(aligned.dark)),
            )
            faults = faults if faults.gains is not None else replace(faults, zero=float(dark))
            faults = faults.times("time-bleaching", 1 - gain[0], gain)
        if channel.estimate.blur == "none" and not faults.sizes.keys() & set(REQUESTED):
            faults = Faults()
        return cls(position, core, source, read, channel.for_a_worker(), faults, move)

    def restored(
        self, pixels: np.ndarray, settings: Settings, backend: Backend
    ) -> Run[tuple[np.ndarray, Tally]]:
        """The `core` in the user's units, from the (colour, *spatial) `pixels` of `read`."""
        original = pixels[(slice(None), *relative(self.source, self.read))]
        tally = self._begun(original)
        plans = self.channel.adjusted(settings)
        if self.channel.estimate.blur == "none" and not (
            self.faults.sizes or self.move or self.channel.haze
        ):
            return original.astype(np.float32), tally
        colours = yield from in_turn(
            [
                self._colour(pixels[n], n, plan, settings, backend, tally)
                for n, plan in enumerate(plans)
            ]
        )
        others = [self._placed(alpha, 0.0) for alpha in original[len(colours) :]]
        return np.array([*colours, *others], np.float32), tally

    def flaws(self, pixels: np.ndarray, settings: Settings) -> Tally:
        """What `restored` would tally."""
        tally = self._begun(pixels[(slice(None), *relative(self.source, self.read))])
        for colour in range(len(self.channel.plans) if self.channel.estimate.blur != "none" else 0):
            tally.counts.update(self._counts(self.corrected(pixels[colour], colour, settings)[1]))
        return tally

    def _begun(self, original: np.ndarray) -> Tally:
        return Tally(Counter(missing=int((~np.isfinite(original)).sum())), dict(self.faults.sizes))

    def _counts(self, found: dict[str, np.ndarray]) -> dict[str, int]:
        inner = relative(self.source, self.read)
        return {flaw: int(pixels[inner].sum()) for flaw, pixels in found.items()}

    def corrected(self, raw: np.ndarray, colour: int, settings: Settings) -> tuple[Exposure, dict]:
        channel, unchanged = self.channel, self.channel.estimate.blur == "none"
        marks = Markings.of(raw, np.isfinite(raw), settings.corrects, channel.markings[colour])
        corrects, noise = nothing if unchanged else settings.corrects, channel.plans[colour].noise
        recording = Recording(channel.units, channel.spacing, corrects, marks, self.faults, noise)
        return correct(raw, recording, self.read)

    def _colour(
        self,
        raw: np.ndarray,
        colour: int,
        plan: Plan,
        settings: Settings,
        backend: Backend,
        tally: Tally,
    ) -> Run[np.ndarray]:
        channel, inner = self.channel, relative(self.source, self.read)
        exposure, found = self.corrected(raw, colour, settings)
        tally.counts.update(self._counts(found))
        image, present, original = exposure.image, exposure.present[inner], raw[inner]
        dark = float(channel.units.to_user(np.array(dark_level(image)))) if self.move else 0.0
        seen = np.ravel(image.known.any(axis=(-2, -1)))
        if not seen.any() or len(seen) > 1 == seen.sum():
            return self._placed(original, dark)
        haze = haze_in(image.pixels, channel.haze) if channel.haze else None
        if haze is not None:
            tally.note({"dehaze": float(haze.sum() / (image.pixels.clip(0).sum() + 1e-30))})
        if channel.estimate.blur == "none":
            sharp = image.aligned().pixels
        else:
            if "saturation" in found and not channel.followed:
                plan = plan.adjusted(plan.regularization, settings.tv == "isotropic", True)
            restoring = restore(backend, plan, image, corner_of(self.read))
            del exposure, found, image  # each array that lives through the run adds to the peak
            sharp = yield from restoring
        if haze is not None:
            sharp = np.maximum(sharp - haze, np.minimum(sharp, 0))
        sharp = channel.units.to_user(sharp[inner])
        if channel.non_negative:
            np.maximum(sharp, np.minimum(original, 0, dtype=np.float32), out=sharp)
        np.copyto(sharp, original, where=~present)
        return self._placed(sharp, dark)

    def _placed(self, pixels: np.ndarray, dark: float) -> np.ndarray:
        if self.move is None:
            return pixels
        moved = self.move.undone(pixels, self.source, self.core, dark)
        return moved.clip(0) if self.channel.non_negative else moved
