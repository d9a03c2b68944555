"""A measured PSF's three views, and its width over the field."""

from typing import Any

import numpy as np
import qtpy  # noqa: F401  matplotlib takes the Qt binding that is already imported
from magicgui.widgets import ComboBox, Container
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from napari import Viewer
from napari.utils.theme import get_theme

from ..._estimate.beads.report import MeasuredPSF

HEIGHT = 240
SHOWN = 4  # FWHMs to each side
GAMMA = 0.5  # which shows the rings


class PsfViews(Container):
    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        self._psf: MeasuredPSF | None = None
        self._count = 0
        self.channel = ComboBox(choices=lambda _: [(f"Channel {n}", n) for n in range(self._count)])
        super().__init__(widgets=[self.channel], labels=False, visible=False)
        self.margins, self.figure = (0, 0, 0, 0), Figure(layout="constrained")
        self._canvas = FigureCanvasQTAgg(self.figure)
        self._canvas.setFixedHeight(HEIGHT)
        self._canvas.setMinimumWidth(200)
        self.native.layout().addWidget(self._canvas)
        self.channel.changed.connect(self.draw)

    def offer(self, psf: MeasuredPSF) -> None:
        self._psf, self._count = psf, len(psf.kernel) if "C" in psf.kernel_axes else 1
        self.channel.reset_choices()
        self.visible = True
        self.channel.visible = self._count > 1
        self.draw()

    def draw(self, _: Any = None) -> None:
        if (psf := self._psf) is None or (channel := self.channel.value) is None:
            return
        theme, axes = get_theme(self._viewer.theme), psf.kernel_axes.replace("C", "")
        self._ink = theme.text.as_hex()
        self.figure.clear()
        self.figure.set_facecolor(theme.background.as_hex())
        kernel, fwhm = psf.kernel, psf.fwhm
        if "C" in psf.kernel_axes:
            kernel, fwhm = kernel[channel], fwhm[channel]
        views = [("Y", "X"), ("Z", "X"), ("Z", "Y")][: 3 if "Z" in axes else 1]
        *panels, field = np.ravel(self.figure.subplots((len(views) + 1) // 2, 2))
        steps = dict(zip("XYZ", reversed(psf.voxel_size or (1, 1, 1)), strict=False))
        reach = {a: SHOWN * width for a, width in zip(axes, fwhm, strict=True)}
        for panel, (down, across) in zip(panels, views, strict=True):
            at = (
                slice(None) if a in (down, across) else n // 2
                for a, n in zip(axes, kernel.shape, strict=True)
            )
            view = kernel[tuple(at)]
            view = view if axes.index(down) < axes.index(across) else view.T
            rows, columns = (
                n * steps.get(a, 1) / 2 for n, a in zip(view.shape, (down, across), strict=True)
            )
            extent, norm = (-columns, columns, rows, -rows), PowerNorm(GAMMA, 0, kernel.max())
            panel.imshow(view, "inferno", norm, extent=extent, interpolation="nearest")
            rows, columns = min(rows, reach[down] or rows), min(columns, reach[down] or columns)
            panel.set(xlim=(-columns, columns), ylim=(rows, -rows))
            self._style(panel, f"{across}{down}, {'µm' if psf.voxel_size else 'pixels'}")
        self._draw_field(field, psf, channel, [axes.index(letter) for letter in "YX"])
        self._canvas.draw_idle()

    def _draw_field(self, panel: Any, psf: MeasuredPSF, channel: int, plane: list[int]) -> None:
        used = [bead for bead in psf.beads if bead.channel == channel and not bead.rejected]
        rows, columns = np.array([bead.position for bead in used])[:, plane].T
        widths = np.array([bead.fwhm for bead in used])[:, plane].mean(axis=1)
        dots = panel.scatter(columns, rows, 14, widths * (1000 if psf.voxel_size else 1))
        panel.invert_yaxis()
        panel.set(xticks=[], yticks=[], facecolor="none")
        self._style(panel, f"FWHM by place, {'nm' if psf.voxel_size else 'pixels'}")
        self._style(self.figure.colorbar(dots, ax=panel).ax, "")

    def _style(self, panel: Any, title: str) -> None:
        panel.set_title(title, color=self._ink, size=7, pad=2)
        panel.tick_params(colors=self._ink, labelsize=6, length=2, pad=1)
        panel.spines[:].set_color(self._ink)
