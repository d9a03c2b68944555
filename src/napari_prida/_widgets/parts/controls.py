"""Small controls that the widgets share."""

from collections.abc import Callable, Sequence
from typing import Any

from magicgui.widgets import ComboBox, Container, Label, PushButton, Select, Widget
from napari import Viewer
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QAbstractItemView, QComboBox, QSizePolicy

from .lifetime import listen

LABEL_WIDTH = 104


class LayerChoice(ComboBox):
    """A menu of the viewer's layers that stays up to date. `none` names an entry for no layer."""

    def __init__(
        self, viewer: Viewer, accepts: Callable[[Any], bool], none: str = "", **options: Any
    ) -> None:
        def choices(_: Any) -> list[tuple[str, Any]]:
            layers = [(layer.name, layer) for layer in viewer.layers if accepts(layer)]
            return [(none, None), *layers] if none else layers

        super().__init__(choices=choices, **options)
        # Long layer names must not widen the dock.
        policy = QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        self.native.setSizeAdjustPolicy(policy)
        self.native.setMinimumContentsLength(12)
        _keep_current(self, viewer)


class LayersChoice(Select):
    """A list of the viewer's layers, of which several can be picked."""

    def __init__(self, viewer: Viewer, accepts: Callable[[Any], bool], **options: Any) -> None:
        def choices(_: Any) -> list[tuple[str, Any]]:
            return [(layer.name, layer) for layer in reversed(viewer.layers) if accepts(layer)]

        super().__init__(choices=choices, **options)
        self.native.setSelectionMode(QAbstractItemView.SelectionMode.MultiSelection)
        self.native.setFixedHeight(70)
        self.native.setMinimumWidth(100)
        _keep_current(self, viewer)

    def reset_choices(self, *_: Any) -> None:
        """magicgui would drop a renamed layer from the picked ones."""
        picked: list = super().value
        self.native.clear()
        super().reset_choices()
        self.value = [layer for layer in picked if layer in self.choices]


def _keep_current(choice: ComboBox | Select, viewer: Viewer) -> None:
    events = viewer.layers.events
    for event in (events.inserted, events.removed, events.reordered, events.renamed):
        listen(choice.native, event, choice.reset_choices)


def group(widgets: Sequence[Widget], **options: Any) -> Container:
    """Every group's labels are equally wide, so that fields line up from one to the next."""
    container = Container(widgets=widgets, **options)
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(4)
    container._unify_label_widths = lambda *_: None  # magicgui would fit them to the longest
    for widget in widgets:
        if (labelled := widget._labeled_widget()) is not None and options.get("labels", True):
            labelled._label_widget.native.setFixedWidth(LABEL_WIDTH)
    return container


def row(widgets: Sequence[Widget], **options: Any) -> Container:
    return group(widgets, layout="horizontal", labels=False, **options)


def button(text: str, tooltip: str, action: Callable[[], Any]) -> PushButton:
    made = PushButton(text=text, tooltip=tooltip)
    made.clicked.connect(lambda: action())
    return made


class Paragraph(Label):
    """A label that wraps, and keeps the height that its lines need."""

    def __init__(self) -> None:
        super().__init__()
        self.native.setWordWrap(True)
        self.native.setTextFormat(Qt.TextFormat.RichText)
        self.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._fitter = _HeightFitter(self.native)
        self.native.installEventFilter(self._fitter)

    @property
    def value(self) -> str:
        return self.native.text()

    @value.setter
    def value(self, text: str) -> None:
        self.native.setText(text)
        if hasattr(self, "_fitter"):
            self._fitter.fit()


class _HeightFitter(QObject):
    """magicgui's nested layouts don't ask a label for its height at a given width."""

    def eventFilter(self, _: QObject, event: QEvent) -> bool:
        if event.type() in (QEvent.Type.Resize, QEvent.Type.Show):
            self.fit()
        return False

    def fit(self) -> None:
        label = self.parent()
        label.setMinimumHeight(0)  # which would else be the least answer
        height = label.heightForWidth(max(label.width(), 100))
        label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        label.setFixedHeight(max(height, 0))


def between(left: str, slider: Widget, right: str) -> Container:
    """A slider with a word at each end, hidden until there is something for it to move."""
    return row([Label(value=left), slider, Label(value=right)], visible=False)


def fold(
    title: str,
    widgets: Sequence[Widget],
    then: Callable[[], None] = lambda: None,
    labels: bool = True,
) -> Container:
    """Controls that stay hidden until their title is clicked. `then` follows each click."""
    body, header = group(widgets, visible=False, labels=labels), PushButton(text=f"▸ {title}")
    header.native.setCheckable(True)
    header.native.setStyleSheet("text-align: left; background: transparent; padding-left: 0")

    def toggle(opened: bool) -> None:
        body.visible = opened
        then()
        header.text = f"{'▾' if opened else '▸'} {title}"

    header.native.toggled.connect(toggle)
    return group([header, body], labels=False)
