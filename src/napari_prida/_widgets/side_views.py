"""The Side views widget: XY, XZ and YZ through one point, before and after, and to scale."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, Container
from napari import Viewer
from qtpy.QtCore import QPointF, QRectF, Qt, QTimer, Signal
from qtpy.QtGui import QColor, QImage, QPainter, QPen
from qtpy.QtWidgets import QMainWindow, QSizePolicy, QWidget

from .._views import round_length
from .layers.reading import record_of
from .layers.sections import PLANES, Sections, pairs_in, sections_at
from .parts.lifetime import listen
from .parts.runner import Runner

REST = 40  # milliseconds that the mouse must rest before the views follow
TITLE, GAP = 16, 4  # screen pixels
EMPTY = "Restore a stack with the Deblur widget, to see it from the side."


class SideViewsWidget(Container):
    def __init__(self, napari_viewer: Viewer) -> None:
        self._viewer = viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.follow = CheckBox(
            value=True,
            text="Follow the mouse",
            tooltip="Untick it to keep the views still. A click in one of them moves the others.",
        )
        super().__init__(widgets=[self.follow], labels=False)
        self.margins, self.canvas = (2, 0, 2, 2), _Canvas()
        self.native.layout().addWidget(self.canvas, 1)
        self._place: tuple[float, ...] = ()  # in the world. It starts in the middle
        self._runner = Runner(self.native)
        self._runner.succeeded.connect(self.canvas.show_sections)
        self._runner.failed.connect(self.canvas.say)
        self._rest = QTimer(self.native, singleShot=True, interval=REST)
        self._rest.timeout.connect(self._read)
        self.canvas.clicked.connect(self._go_to)
        listen(self.native, viewer.cursor.events.position, self._on_mouse)
        for event in viewer.dims.events.point, viewer.layers.events.removed:
            listen(self.native, event, self._refresh)
        listen(self.native, viewer.layers.events.inserted, self._watch)
        for layer in viewer.layers:
            self._watch(layer)
        self._read()

    def _watch(self, event: Any) -> None:
        layer = getattr(event, "value", event)
        if record_of(layer).get("role", "sharp") == "sharp" and hasattr(layer, "gamma"):
            for name in "data", "contrast_limits", "colormap", "gamma":
                listen(self.native, getattr(layer.events, name), self._refresh)
            self._refresh()

    def _refresh(self, _: Any = None) -> None:
        self._rest.start()

    def _on_mouse(self, event: Any) -> None:
        if self.follow.value and self._viewer.dims.ndisplay == 2:
            self._place = tuple(event.value)
            self._rest.start()

    def _go_to(self, place: tuple[float, ...]) -> None:
        self._place = place
        self._viewer.dims.set_point(range(-len(place), 0), place)
        self._read()

    def _read(self) -> None:
        dims = self._viewer.dims
        if not (pairs := pairs_in(self._viewer)):
            self._runner.cancel()
            self.canvas.say(EMPTY)
            return
        place = [*dims.point]
        for dim in dims.displayed if len(self._place) >= 2 else ():
            place[dim] = self._place[max(dim - dims.ndim, -len(self._place))]
        self._runner.start(sections_at(self._viewer, pairs, place))


class _Canvas(QWidget):
    clicked = Signal(tuple)

    def __init__(self) -> None:
        super().__init__()
        self.sections: Sections | None = None
        self.text, self.frames = "", list[tuple[str, QRectF]]()
        self.setMinimumSize(300, 170)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)

    def say(self, text: str) -> None:
        self.sections, self.text = None, text
        self.update()

    def show_sections(self, sections: Sections) -> None:
        self.sections = sections
        self.update()

    def paintEvent(self, _: Any) -> None:
        with QPainter(self) as painter:
            self.frames = []
            if self.sections:
                self._paint(painter, self.sections)
            else:
                painter.drawText(self.rect(), Qt.AlignmentFlag.AlignCenter, self.text)

    def _paint(self, painter: QPainter, sections: Sections) -> None:
        """Before lies left of after. In each, YZ lies beside XY, and XZ below it."""
        depth, height, width = (sections.lengths[axis] for axis in "ZYX")
        half = self.width() / 2
        zoom = min(
            (half - 4 * GAP) / (width + depth), (self.height() - TITLE - GAP) / (height + depth)
        )
        corners = {"YX": (0, 0), "ZX": (0, zoom * height + GAP), "YZ": (zoom * width + GAP, 0)}
        ink = painter.pen()
        for column, title in enumerate(("Before", "After")):
            origin = QPointF(
                half - 2 * GAP - zoom * (width + depth) if not column else half + GAP, TITLE
            )
            painter.setPen(ink)
            painter.drawText(origin - QPointF(0, GAP), title)
            for plane in PLANES:
                down, across = (zoom * sections.lengths[axis] for axis in plane)
                frame = QRectF(*corners[plane], across, down).translated(origin)
                painter.drawImage(frame, _image(sections.pictures[plane][column]))
                y, x = (sections.share(axis) for axis in plane)
                x, y = frame.left() + x * across, frame.top() + y * down
                painter.setPen(QColor(255, 255, 0, 90))
                painter.drawLine(QPointF(x, frame.top()), QPointF(x, frame.bottom()))
                painter.drawLine(QPointF(frame.left(), y), QPointF(frame.right(), y))
                painter.setPen(QColor("white"))
                painter.drawText(frame.topLeft() + QPointF(3, 12), "".join(sorted(plane)))
                self.frames.append((plane, frame))
            length, foot = round_length(width / 4), origin + QPointF(6, zoom * height - 6)
            painter.drawText(foot - QPointF(0, GAP), f"{length:g} {sections.unit}")
            painter.setPen(QPen(QColor("white"), 2))
            painter.drawLine(foot, foot + QPointF(zoom * length, 0))

    def mousePressEvent(self, event: Any) -> None:
        at = QPointF(event.pos())
        for plane, frame in self.frames if self.sections else ():
            if self.sections and frame.contains(at):
                offset = at - frame.topLeft()
                shares = offset.y() / frame.height(), offset.x() / frame.width()
                self.clicked.emit(self.sections.place_of(dict(zip(plane, shares, strict=True))))

    mouseMoveEvent = mousePressEvent


def _image(picture: np.ndarray) -> QImage:
    rows, columns, _ = picture.shape
    return QImage(picture.tobytes(), columns, rows, 3 * columns, QImage.Format.Format_RGB888).copy()


def dock_side_views(viewer: Viewer) -> None:
    dock, _ = viewer.window.add_plugin_dock_widget("napari-prida", "Side views")
    if isinstance(window := dock.parent(), QMainWindow):
        # It lies under the canvas alone, so that the layer list keeps its height.
        window.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
        window.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
        window.addDockWidget(Qt.DockWidgetArea.BottomDockWidgetArea, dock)
        window.resizeDocks([dock], [round(0.45 * window.height())], Qt.Orientation.Vertical)
    dock.show()
