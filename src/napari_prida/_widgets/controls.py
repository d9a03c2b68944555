"""Small controls that the widgets share."""

from collections.abc import Callable, Sequence
from typing import Any

from magicgui.widgets import ComboBox, Container, PushButton, Widget
from napari import Viewer
from qtpy.QtWidgets import QComboBox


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
        events = viewer.layers.events
        for event in (events.inserted, events.removed, events.reordered, events.renamed):
            event.connect(self.reset_choices)
        self.native.destroyed.connect(lambda: events.disconnect(self))


def group(widgets: Sequence[Widget], **options: Any) -> Container:
    container = Container(**options)
    container.extend(widgets)  # unlike the constructor, this lines the labels up
    container.margins = (0, 0, 0, 0)
    return container


def fold(
    title: str, widgets: Sequence[Widget], then: Callable[[], None] = lambda: None
) -> Container:
    """Controls that stay hidden until their title is clicked. `then` follows each click."""
    body, header = group(widgets, visible=False), PushButton(text=f"▸ {title}")
    header.native.setCheckable(True)
    header.native.setStyleSheet("text-align: left; background: transparent; padding-left: 0")

    def toggle(opened: bool) -> None:
        body.visible = opened
        then()
        header.text = f"{'▾' if opened else '▸'} {title}"

    header.native.toggled.connect(toggle)
    return group([header, body], labels=False)
