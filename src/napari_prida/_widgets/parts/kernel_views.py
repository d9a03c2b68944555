"""Each restored layer's kernel in XY, and that of a volume in XZ too."""

from collections.abc import Sequence

from magicgui.widgets import Container
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QGridLayout, QLabel, QWidget

from ..._pipeline.excerpts import Piece
from ..._pipeline.views import sections
from .status import picture

ACROSS, MOST = 4, 8  # pictures
GAMMA = 0.5  # which shows the rings and the cone


class KernelViews(Container):
    def __init__(self) -> None:
        super().__init__(labels=False, visible=False)
        self.margins = (0, 0, 0, 0)
        self._body = QWidget()
        self.captions: list[str] = []

    def draw(self, pieces: Sequence[tuple[str, Piece]]) -> None:
        views = [
            (f"{name[-7:]} {plane}".strip(), section)
            for name, piece in pieces
            for found in (channel.estimate for channel in piece.result._channels)
            if found.blur != "none"
            for plane, section in zip(("XY", "XZ"), sections(found.kernel), strict=False)
        ][:MOST]
        self._body.deleteLater()
        self._body, self.captions = QWidget(), [caption for caption, _ in views]
        grid = QGridLayout(self._body)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(2)
        for number, (caption, section) in enumerate(views):
            row, column = divmod(number, ACROSS)
            drawn, text = QLabel(), QLabel(caption)
            drawn.setPixmap(picture(section, GAMMA))
            text.setTextFormat(Qt.TextFormat.PlainText)
            text.setStyleSheet("font-size: 10px")
            for offset, label in enumerate((drawn, text)):
                grid.addWidget(label, 2 * row + offset, column, Qt.AlignmentFlag.AlignCenter)
        self.native.layout().addWidget(self._body)
        self.visible = bool(views)
