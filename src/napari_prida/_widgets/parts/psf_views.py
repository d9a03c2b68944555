"""A measured PSF's three views, and its width over the field."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import qtpy  # noqa: F401  matplotlib takes the Qt binding that is already imported
from magicgui.widgets import ComboBox, Container
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from napari import Viewer
from napari.utils.theme import get_theme

from ..._estimate.beads.report import MeasuredPSF
from ..._files.drafts import drafted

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
        theme = get_theme(self._viewer.theme)
        self.figure.clear()
        self.figure.set_facecolor(theme.background.as_hex())
        self._draw_on(self.figure, psf, channel, theme.text.as_hex())
        self._canvas.draw_idle()

    def save_sheet(self, path: Path, title: str, lines: Sequence[str]) -> None:
        """One A4 page for each channel, with its views and all of the `lines`."""
        text = "\n".join(textwrap.fill(line, 105) for line in lines)
        with drafted(path) as draft, PdfPages(draft) as pages:
            for channel in range(self._count if self._psf else 0):
                page = Figure((8.27, 11.69), layout=ConstrainedLayoutEngine(w_pad=0.25, h_pad=0.2))
                grid = page.add_gridspec(2, height_ratios=(3, 2))
                views, words = page.add_subfigure(grid[0]), page.add_subfigure(grid[1])
                heading = f"{title}, channel {channel}" if self._count > 1 else title
                views.suptitle(heading, parse_math=False)
                self._draw_on(views, self._psf, channel, "black")
                words.text(0.07, 0.95, text, size=9, va="top", linespacing=1.6, parse_math=False)
                pages.savefig(page)

    def _draw_on(self, figure: Any, psf: Any, channel: int, ink: str) -> None:
        self._ink, axes = ink, psf.kernel_axes.replace("C", "")
        kernel, fwhm = psf.kernel, psf.fwhm
        if "C" in psf.kernel_axes:
            kernel, fwhm = kernel[channel], fwhm[channel]
        views = [("Y", "X"), ("Z", "X"), ("Z", "Y")][: 3 if "Z" in axes else 1]
        *panels, field = np.ravel(figure.subplots((len(views) + 1) // 2, 2))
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

    def _draw_field(self, panel: Any, psf: MeasuredPSF, channel: int, plane: list[int]) -> None:
        used = [bead for bead in psf.beads if bead.channel == channel and not bead.rejected]
        rows, columns = np.array([bead.position for bead in used])[:, plane].T
        widths = np.array([bead.fwhm for bead in used])[:, plane].mean(axis=1)
        dots = panel.scatter(columns, rows, 14, widths * (1000 if psf.voxel_size else 1))
        panel.invert_yaxis()
        panel.set(xticks=[], yticks=[], facecolor="none")
        self._style(panel, f"FWHM by place, {'nm' if psf.voxel_size else 'pixels'}")
        self._style(panel.figure.colorbar(dots, ax=panel).ax, "")

    def _style(self, panel: Any, title: str) -> None:
        panel.set_title(title, color=self._ink, size=7, pad=2)
        panel.tick_params(colors=self._ink, labelsize=6, length=2, pad=1)
        panel.spines[:].set_color(self._ink)
