"""Saving and loading the settings that the command takes too."""

import hashlib
from dataclasses import replace
from pathlib import Path

from napari import Viewer
from napari.layers import Image
from qtpy.QtWidgets import QFileDialog, QWidget

from ..._files.reading import read_psf
from ..._files.records import Request
from ..._files.scene import Scene
from ..._files.writing import save_psf
from ..._psf.acquisition import Acquisition
from ..._settings import Settings
from ..layers.reading import psf_in, psf_voxel_in

FILTER = "Settings (*.json)"


def ask_to_save(parent: QWidget, name: str, kinds: str = FILTER) -> Path | None:
    chosen = QFileDialog.getSaveFileName(parent, "Save", name, kinds)[0]
    return Path(chosen) if chosen else None


def ask_to_load(parent: QWidget) -> Path | None:
    chosen = QFileDialog.getOpenFileName(parent, "Load settings", "", FILTER)[0]
    return Path(chosen) if chosen else None


def save(path: Path, request: Request, layer: Image | None) -> None:
    """A PSF goes beside the settings, named by its content so that it replaces no other."""
    if layer is not None:
        (psf, axes), voxel = psf_in(layer, None), psf_voxel_in(layer)
        digest = hashlib.sha256(psf.tobytes() + repr(voxel).encode()).hexdigest()[:8]
        beside = path.with_suffix(f".{digest}.kernel.ome.tif")
        known = Acquisition().with_settings(Settings(voxel_size=voxel))
        save_psf(beside, psf, axes, Scene(psf, axes, known))
        request = replace(request, psf=Path(beside.name))
    request.save(path)


def add_psf(viewer: Viewer, path: Path) -> Image:
    """As a hidden layer, with the selection left as it was."""
    psf, selected = read_psf(path), list(viewer.layers.selection)
    record = {"role": "kernel", "axes": psf.axes, "voxel_size": psf.acquisition.lengths}
    layer = viewer.add_image(
        psf.pixels, name=path.name, rgb=False, visible=False, metadata={"prida": record}
    )
    viewer.layers.selection = selected
    return layer
