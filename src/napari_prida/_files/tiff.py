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

from .._psf.acquisition import Acquisition, kind_named
from .scene import Scene, measure

SMALL = 64_000_000  # bytes: a smaller image is decoded at once, a larger one as it is needed
BEST_COMPRESSION = 50_000  # a header that claims more bytes than this for each stored one lies
MEDIA = {"Air": 1.0, "Water": 1.333, "WaterDipping": 1.333, "Glycerol": 1.47, "Oil": 1.518}


def read(path: Path, opened: ExitStack) -> list[Scene]:
    with _Complaints() as complaints:
        file = opened.enter_context(tifffile.TiffFile(path))
        images = [one for one in file.series if one.keyframe.dtype is not None]
        for series in images:
            _check_whole(series, file)
    if complaints.errors or not images:
        raise OSError(complaints.errors[0] if complaints.errors else "it holds no image")
    images = [one for one in images if not one.keyframe.is_reduced] or images
    scenes = [_scene(file, series, opened) for series in images]
    if file.is_ome and images[0].kind == "ome":
        root = ElementTree.fromstring(file.ome_metadata or "")
        pairs = zip(scenes, root.findall("{*}Image"), strict=False)
        return [_with_ome(scene, image, root) for scene, image in pairs]
    return scenes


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
        if any(sign in text for sign in ("page offset", "corrupted", "missing", "failed to read")):
            self.errors.append("some of its planes are missing")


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
    # Dots per inch describe a printer, not a specimen.
    unit = str(imagej.get("unit", "cm" if page.resolutionunit == 3 else "")).replace("inch", "")
    x, y = (measure(dots and 1 / dots, unit, "um") for dots in page.resolution)
    z = measure(imagej.get("spacing"), str(imagej.get("zunit", unit)), "um")
    labels = imagej.get("Labels", ())
    named = (
        "C" in axes and isinstance(labels, list) and len(labels) == series.shape[axes.index("C")]
    )
    interval = measure(imagej.get("finterval"), str(imagej.get("tunit", "s")), "s")
    return Scene(pixels, axes, Acquisition((z, y, x)), tuple(labels) if named else (), interval)


def _with_ome(scene: Scene, image: Any, root: Any) -> Scene:
    def value(element: Any, name: str, usual: str, wanted: str = "") -> float | None:
        return measure(element.get(name), element.get(f"{name}Unit", usual), wanted or usual)

    pixels, setup = image.find("{*}Pixels"), image.find("{*}ObjectiveSettings")
    used = {} if setup is None else setup.attrib
    lenses = [one.attrib for one in root.iterfind("{*}Instrument/{*}Objective")]
    lenses = [one for one in lenses if one.get("ID") == used.get("ID")] or lenses
    lens = lenses[0] if len(lenses) == 1 else {}
    channels = pixels.findall("{*}Channel")
    z, y, x = (value(pixels, f"PhysicalSize{axis}", "um") for axis in "ZYX")
    acquisition = Acquisition(
        (z, y, x),
        measure(lens.get("LensNA")),
        measure(used.get("RefractiveIndex")) or MEDIA.get(lens.get("Immersion", "")),
        tuple(value(channel, "EmissionWavelength", "nm") for channel in channels),
        kind=kind_named(channels[0].get("AcquisitionMode")) if channels else None,
    )
    return replace(
        scene,
        acquisition=acquisition,
        channels=tuple(channel.get("Name", "") for channel in channels),
        interval=value(pixels, "TimeIncrement", "s"),
        name=image.get("Name", ""),
    )
