"""Fixtures for a real viewer and its widgets."""

import gc
import importlib

import pytest
from qtpy.QtCore import QThreadPool
from qtpy.QtWidgets import QFileDialog


@pytest.fixture
def viewer(make_napari_viewer, qtbot):
    yield make_napari_viewer()
    qtbot.wait(5)  # workers start on a timer
    qtbot.waitUntil(lambda: QThreadPool.globalInstance().activeThreadCount() == 0, timeout=60_000)


@pytest.fixture
def dock(viewer, npe2pm):
    """Dock one of the plugin's widgets the way napari's menu does."""
    npe2pm.register("napari-prida")
    return lambda name: viewer.window.add_plugin_dock_widget("napari-prida", name)[1]


@pytest.fixture
def widget(dock):
    """Each layer takes napari a third of a second, so tests that need the levels ask for them."""
    widget = dock("Deblur")
    widget.levels.value = False
    return widget


@pytest.fixture
def levels(widget):
    widget.levels.value = True


@pytest.fixture
def press(viewer, qtbot):
    """Press a widget's main button, wait, and return the new layers by role."""

    def press(widget):
        before = set(viewer.layers)
        widget.run_button.native.click()
        qtbot.waitUntil(lambda: widget.run_button.enabled, timeout=120_000)
        added = {}
        for layer in viewer.layers:
            if layer not in before:
                added.setdefault(layer.metadata["prida"]["role"], []).append(layer)
        return added

    return press


@pytest.fixture
def run(press, widget):
    return lambda: press(widget)


@pytest.fixture
def choose(monkeypatch):
    """Answer the next file dialogs with a path."""

    def choose(path):
        for name in ("getSaveFileName", "getOpenFileName"):
            monkeypatch.setattr(QFileDialog, name, lambda *_: (str(path), ""))

    return choose


def pytest_collection_finish():
    """napari's fixture collects garbage around each test. Imported modules need no searching."""
    importlib.import_module("napari.qt")
    gc.freeze()
