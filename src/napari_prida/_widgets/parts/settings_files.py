"""Saving and loading the settings that the command takes too."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from napari import Viewer
from napari.layers import Image
from qtpy.QtWidgets import QFileDialog, QWidget

from ..._files.reading import read_psf
from ..._files.records import Request
from ..._files.writing import save_psf_beside
from ..._settings import Settings
from ..layers.reading import is_subject, linked, psf_in, psf_voxel_in, record_of

FILTER = "Settings (*.json)"
LOADED = "Settings, records and results (*.json *.tif *.tiff)"


def ask_to_save(parent: QWidget, name: str, kinds: str = FILTER) -> Path | None:
    chosen = QFileDialog.getSaveFileName(parent, "Save", name, kinds)[0]
    return Path(chosen) if chosen else None


def ask_for_folder(parent: QWidget, title: str) -> str:
    return QFileDialog.getExistingDirectory(parent, title)


def ask_to_load(parent: QWidget) -> Path | None:
    chosen = QFileDialog.getOpenFileName(parent, "Load settings", "", LOADED)[0]
    return Path(chosen) if chosen else None


def save(path: Path, request: Request, layer: Image | None) -> None:
    """Save the settings, and beside them the PSF of a `layer`."""
    if layer is not None:
        psf = save_psf_beside(path.with_suffix(""), *psf_in(layer, None), psf_voxel_in(layer))
        request = replace(request, psf=psf)
    request.save(path)


def add_psf(viewer: Viewer, path: Path) -> Image:
    psf = read_psf(path)
    return _add_psf(viewer, path.name, psf.pixels, psf.axes, psf.acquisition.lengths)


def request_of(viewer: Viewer, result: Image) -> tuple[Request, Image | None]:
    """What a result was asked for with, and a layer of its PSF."""
    record = record_of(result)
    if "saved" in record:
        request = Request.load(Path(record["saved"]))
        return request, request.psf and add_psf(viewer, request.psf)
    psf = _add_psf(viewer, f"{result.name} PSF", *record["psf"]) if "psf" in record else None
    return Request(Settings(**record["request"])), psf


def source_of(viewer: Viewer, result: Image) -> Image:
    """A result that was saved knows it only by its name, or by its file's."""
    record, subjects = record_of(result), [layer for layer in viewer.layers if is_subject(layer)]
    file = Path(record.get("source_file") or "").name
    kin = [
        layer
        for layer in subjects
        if file and Path(layer.metadata.get("file") or layer.source.path or "").name == file
    ]
    named = [
        layer
        for layer in kin or subjects
        if layer.name.split(" [")[0]
        == record.get("source_name", result.name.split(" [")[0]).split(" [")[0]
    ]
    found = linked(viewer, result, "source") or next(
        iter(named or kin[record.get("channel", 0) :]), None
    )
    if found is None:
        raise ValueError(f"Open the image that '{result.name}' was made from first. {file}".strip())
    return found


def _add_psf(
    viewer: Viewer, name: str, pixels: np.ndarray, axes: str, voxel: tuple | None
) -> Image:
    """Hidden and flat, so that it adds no slider. The selection is left as it was."""
    selected, flat = (
        list(viewer.layers.selection),
        pixels.reshape(-1, *pixels.shape[-2:]).max(axis=0),
    )
    record = {"role": "kernel", "axes": axes, "voxel_size": voxel, "whole": pixels}
    units = (viewer.layers.units or (None, None))[-2:]
    look = {"rgb": False, "visible": False, "units": units, "scale": viewer.layers.extent.step[-2:]}
    layer = viewer.add_image(flat, name=name, metadata={"prida": record}, **look)
    viewer.layers.selection = selected
    return layer
