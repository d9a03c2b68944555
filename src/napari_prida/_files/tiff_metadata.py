"""What ImageJ, Micro-Manager and OME say of a TIFF's pixels."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._model.optics.acquisition import Acquisition
from .._model.optics.kinds import kind_named
from .scene import Scene, converted, measure

MEDIA = {"Air": 1.0, "Water": 1.333, "WaterDipping": 1.333, "Glycerol": 1.47, "Oil": 1.518}
SCREENS = (
    2.54,
    72,
    96,
    100,
    120,
    144,
    150,
    180,
    200,
    240,
    300,
    350,
    400,
    600,
    1200,
)  # dots per inch
CENTIMETRES = 3  # TIFF's code


def with_tags(scene: Scene, file: Any, page: Any) -> Scene:
    """The resolution, and ImageJ's description. ImageJ leaves a spacing of 1 unwritten."""
    imagej = file.imagej_metadata or {}
    unit = str(imagej.get("unit", "")).replace("inch", "")  # which describes a printer
    units = {axis: str(imagej.get(f"{axis.lower()}unit", unit)) for axis in "ZYX"}
    steps = {"Z": imagej.get("spacing", 1 if "Z" in scene.axes else None)}
    steps |= {axis: dots and 1 / dots for axis, dots in zip("XY", page.resolution, strict=True)}
    if page.resolutionunit == CENTIMETRES:
        on_paper = not imagej and np.isclose(2.54 * page.resolution[0], SCREENS, 0.015).any()
        units |= dict.fromkeys("YX", "" if on_paper else "cm")
    z, y, x = (measure(steps[axis], units[axis], "um") for axis in "ZYX")
    labels, tables = imagej.get("Labels", ()), np.reshape(imagej.get("LUTs", ()), (-1, 3, 256))
    named = "C" in scene.axes and isinstance(labels, list) and len(labels) == scene.size("C")
    return replace(
        scene,
        acquisition=Acquisition((z, y, x)),
        channels=tuple(labels) if named else (),
        interval=measure(imagej.get("finterval"), str(imagej.get("tunit", "s")), "s"),
        colours=tuple("#" + bytes(table[:, -1].tolist()).hex() for table in tables),
    )


def with_micromanager(scene: Scene, file: Any) -> Scene:
    """The scene with what was still unknown filled in from Micro-Manager's metadata."""
    summary = (file.micromanager_metadata or {}).get("Summary") or {}
    pixel = measure(summary.get("PixelSize_um")) or scene.acquisition.voxel_size[-1]
    step = measure(summary.get("z-step_um")) or scene.acquisition.voxel_size[0]
    names = tuple(map(str, summary.get("ChNames", ())))
    return replace(
        scene,
        acquisition=replace(scene.acquisition, voxel_size=(step, pixel, pixel)),
        channels=scene.channels if any(scene.channels) else names,
        interval=scene.interval or measure(summary.get("Interval_ms"), "ms", "s"),
    )


def with_ome(scene: Scene, image: Any, root: Any) -> Scene:
    pixels, setup = image.find("{*}Pixels"), image.find("{*}ObjectiveSettings")
    used = {} if setup is None else setup.attrib
    lenses = [lens.attrib for lens in root.iterfind("{*}Instrument/{*}Objective")]
    lenses = [lens for lens in lenses if lens.get("ID") == used.get("ID")] or lenses
    lens = lenses[0] if len(lenses) == 1 else {}
    channels, planes = pixels.findall("{*}Channel"), pixels.findall("{*}Plane")
    z, y, x = (_size(pixels, f"PhysicalSize{axis}", "um") for axis in "ZYX")
    acquisition = Acquisition(
        (z, y, x),
        measure(lens.get("LensNA")),
        measure(used.get("RefractiveIndex")) or MEDIA.get(lens.get("Immersion", "")),
        tuple(_size(channel, "EmissionWavelength", "nm") for channel in channels),
        kind=kind_named(channels[0].get("AcquisitionMode")) if channels else None,
    )
    firsts = [plane for plane in planes if plane.get("TheZ", "0") == plane.get("TheC", "0") == "0"]
    places = {
        axis: _value(plane, f"Position{axis}", "um") for plane in firsts[:1] for axis in "ZYX"
    }
    scene = replace(
        scene,
        acquisition=acquisition,
        channels=tuple(channel.get("Name", "") for channel in channels),
        interval=_size(pixels, "TimeIncrement", "s"),
        name=image.get("Name", ""),
        origin={axis: place for axis, place in places.items() if place},
        colours=tuple(_colour(channel.get("Color", "")) for channel in channels),
        record=image.findtext("{*}Description", ""),
    )
    return (
        scene if scene.interval else scene.timed([_value(plane, "DeltaT", "s") for plane in firsts])
    )


def _value(element: Any, name: str, unit: str) -> float | None:
    return converted(element.get(name), element.get(f"{name}Unit", unit), unit)


def _size(element: Any, name: str, unit: str) -> float | None:
    return measure(_value(element, name, unit))


def _colour(rgba: str) -> str:
    """OME stores it as a signed number, and white if nobody chose one."""
    number = int(converted(rgba) or -1)
    return "" if number == -1 else f"#{number % 2**32 >> 8:06x}"
