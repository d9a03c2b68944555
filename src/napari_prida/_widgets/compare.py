"""The Compare widget."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Image, Shapes

from .._metrics.review import Entry, Report, Review
from .._progress import Run
from .layers.compare_inputs import (
    frame_in_view,
    has_areas,
    kernel_in_view,
    line_in,
    placed,
    world_unit,
)
from .layers.compare_maps import Evidence
from .layers.reading import is_kernel, is_picture, linked, outlines_on, record_of
from .parts.controls import LayerChoice, LayersChoice, fold, group
from .parts.panel import Panel
from .parts.plots import Chart, Plots, kernel_chart, objective_chart, profile_chart
from .parts.score_table import ScoreTable

LIMITS = (
    "Resolution is by decorrelation analysis, on the plane in view. Sharpening can improve it "
    "without adding real detail, and a wrong kernel can leave a noise-like residual."
)
STRUCTURE = "The residual of '{}' has structure: the kernel or the smoothing is off. Look at it."


class CompareWidget(Panel):
    page = "checking.md"

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "Compare")
        viewer = self._viewer
        self.layers = LayersChoice(
            viewer, is_picture, label="Layers", tooltip="Click to pick each layer to check."
        )
        self.truth = LayerChoice(viewer, is_picture, "none", label="Ground truth")
        self.shapes = LayerChoice(
            viewer,
            lambda layer: isinstance(layer, Shapes),
            "whole image",
            label="Shapes",
            tooltip="Areas limit the scores to their inside. A line gives intensity profiles.",
        )
        own = "each result's own"
        self.source = LayerChoice(viewer, is_picture, own, label="Blurred")
        self.kernel = LayerChoice(viewer, is_kernel, own, label="Kernel")
        self.source.tooltip = self.kernel.tooltip = "For results from a file or another program."
        self.true_kernel = LayerChoice(viewer, is_kernel, "none", label="True kernel")
        self.match = CheckBox(
            text="Match gain and offset", tooltip="For a ground truth with another exposure."
        )
        self.evidence, self.scores = Evidence(viewer), ScoreTable(self.status)
        self.plots = Plots(viewer, self.status)
        more = fold("More settings", [self.source, self.kernel, self.true_kernel, self.match])
        outputs = [self.evidence.row, self.scores, self.plots]
        self._lay_out([group([self.layers, self.truth, self.shapes]), more], outputs)
        self._listen(viewer.events.theme, self.plots.draw)
        self._listen(viewer.layers.events.removed, self.evidence.forget)
        self._listen(viewer.layers.events.inserted, self._on_inserted)
        results = [layer for layer in viewer.layers if record_of(layer).get("role") == "sharp"]
        self._suggest(results[-1] if results else viewer.layers.selection.active)

    def _on_inserted(self, event: Any) -> None:
        if record_of(event.value).get("role") == "sharp":
            self._suggest(event.value)

    def _suggest(self, layer: Any) -> None:
        """A result of a simulation brings its ground truth along."""
        if not is_picture(layer):
            return
        self.layers.reset_choices()
        self.layers.value = [layer]
        source = linked(self._viewer, layer, "source")
        for choice, link in (self.truth, "truth"), (self.true_kernel, "true_kernel"):
            if source is not None and (found := linked(self._viewer, source, link)) is not None:
                choice.value = found

    def _prepare(self) -> tuple[Run[Any], list[Any]]:
        viewer, truth, shapes = self._viewer, self.truth.value, self.shapes.value
        if not (layers := [layer for layer in viewer.layers if layer in self.layers.value][::-1]):
            raise ValueError("No layer is picked. Click one or more under Layers.")
        line = None if shapes is None else line_in(viewer, shapes)
        limited = shapes is not None and (line is None or has_areas(shapes))
        review = Review(
            [self._entry(layer, shapes if limited else None) for layer in layers],
            None if truth is None else placed(viewer, truth),
            kernel_in_view(viewer, self.true_kernel.value, layers[0]),
            self.match.value,
            np.array(viewer.dims.point, float),
            line,
            world_unit(viewer),
        )
        grids = {layer.name: layer for layer in [*layers, truth] if layer is not None}
        charts = self._charts(layers, review)

        def run() -> Run[tuple]:
            return (yield from review.run()), review, grids, charts

        return run(), list(grids.values())

    def _entry(self, layer: Image, shapes: Shapes | None) -> Entry:
        viewer, grid = self._viewer, self.truth.value or layer
        source = self.source.value or linked(viewer, layer, "source")
        plane = tuple(dim for dim, a in enumerate(placed(viewer, grid).letters) if a in "YX")
        return Entry(
            placed(viewer, layer),
            None if source is None or source is layer else placed(viewer, source),
            kernel_in_view(viewer, self.kernel.value or layer, layer),
            () if shapes is None else outlines_on(viewer, shapes, grid, plane, ignore_lines=True),
        )

    def _charts(self, layers: list[Image], review: Review) -> list[Chart]:
        charts = []
        for layer, entry in zip(layers, review.entries, strict=True):
            if entry.kernel is not None:
                charts.append(kernel_chart(layer.name, entry.kernel, review.true_kernel))
            viewed, record = frame_in_view(self._viewer, layer), record_of(layer)
            separate = set(record.get("kernel_axes", "")[:-2])
            traces = [
                trace
                for position, trace in record.get("objectives", ())
                if all(viewed[a] == at for a, at in position.items() if a in separate)
            ]
            if traces:
                charts.append(objective_chart(layer.name, traces))
        return charts

    def _show(self, result: tuple[Report, Review, dict[str, Image], list[Chart]]) -> None:
        report, review, grids, charts = result
        self.scores.fill(report.rows)
        self.plots.offer(
            ([profile_chart(report.profiles, review.unit)] if report.profiles else []) + charts
        )
        self.evidence.show(report.pictures, grids)
        if review.truth is not None:
            self.status.say("Added hidden difference and SSIM layers.")
            return
        doubts = [row["Layer"] for row in report.rows if row.get("Residual") == "has structure"]
        lacking = [row["Layer"] for row in report.rows if "Residual" not in row]
        hints = [
            f"For a residual of '{name}', pick its Blurred and Kernel layers." for name in lacking
        ]
        self.status.say(LIMITS, *hints[:1], warnings=[*map(STRUCTURE.format, doubts)])
