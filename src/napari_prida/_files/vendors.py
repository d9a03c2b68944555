"""Reading the files of Zeiss, Nikon and Leica microscopes, through optional packages."""

import importlib
import itertools
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from .._model.optics.acquisition import Acquisition
from .._model.optics.kinds import kind_named
from .._pipeline.memory import Lacking
from .scene import Scene, measure

LEICA = {"Red": "#ff0000", "Green": "#00ff00", "Blue": "#0000ff"}
LEICA |= {"Cyan": "#00ffff", "Magenta": "#ff00ff", "Yellow": "#ffff00"}


class _CziPixels:
    """One scene, of which only the wanted part of each plane is decoded."""

    chunks = None

    def __init__(self, file: Any, scene: int | None, area: Any) -> None:
        self._file, self._scene, self._corner = file, scene, (area.x, area.y)
        box = file.total_bounding_box
        outer = {a: range(*box[a]) for a in box if a not in "YX"}
        self._outer = {a: outer[a] for a in sorted(outer, key="TCZ".find) if len(outer[a]) > 1}
        corners = [
            self._read({"C": channel}, slice(0, 1), slice(0, 1)) for channel in outer.get("C", [0])
        ]
        self._samples = max(corner.shape[-1] for corner in corners)
        colour = self._samples > 1
        self.axes = "".join(self._outer) + "YX" + ("S" if colour else "")
        self.shape = (*map(len, self._outer.values()), area.h, area.w, *([3] if colour else []))
        self.dtype = np.result_type(*corners)

    def __getitem__(self, key: tuple) -> np.ndarray:
        count = len(self._outer)
        picks = [np.array(all_)[at] for all_, at in zip(self._outer.values(), key, strict=False)]
        rows, columns = (slice(*key[d].indices(self.shape[d])) for d in (count, count + 1))
        size = rows.stop - rows.start, columns.stop - columns.start, self._samples
        indices = itertools.product(*(np.ravel(pick).tolist() for pick in picks))
        planes = (
            self._read(dict(zip(self._outer, at, strict=True)), rows, columns) for at in indices
        )
        pixels = np.array([np.broadcast_to(plane, size) for plane in planes], self.dtype)
        pixels = pixels.reshape(*(pick.size for pick in picks if pick.ndim), *size)
        return pixels[..., key[-1] if self._samples > 1 else 0]

    def _read(self, plane: dict[str, int], rows: slice, columns: slice) -> np.ndarray:
        left, top = self._corner[0] + columns.start, self._corner[1] + rows.start
        area = left, top, columns.stop - columns.start, rows.stop - rows.start
        return self._file.read(roi=area, plane=plane, scene=self._scene)[..., ::-1]  # blue is first


def read_czi(path: Path, opened: ExitStack) -> list[Scene]:
    file = opened.enter_context(_reader("pylibCZIrw.czi", path).open_czi(str(path)))
    xml = ElementTree.fromstring(file.raw_metadata)
    dimensions = ".//Information/Image/Dimensions"
    channels = xml.findall(f"{dimensions}/Channels/Channel")
    distances = (xml.findtext(f".//Scaling/Items/Distance[@Id='{a}']/Value") for a in "ZYX")
    z, y, x = (measure(distance, "m", "um") for distance in distances)
    acquisition = Acquisition(
        (z, y, x),
        measure(xml.findtext(".//Information/Instrument/Objectives/Objective/LensNA")),
        measure(xml.findtext(".//Information//ObjectiveSettings/RefractiveIndex"))
        or measure(xml.findtext(".//Information//ImmersionRefractiveIndex")),
        tuple(measure(channel.findtext("EmissionWavelength")) for channel in channels),
        kind=kind_named(xml.findtext(f"{dimensions}/Channels/Channel/AcquisitionMode")),
    )
    names = tuple(channel.get("Name", "") for channel in channels)
    looks = xml.findall(".//DisplaySetting/Channels/Channel") or channels
    colours = tuple(_hex(look.findtext("Color", "")) for look in looks)
    interval = measure(xml.findtext(f"{dimensions}/T/Positions/Interval/Increment"))
    if len(times := xml.findtext(f"{dimensions}/T/Positions/List/Offsets", "").split()) > 1:
        interval = measure((float(times[-1]) - float(times[0])) / (len(times) - 1))
    titles = {s.get("Index"): s.get("Name", "") for s in xml.findall(f"{dimensions}/S//Scene")}
    areas = file.scenes_bounding_rectangle_no_pyramid
    scenes = []
    for index, area in (areas or {None: file.total_bounding_rectangle_no_pyramid}).items():
        pixels = _CziPixels(file, index, area)
        title = titles.get(str(index), "")
        scenes.append(
            Scene(pixels, pixels.axes, acquisition, names, interval, title, colours=colours)
        )
    return scenes


