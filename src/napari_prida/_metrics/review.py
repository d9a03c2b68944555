"""All that the Compare widget computes, as one run."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._model.boxes import Box, box_shape, relative
from .._pipeline.image.axes import reorder
from .._pipeline.image.outlines import Outline, union
from .._progress import Progress, Run
from .placed import Placed
from .profiles import Profile
from .residual import residual_of
from .resolution import as_noisy, resolution
from .scores import Scored, kernel_similarity, range_of, score
from .table import Row, row_of

PROFILE_POINTS = 1000


@dataclass(frozen=True, eq=False)
class Entry:
    """A layer to judge. `kernel` is for the frame in view, as (Z, Y, X) or (Y, X)."""

    layer: Placed
    source: Placed | None = None
    kernel: np.ndarray | None = None
    outlines: Sequence[Outline] = ()  # in the pixels of the truth, or else of `layer`


@dataclass(frozen=True, eq=False)
class Picture:
    """`pixels` cover a `box` of the layer `grid`. A curtain's are a pair: before and after."""

    role: str
    of: str
    grid: str
    box: Box
    pixels: Any


@dataclass(frozen=True, eq=False)
class Report:
    rows: list[Row] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    profiles: list[Profile] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Review:
    """`point` is the viewer's place in the world, where `line` lies. `unit` is the world's."""

    entries: Sequence[Entry]
    truth: Placed | None
    true_kernel: np.ndarray | None
    match_intensity: bool
    point: np.ndarray
    line: np.ndarray | None
    unit: str

    def run(self) -> Run[Report]:
        report = Report()
        for number, entry in enumerate(self.entries):
            yield Progress(number / len(self.entries), f"Checking '{entry.layer.name}'")
            if self.truth is None:
                row = self._unaided(entry, report.pictures)
            else:
                row = self._scored(entry, self.truth, report.pictures)
            if entry.kernel is not None and self.true_kernel is not None:
                row["Kernel similarity"] = kernel_similarity(entry.kernel, self.true_kernel)
            report.rows.append(row)
        if self.line is not None:
            report.profiles.extend(self._profiles(self.line))
            widths = {profile.name: profile.width for profile in report.profiles}
            for row in report.rows:
                row[f"FWHM ({self.unit})"] = widths[row["Layer"]]
        for entry in self.entries:
            if (before := entry.source or self.truth) is not None:
                report.pictures.append(self._curtain(entry, before))
                break
        return report

    def _scored(self, entry: Entry, truth: Placed, pictures: list[Picture]) -> Row:
        scope, inside = _scope(truth, entry.outlines)
        box = truth.overlap(scope, entry.layer, entry.layer.whole, self.point)
        whole, part = truth.read(scope), relative(box, scope)
        peak, ours = range_of(whole[:, inside]), entry.layer.on(truth, box, self.point)
        covered = np.isfinite(ours).all(axis=0)
        mask, axes = inside[part], "S" + _named(truth, box)

        def scored(pixels: np.ndarray) -> Scored:
            pair = [np.where(covered, pixels, np.nan), whole[:, *part]]
            if len(pair[0]) != len(pair[1]):  # a level of a colour image is grey
                pair = [side.mean(axis=0, keepdims=True) for side in pair]
            image, reference = (reorder(side, "S" + truth.letters, axes) for side in pair)
            wanted = np.broadcast_to(reorder(mask, truth.letters, axes), image.shape)
            return score(image, reference, axes, wanted, True, self.match_intensity, peak)

        after, before = scored(ours), None
        if entry.source is not None:
            before = scored(entry.source.on(truth, box, self.point)).comparison
        for role, values in ("difference", after.difference), ("SSIM", after.similarity):
            pixels = values.reshape(box_shape(box))
            pictures.append(Picture(role, entry.layer.name, truth.name, box, pixels))
        spatial = "".join(letter for letter in axes if letter in "ZYX")
        return row_of(entry.layer.name, after.comparison, before, spatial)

    def _unaided(self, entry: Entry, pictures: list[Picture]) -> Row:
        """The scores that need no truth, on the plane in view or with a 3-D kernel the volume."""
        layer, kernel = entry.layer, entry.kernel
        axes = "ZYX" if kernel is not None and kernel.ndim == 3 else "YX"
        scope, inside = _scope(layer, entry.outlines)
        box = self._in_view(layer, scope, axes)
        mask = reorder(inside[relative(box, scope)], layer.letters, axes)
        sharp = reorder(layer.read(box).mean(axis=0), layer.letters, axes)
        depth = self._in_view(layer, box, "YX")[layer.letters.find("Z")].start
        plane = depth % len(sharp) if axes == "ZYX" else ...
        lateral = [dim for dim, letter in enumerate(layer.letters) if letter in "YX"]
        pixel = float(np.linalg.norm(layer.matrix[:-1, lateral], axis=0).mean())
        row: Row = {"Layer": layer.name}
        if entry.source is None:
            return row | {f"Resolution ({self.unit})": pixel * resolution(sharp[plane])}
        blurred = reorder(entry.source.on(layer, box, self.point).mean(axis=0), layer.letters, axes)
        row[f"Resolution ({self.unit})"] = pixel * resolution(
            as_noisy(sharp[plane], blurred[plane])
        )
        row[f"Before ({self.unit})"] = pixel * resolution(blurred[plane])
        if kernel is not None:
            found = residual_of(sharp, blurred, kernel, mask)
            row["Residual"] = "like noise" if found.like_noise else "has structure"
            row |= {"Residual / noise": found.size, "Correlation": found.correlation}
            pixels = reorder(found.pixels, axes, layer.letters)
            pictures.append(Picture("residual", layer.name, layer.name, box, pixels))
        return row

    def _curtain(self, entry: Entry, before: Placed) -> Picture:
        """Before and after, within the shapes' box. Of a lazy layer, one plane is read."""
        after, grid = entry.layer, self.truth or entry.layer
        box = after.overlap(after.whole, grid, _scope(grid, entry.outlines)[0], self.point)
        if not isinstance(after.data, np.ndarray):
            box = self._in_view(after, box, "YX")
        pair = np.broadcast_arrays(before.on(after, box, self.point), after.read(box))
        sides = [np.moveaxis(side, 0, -1) if after.rgb else side.mean(axis=0) for side in pair]
        return Picture("curtain", after.name, after.name, box, np.array(sides, np.float32))

    def _in_view(self, layer: Placed, box: Box, axes: str) -> Box:
        """`box` along `axes`, and at the sliders' positions along the others."""
        viewed = layer.pixels_at(self.point).round().astype(int).tolist()
        near = (
            min(max(at, span.start), span.stop - 1) for at, span in zip(viewed, box, strict=True)
        )
        return tuple(
            span if letter in axes else slice(at, at + 1)
            for letter, span, at in zip(layer.letters, box, near, strict=True)
        )

    def _profiles(self, line: np.ndarray) -> list[Profile]:
        lengths = np.r_[0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum()]
        distances = np.linspace(0, lengths[-1], PROFILE_POINTS)
        world = np.column_stack([np.interp(distances, lengths, axis) for axis in line.T])
        layers = [side for entry in self.entries for side in (entry.layer, entry.source)]
        each = {layer.name: layer for layer in (*layers, self.truth) if layer is not None}
        return [Profile(name, distances, layer.along(world)) for name, layer in each.items()]


def _scope(grid: Placed, outlines: Sequence[Outline]) -> tuple[Box, np.ndarray]:
    """The box around the outlines, through all other axes, and their mask within it."""
    box, plane = list(grid.whole), [d for d, letter in enumerate(grid.letters) if letter in "YX"]
    if not outlines:
        return grid.whole, np.broadcast_to(True, grid.shape)
    (box[plane[0]], box[plane[1]]), mask = union(outlines, tuple(grid.shape[d] for d in plane))
    others = tuple(dim for dim in range(len(box)) if dim not in plane)
    return tuple(box), np.broadcast_to(np.expand_dims(mask, others), box_shape(tuple(box)))


def _named(grid: Placed, box: Box) -> str:
    if any(a == "-" and n > 1 for a, n in zip(grid.letters, box_shape(box), strict=True)):
        raise ValueError(f"'{grid.name}' has more than five dimensions. Compare a part of it.")
    return grid.letters.replace("-", "")
