"""What follows the opening of a file in a viewer: its notes, and a choice of its other scenes."""

import weakref
from typing import Any

import napari
from napari.utils.notifications import show_info
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QListWidget


def after_opening(file: Any) -> None:
    """Offer the file's other scenes, without waiting for an answer, so that scripts go on."""
    _say_notes(file, 0)
    if (viewer := napari.current_viewer()) is None:
        return
    viewer = getattr(viewer, "__wrapped__", viewer)
    if len(file.scenes) > 1:
        scenes = SceneList(viewer, file)
        viewer.window.add_dock_widget(scenes, name=f"Scenes of {file.path.name}", area="left")
    alive, path = weakref.ref(viewer), str(file.path)
    QTimer.singleShot(0, lambda: _select_channels(alive(), path))


class SceneList(QListWidget):
    """A click shows a scene in place of the last one."""

    def __init__(self, viewer: napari.Viewer, file: Any) -> None:
        super().__init__()
        self._viewer, self._file, self._shown = viewer, file, 0
        self.addItems([file.title(number) for number in range(len(file.scenes))])
        self.setCurrentRow(0)
        self.setMaximumHeight(110)
        self.currentRowChanged.connect(self._show)

    def _show(self, number: int) -> None:
        viewer, path = self._viewer, str(self._file.path)
        for layer in list(viewer.layers):
            if (layer.metadata.get("file"), layer.metadata.get("scene")) == (path, self._shown):
                viewer.layers.remove(layer)
        self._shown = number
        for pixels, keywords, _ in self._file.layers(number):
            viewer.add_image(pixels, **keywords)
        _select_channels(viewer, path)
        _say_notes(self._file, number)
        viewer.reset_view()


def _say_notes(file: Any, number: int) -> None:
    for note in file.scenes[number].notes:
        show_info(f"{file.path.name}: {note}")


def _select_channels(viewer: napari.Viewer | None, path: str) -> None:
    """Select a file's channels for one Run, unless something else was selected meanwhile."""
    active = viewer and viewer.layers.selection.active
    if viewer and active and active.metadata.get("file") == path:
        scene = path, active.metadata["scene"]
        viewer.layers.selection = [
            layer
            for layer in viewer.layers
            if (layer.metadata.get("file"), layer.metadata.get("scene")) == scene
        ]
