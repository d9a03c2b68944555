"""The Compare widget's plots, in napari's theme."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import qtpy  # noqa: F401  matplotlib takes the Qt binding that is already imported
from magicgui.widgets import ComboBox, Container, PushButton
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from napari import Viewer
from napari.utils.theme import get_theme

from ..._files.drafts import write_bytes
from ..._metrics.profiles import Profile
from ..._progress import explain
from . import settings_files
from .controls import group
from .status import Status

KINDS = "PNG (*.png);;SVG (*.svg);;PDF (*.pdf)"
HEIGHT = 190


@dataclass(frozen=True, eq=False)
class Chart:
    title: str
    x_label: str
    y_label: str
    curves: Sequence[tuple[str, np.ndarray, np.ndarray]]
    logarithmic: bool = False


def profile_chart(profiles: Sequence[Profile], unit: str) -> Chart:
    def label(profile: Profile) -> str:
        return (
            profile.name
            if np.isnan(profile.width)
            else f"{profile.name}: FWHM {profile.width:.3g} {unit}"
        )

    curves = [(label(profile), profile.distances, profile.values) for profile in profiles]
    return Chart("Line profiles", f"distance ({unit})", "intensity", curves)


def objective_chart(name: str, traces: Sequence[np.ndarray]) -> Chart:
    starts = np.cumsum([0, *map(len, traces)])
    curves = [
        ("", at + np.arange(len(trace)), trace) for at, trace in zip(starts, traces, strict=False)
    ]
    return Chart(f"Objective: {name}", "iteration; levels from coarse to fine", "", curves, True)


def kernel_chart(name: str, kernel: np.ndarray, truth: np.ndarray | None) -> Chart:
    """The light summed over the other axes, about the centroid."""
    curves = []
    for prefix, shown in ("", kernel), ("true ", truth):
        if shown is None:
            continue
        for axis, letter in enumerate("ZYX"[-shown.ndim :]):
            light = np.pad(
                np.moveaxis(shown, axis, 0).reshape(shown.shape[axis], -1).sum(axis=1), 1
            )
            at = np.arange(len(light))
            curves.append(
                (prefix + letter, at - np.average(at, weights=light), light / light.sum())
            )
    return Chart(f"Kernel: {name}", "pixels from the centroid", "share of the light", curves)


class Plots(Container):
    def __init__(self, viewer: Viewer, status: Status) -> None:
        self._viewer, self._status, self._charts = viewer, status, dict[str, Chart]()
        self.choice = ComboBox(choices=lambda _: list(self._charts))
        self.choice.native.setMinimumWidth(100)
        self.save_button = PushButton(text="Save…", tooltip="As PNG, SVG or PDF.")
        bar = group([self.choice, self.save_button], layout="horizontal", labels=False)
        super().__init__(widgets=[bar], labels=False, visible=False)
        self.margins, self.figure = (0, 0, 0, 0), Figure(layout="constrained")
        self._canvas = FigureCanvasQTAgg(self.figure)
        self._canvas.setFixedHeight(HEIGHT)
        self._canvas.setMinimumWidth(200)
        self.native.layout().addWidget(self._canvas)
        self.choice.changed.connect(self.draw)
        self.save_button.clicked.connect(self._save)

    def offer(self, charts: Sequence[Chart]) -> None:
        self._charts = {chart.title: chart for chart in charts}
        self.choice.reset_choices()
        self.visible = bool(charts)
        if charts:
            self.choice.value = charts[0].title
        self.draw()

    def draw(self, _: Any = None) -> None:
        self.figure.clear()
        if (chart := self._charts.get(self.choice.value)) is None:
            return
        theme = get_theme(self._viewer.theme)
        paper, ink = theme.background.as_hex(), theme.text.as_hex()
        self.figure.set_facecolor(paper)
        axes = self.figure.add_subplot(facecolor=paper, yscale="log" if chart.logarithmic else None)
        lines = [
            axes.plot(x, y, "--" if name.startswith("true ") else "-", linewidth=1.2)[0]
            for name, x, y in chart.curves
        ]
        axes.set_xlabel(chart.x_label, color=ink, size=8)
        axes.set_ylabel(chart.y_label, color=ink, size=8)
        axes.tick_params(which="both", colors=ink, labelsize=7)
        axes.spines[:].set_color(ink)
        axes.spines[["top", "right"]].set_visible(False)
        if any(names := [name.replace("$", r"\$") for name, *_ in chart.curves]):
            look = {"facecolor": paper, "edgecolor": "none", "labelcolor": ink, "fontsize": 7}
            low, high = axes.get_ylim()
            axes.set_ylim(
                low, high + 0.12 * min(len(names), 3) * (high - low)
            )  # room for the legend
            axes.legend(lines, names, loc="upper right", **look).set_in_layout(False)
        self._canvas.draw_idle()

    def _save(self) -> None:
        if path := settings_files.ask_to_save(self.native, "plot.png", KINDS):
            try:
                self._write(path)
            except (ValueError, OSError) as error:
                self._status.complain(explain(error))

    def _write(self, path: Path) -> None:
        picture = io.BytesIO()
        self.figure.savefig(picture, format=path.suffix[1:].lower() or "png", dpi=300)
        write_bytes(path, picture.getvalue())
