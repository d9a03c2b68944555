"""The part of a widget that reports: progress, time left, the live kernel and messages."""

import html
import time
from collections.abc import Sequence

import numpy as np
from magicgui.widgets import Container, Label, ProgressBar
from napari.utils.colormaps import ensure_colormap
from qtpy.QtCore import Qt
from qtpy.QtGui import QImage, QPixmap

from ..._progress import COMPILING, Progress
from .controls import Paragraph, fold
from .summary import DEVICES, Tables, Verdict

KERNEL_VIEW = 64  # screen pixels
# Both are legible in the dark and the light theme.
ERROR_COLOUR = "#e5534b"
WARNING_COLOUR = "#c68400"
VERDICTS = {"sound": "#2ea043", "doubtful": WARNING_COLOUR, "unchanged": "#808890"}


class Status(Container):
    def __init__(self) -> None:
        self.bar = ProgressBar(min=0, max=100, visible=False)
        self.kernel_view = Label(tooltip="The blur as estimated so far.", visible=False)
        self.message, self.aside, self.details = Paragraph(), Paragraph(), Paragraph()
        self.details_fold = fold("Details", [self.details], labels=False)
        self.aside.visible = self.details_fold.visible = False
        self.kernel_view.native.setAlignment(Qt.AlignmentFlag.AlignCenter)
        parts = [self.bar, self.kernel_view, self.message, self.aside, self.details_fold]
        super().__init__(widgets=parts, labels=False)
        self.margins = (0, 0, 0, 0)
        self._first: tuple[float, float] | None = None

    def begin(self) -> None:
        self.say("Getting ready…")
        self._first = None
        self.bar.value = 0
        self.bar.show()

    def advance(self, event: Progress) -> None:
        self.bar.value = round(100 * event.fraction)
        if event.stage == COMPILING:
            self._first = None
        where = f" on the {DEVICES[event.device]}" if event.device else ""
        self.message.value = html.escape(f"{event.stage}{where}… {self._time_left(event.fraction)}")
        if event.kernel is not None:
            self.kernel_view.native.setPixmap(picture(event.kernel))
            self.kernel_view.show()

    def say(
        self,
        *lines: str,
        warnings: Sequence[str] = (),
        verdicts: Sequence[Verdict] = (),
        details: Tables = (),
    ) -> None:
        judged = [_judged(*verdict) for verdict in verdicts]
        cautions = [_coloured(warning, WARNING_COLOUR) for warning in warnings]
        plain = [html.escape(line, quote=False) for line in lines]
        self._rest("<br>".join([*judged, *cautions, *plain] if judged else [*plain, *cautions]))
        self.details.value = "".join(_table(*table) for table in details)
        self.details_fold.visible = bool(details)

    def add(self, line: str) -> None:
        """Say something more, and leave the verdict in sight."""
        self.aside.value, self.aside.visible = html.escape(line, quote=False), True

    def complain(self, text: str) -> None:
        self._rest(_coloured(text, ERROR_COLOUR))

    def _rest(self, text: str) -> None:
        self.bar.hide()
        self.kernel_view.hide()
        self.message.value, self.aside.value, self.details.value = text, "", ""
        self.aside.visible = self.details_fold.visible = False

    def _time_left(self, fraction: float) -> str:
        # The clock starts at the first real progress, so that compiling doesn't count.
        now = time.monotonic()
        if self._first is None and fraction > 0:
            self._first = now, fraction
        if self._first is None or fraction - self._first[1] < 0.02:
            return ""
        left = (now - self._first[0]) / (fraction - self._first[1]) * (1 - fraction)
        return f"about {left / 60:.0f} min left" if left > 90 else f"about {left + 0.5:.0f} s left"


def _judged(word: str, what: str, reason: str) -> str:
    title = f"{word.capitalize()} ({what})." if what else f"{word.capitalize()}."
    return f"<b>{_coloured(title, VERDICTS[word])}</b> {html.escape(reason, quote=False)}"


def _table(title: str, rows: Sequence[tuple[str, str]]) -> str:
    cells = (f"<tr><td><i>{name}</i><td>{html.escape(text, quote=False)}" for name, text in rows)
    return f'<b>{html.escape(title)}</b><table cellspacing="3">{"".join(cells)}</table>'


def _coloured(text: str, colour: str) -> str:
    return f'<span style="color:{colour}">{html.escape(text, quote=False)}</span>'


def picture(kernel: np.ndarray, gamma: float = 1.0) -> QPixmap:
    flat = kernel.reshape(-1, *kernel.shape[-2:]).max(axis=0)
    colours = ensure_colormap("inferno").map((flat / flat.max()).ravel() ** gamma)
    pixels = (255 * colours).astype(np.uint8).tobytes()
    rows, columns = flat.shape
    image = QImage(pixels, columns, rows, 4 * columns, QImage.Format.Format_RGBA8888).copy()
    return QPixmap.fromImage(image).scaled(
        KERNEL_VIEW, KERNEL_VIEW, Qt.AspectRatioMode.KeepAspectRatio
    )