def read_nd2(path: Path, opened: ExitStack) -> list[Scene]:
    file = opened.enter_context(_reader("nd2", path).ND2File(path))
    channels = getattr(file.metadata, "channels", None) or []
    voxel, lens = file.voxel_size(), channels[0].microscope if channels else None
    calibrated = channels[0].volume.axesCalibrated if channels else (False,) * 3
    x, y, z = (
        measure(size) if known else None for size, known in zip(voxel, calibrated, strict=True)
    )
    acquisition = Acquisition(
        (z, y, x),
        measure(lens and lens.objectiveNumericalAperture),
        measure(lens and lens.immersionRefractiveIndex),
        tuple(measure(channel.channel.emissionLambdaNm) for channel in channels),
        kind=kind_named(" ".join(lens.modalityFlags) if lens else None),
    )
    periods = (getattr(loop.parameters, "periodMs", None) for loop in file.experiment)
    interval = measure(next(filter(None, periods), None), "ms", "s")
    names = tuple(channel.channel.name for channel in channels)
    colours = tuple("#" + bytes(channel.channel.color[:3]).hex() for channel in channels)
    scene = Scene(
        file.to_dask(), "".join(file.sizes), acquisition, names, interval, colours=colours
    )
    others = ([at for axis, at in index.items() if axis != "T"] for index in file.loop_indices)
    firsts = [number for number, at in enumerate(others) if channels and not any(at)]
    stamps = (file.frame_metadata(number).channels[0].time for number in firsts)
    return [scene.timed([stamp.relativeTimeMs / 1000 for stamp in stamps])]


def read_lif(path: Path, opened: ExitStack) -> list[Scene]:
    file = opened.enter_context(_reader("liffile", path).LifFile(path))
    pictures = [image for image in file.images if len(set("ZYX") & set(image.dims)) > 1]
    skipped = [image.name for image in file.images if image not in pictures]
    scenes = [_lif_scene(image) for image in pictures]
    if skipped and scenes:
        note = f"These are lines or points, not images, and were skipped: {', '.join(skipped)}."
        scenes[0] = replace(scenes[0], notes=(*scenes[0].notes, note))
    return scenes


class _LifPixels:
    """Read at its first use, and mapped from the file where that is possible."""

    chunks = None

    def __init__(self, image: Any) -> None:
        self._image, self.shape, self.dtype = image, image.shape, np.dtype(image.dtype)
        self._colours: Any = None

    def __getitem__(self, key: tuple) -> np.ndarray:
        if "S" not in self._image.dims:
            return np.array(self._image.asarray(out="memmap")[key])
        if self._colours is None:  # the reader turns them round in place, which a map forbids
            self._colours = self._image.asarray()
        return np.array(self._colours[key])


def _lif_scene(image: Any) -> Scene:
    def step(letter: str, unit: str, wanted: str) -> float | None:
        places = image.coords.get(letter, ())
        return measure(abs(places[1] - places[0]), unit, wanted) if len(places) > 1 else None

    def setting(name: str) -> float | None:
        element = image.xml_element.find(f".//*[@{name}]")
        return None if element is None else measure(element.get(name))

    axes = "".join(name if len(name) == 1 else "?" for name in image.dims)
    names: tuple[str, ...] = ()
    if "C" not in axes and (sweep := next((a for a in axes if a in "λΛ"), None)):
        axes = axes.replace(sweep, "C")  # each wavelength has its own blur, as a channel has
        names = tuple(f"{1e9 * length:.0f} nm" for length in image.coords.get(sweep, ()))
    z, y, x = (step(letter, "m", "um") for letter in "ZYX")
    acquisition = Acquisition((z, y, x), setting("NumericalAperture"), setting("RefractionIndex"))
    emitted = (round(1e9 * float(length), 1) for length in image.coords.get("λ", ()))
    acquisition = replace(acquisition, wavelengths=tuple(emitted) if names else ())
    looks = image.xml_element.findall("Data/Image/ImageDescription/Channels/ChannelDescription")
    scene = Scene(_LifPixels(image), axes, acquisition, names, step("T", "s", "s"), image.name)
    scene = replace(scene, colours=tuple(LEICA.get(look.get("LUTName"), "") for look in looks))
    if not (missing := "".join(set("YX") - set(axes))):
        return scene
    sizes = Acquisition((None, z, x) if missing == "Y" else (None, y, z))  # a pupil doesn't suit it
    note = f"'{image.name}' is a section along Z. It is treated as a plane, with Z as {missing}."
    return replace(scene, axes=axes.replace("Z", missing), acquisition=sizes, notes=(note,))


def _hex(argb: str) -> str:
    return "#" + argb[-6:] if len(argb) > 6 else ""


def _reader(module: str, path: Path) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise Lacking(
            f"Reading {path.suffix.lower()} files needs another package. Install it with: "
            f"pip install {module.split('.')[0]}"
        ) from None
