"""Saving and loading the settings that the command takes too."""

import hashlib
from dataclasses import replace
from pathlib import Path

import numpy as np
from napari import Viewer
from napari.layers import Image
from qtpy.QtWidgets import QFileDialog, QWidget

from ..._files.reading import read_psf
from ..._files.records import Request
from ..._files.scene import Scene
from ..._files.writing import write_whole

FILTER = "Settings (*.json)"


def ask_to_save(parent: QWidget, name: str, kinds: str = FILTER) -> Path | None:
    chosen = QFileDialog.getSaveFileName(parent, "Save", name, kinds)[0]
    return Path(chosen) if chosen else None


def ask_to_load(parent: QWidget) -> Path | None:
    chosen = QFileDialog.getOpenFileName(parent, "Load settings", "", FILTER)[0]
    return Path(chosen) if chosen else None


def save(path: Path, request: Request, psf: np.ndarray | None, axes: str) -> None:
    """A PSF goes beside the settings, named by its content so that it replaces no other."""
    if psf is not None:
        beside = path.with_suffix(
            f".{hashlib.sha256(psf.tobytes()).hexdigest()[:8]}.kernel.ome.tif"
        )
        try:
            write_whole(beside, psf, axes, Scene(psf, axes))
        except OSError:
            beside.unlink(missing_ok=True)
            raise
        request = replace(request, psf=Path(beside.name))
    request.save(path)


def add_psf(viewer: Viewer, path: Path) -> Image:
    """As a hidden layer, with the selection left as it was."""
    (psf, axes), selected = read_psf(path), list(viewer.layers.selection)
    record = {"role": "kernel", "axes": axes}
    layer = viewer.add_image(
        psf, name=path.name, rgb=False, visible=False, metadata={"prida": record}
    )
    viewer.layers.selection = selected
    return layer
