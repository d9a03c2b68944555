"""Reading TIFF: plain, ImageJ and OME."""

import logging
import math
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from .._views import crop
from .scene import Scene
from .tiff_metadata import with_micromanager, with_ome, with_tags

SMALL = 64_000_000  # bytes: a smaller image is decoded at once, a larger one as it is needed
BEST_COMPRESSION = 50_000  # a header that claims more bytes than this for each stored one lies
MISSING = "some of its planes are missing"


def read(path: Path, opened: ExitStack) -> list[Scene]:
    with _Complaints() as complaints:
        file = _opened(path, opened)
        images = [series for series in file.series if series.keyframe.dtype is not None]
        for series in images:
            _check_whole(series, file)
    if complaints.errors or not images:
        raise OSError(complaints.errors[0] if complaints.errors else "it holds no image")
    images = [series for series in images if not series.keyframe.is_reduced] or images
    scenes = [with_tags(_scene(file, series, opened), file, series.keyframe) for series in images]
    if file.is_ome:
        root = ElementTree.fromstring(file.ome_metadata or "")
        described = root.findall("{*}Image")
        if images[0].kind == "ome" or len(described) == len(scenes):
            scenes = [with_ome(*pair, root) for pair in zip(scenes, described, strict=False)]
    if file.is_micromanager:
        scenes = [with_micromanager(scene, file) for scene in scenes]
    return [_as_far_as_recorded(*pair) for pair in zip(scenes, images, strict=False)]


def _opened(path: Path, opened: ExitStack) -> Any:
    file = opened.enter_context(tifffile.TiffFile(path))
    if file.is_ome and "BinaryOnly" in (xml := file.ome_metadata or ""):
        link = ElementTree.fromstring(xml).find("{*}BinaryOnly")
        master = path.with_name(Path("-" if link is None else link.get("MetadataFile", "-")).name)
        if master.is_file():
            xml = (
                master.read_text("utf-8")
                if master.suffix == ".ome"
                else tifffile.tiffcomment(master)
            )
            return opened.enter_context(tifffile.TiffFile(path, omexml=xml))
    forms = {(series.kind, series.shape, series.dtype, len(series.pages)) for series in file.series}
    if len(file.series) > 1 and forms == {
        ("shaped", file.pages.first.shape, file.series[0].dtype, 1)
    }:
        return opened.enter_context(tifffile.TiffFile(path, is_shaped=False))  # written one by one
    return file


def _as_far_as_recorded(scene: Scene, series: Any) -> Scene:
    """An acquisition that was stopped lacks its last frames. A gap anywhere else is damage."""
    if series.kind not in ("ome", "mmstack") or series.dataoffset is not None:
        return scene
    pages = list(series.pages)
    if series.is_multifile:
        files = (page.parent.filehandle.path for page in pages if page is not None)
        scene = replace(scene, parts=tuple(map(Path, dict.fromkeys(files))))
    there = [page is not None for page in pages]
    if all(there):
        return scene
    planned, *rest = scene.pixels.shape
    recorded = there.index(False) * planned // len(pages)
    if not recorded or any(there[(recorded + 1) * len(pages) // planned :]):
        raise OSError(MISSING)
    pixels = crop(scene.pixels, tuple(slice(0, n) for n in (recorded, *rest)))
    what = {"T": "frames", "Z": "slices", "C": "channels"}.get(scene.axes[0], "parts")
    note = f"The acquisition stopped after {recorded} of its {planned} {what}."
    return replace(scene, pixels=pixels, notes=(*scene.notes, note))


class _Complaints(logging.Handler):
    """tifffile logs a broken chain of pages and returns what it found, which looks whole."""

    def __enter__(self) -> "_Complaints":
        self.errors: list[str] = []
        logging.getLogger("tifffile").addHandler(self)
        return self

    def __exit__(self, *_: Any) -> None:
        logging.getLogger("tifffile").removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if any(sign in text for sign in ("page offset", "corrupted", "series failed to read")):
            self.errors.append(MISSING)


class _Mapped:
    """Each read maps the file anew, since pages of a lasting map would count as our memory."""

    chunks = None

    def __init__(self, path: str, dtype: np.dtype, offset: int, shape: tuple[int, ...]) -> None:
        self.path, self.dtype, self.offset, self.shape = path, dtype, offset, shape

    def __getitem__(self, key: tuple) -> np.ndarray:
        return np.array(np.memmap(self.path, self.dtype, "r", self.offset, self.shape)[key])


class _Decoded:
    """A small image, decoded at its first use."""

    chunks = None

    def __init__(self, series: Any) -> None:
        self._series, self._pixels = series, None
        self.shape, self.dtype = series.shape, series.dtype

    def __getitem__(self, key: tuple) -> np.ndarray:
        pixels = self._pixels = self._series.asarray() if self._pixels is None else self._pixels
        return pixels[key]


def _check_whole(series: Any, file: Any) -> None:
    size, page = file.filehandle.size, series.keyframe
    claimed = math.prod(page.shape) * page.bitspersample // 8
    most = sum(page.databytecounts) * (1 if page.compression == 1 else BEST_COMPRESSION)
    if series.dataoffset is not None:
        end = series.dataoffset + series.nbytes
    else:
        last = series.pages[-1] or page
        end = max(map(sum, zip(last.dataoffsets, last.databytecounts, strict=False)), default=0)
    if (end > size and not series.is_multifile) or (claimed > most and all(page.databytecounts)):
        raise OSError(
            f"its header claims {'×'.join(map(str, series.shape))} pixels, more than it holds"
        )


def _scene(file: Any, series: Any, opened: ExitStack) -> Scene:
    pixels: Any
    if series.dataoffset is not None and not series.is_multifile:
        dtype = series.dtype.newbyteorder(file.byteorder)
        pixels = _Mapped(file.filehandle.path, dtype, series.dataoffset, series.shape)
    elif series.nbytes < SMALL:
        pixels = _Decoded(series)
    else:
        import zarr

        pixels = zarr.open_array(opened.enter_context(series.aszarr(level=0)), mode="r")
    page, imagej, axes = series.keyframe, file.imagej_metadata or {}, series.axes
    if "C" not in axes and (imagej.get("channels", 1) > 1 or page.photometric in (0, 1)):
        axes = axes.replace("S", "C")  # channels that are merely stored like colours
    elif series.kind == "shaped" and "S" in axes[:-2] and "axes" not in file.shaped_metadata[0]:
        axes = axes.replace("S", "Q")  # tifffile takes any three or four slices for colours
    return Scene(pixels, axes)
