"""Reading the files of Zeiss, Nikon and Leica microscopes, through optional packages."""

import importlib
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from .._optics import Acquisition
from .scene import Scene, measure


def read_czi(path: Path, _: ExitStack) -> list[Scene]:
    file, scenes = _reader("bioio_czi", path).Reader(path), []
    for name in file.scenes:
        file.set_scene(name)
        xml, sizes = file.metadata, file.physical_pixel_sizes
        channels = xml.findall(".//Information/Image/Dimensions/Channels/Channel")
        acquisition = Acquisition(
            (measure(sizes.Z), measure(sizes.Y), measure(sizes.X)),
            measure(xml.findtext(".//Information/Instrument/Objectives/Objective/LensNA")),
            measure(xml.findtext(".//Information//ObjectiveSettings/RefractiveIndex"))
            or measure(xml.findtext(".//Information//ImmersionRefractiveIndex")),
            tuple(measure(channel.findtext("EmissionWavelength")) for channel in channels),
        )
        pixels, axes = file.dask_data, file.dims.order
        if axes.endswith("S") and pixels.shape[-1] == 3:
            pixels = pixels[..., ::-1]  # CZI stores blue first
        interval = measure(file.time_interval and file.time_interval.total_seconds())
        names = tuple(map(str, file.channel_names or ()))
        scenes.append(Scene(pixels, axes, acquisition, names, interval, name))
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
        tuple(measure(one.channel.emissionLambdaNm) for one in channels),
    )
    periods = (getattr(loop.parameters, "periodMs", None) for loop in file.experiment)
    interval = measure(next(filter(None, periods), None), "ms", "s")
    names = tuple(one.channel.name for one in channels)
    return [Scene(file.to_dask(), "".join(file.sizes), acquisition, names, interval)]


def read_lif(path: Path, opened: ExitStack) -> list[Scene]:
    file = opened.enter_context(_reader("liffile", path).LifFile(path))
    return [_lif_scene(image) for image in file.images if {"Y", "X"} <= set(image.dims)]


class _LifPixels:
    """Read at its first use, and mapped from the file where that is possible."""

    chunks = None

    def __init__(self, image: Any) -> None:
        self._image, self.shape, self.dtype = image, image.shape, np.dtype(image.dtype)

    def __getitem__(self, key: tuple) -> np.ndarray:
        return np.array(self._image.asarray(out="memmap")[key])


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
    return Scene(_LifPixels(image), axes, acquisition, names, step("T", "s", "s"), image.name)


def _reader(module: str, path: Path) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ValueError(
            f"Reading {path.suffix.lower()} files needs another package. Install it with: "
            f"pip install {module.replace('_', '-')}"
        ) from None
