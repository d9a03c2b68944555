"""What ImageJ, Micro-Manager, MetaMorph and Zeiss's LSM say of a TIFF's pixels."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ..quantities import converted, index_of, measure
from ..scene import Channel, Scene

SCREENS = (2.54, 72, 96, 100, 120, 144, 150, 180, 200, 240, 300, 350, 400, 600, 1200)  # per inch
CENTIMETRES = 3  # TIFF's code
MICROMANAGER = 51123  # its tag


def described(scene: Scene, file: Any, page: Any) -> Scene:
    scene = with_micromanager(with_tags(scene, file, page), file, page)
    if file.is_lsm:
        return _with_lsm(scene, file.lsm_metadata)
    if file.is_stk:
        return _with_stk(scene, file.stk_metadata)
    return _with_metaseries(scene, file) if file.is_metaseries else scene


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
    labels, tables = imagej.get("Labels", ()), np.reshape(imagej.get("LUTs", ()), (-1, 3, 256))
    if isinstance(labels, list) and len(labels) == imagej.get("channels", 1) > 1:
        scene = scene.through(None, None, [*map(Channel, labels)])
    return replace(
        scene.sized(*(measure(steps[axis], units[axis], "um") for axis in "ZYX")),
        interval=measure(imagej.get("finterval"), str(imagej.get("tunit", "s")), "s"),
        colours=tuple("#" + bytes(table[:, -1].tolist()).hex() for table in tables),
    )


def with_micromanager(scene: Scene, file: Any, page: Any) -> Scene:
    """The scene with what was still unknown filled in. `page` is its first."""
    if not file.is_micromanager:
        return scene
    own = page.tags.valueof(MICROMANAGER)
    own, summary = own if isinstance(own, dict) else {}, _summary(file)
    pixel = measure(summary.get("PixelSize_um")) or measure(own.get("PixelSizeUm"))
    names = [*map(str, summary.get("ChNames", ()))]
    if file.is_ndtiff:
        entries = tifffile.read_ndtiff_index(Path(file.filehandle.dirname, "NDTiff.index"))
        names = [*dict.fromkeys(str(axes.get("channel", "")) for axes, *_ in entries)]
    if not any(scene.channels):
        known = scene.acquisition
        scene = scene.through(known.na, known.refractive_index, [*map(Channel, names)])
    if not scene.origin:
        places = (own.get(f"{a}PositionUm", own.get(f"{a}Position_um_Intended")) for a in "ZYX")
        scene = scene.placed(*map(converted, places))
    step = measure(summary.get("z-step_um"))
    if pixel or (step and not scene.acquisition.relative):
        scene = scene.sized(step, pixel, pixel)
    return replace(scene, interval=scene.interval or measure(summary.get("Interval_ms"), "ms", "s"))


def at_micromanager_position(scene: Scene, file: Any, position: tuple[int, ...]) -> Scene:
    """The scene at its own place in the list of positions. So far it has the opened file's."""
    if not (position and file.is_micromanager):
        return scene
    summary, scene = _summary(file), replace(scene, origin={})
    listed = summary.get("StagePositions") or summary.get("InitialPositionList") or []
    for entry in listed[position[0] : position[0] + 1]:
        devices = [device.get("Position_um", ()) for device in entry.get("DevicePositions", ())]
        x, y = next((at for at in devices if len(at) == 2), (None, None))
        older = entry.get("DeviceCoordinatesUm", {}).values()
        x, y = next((at[:2] for at in older if any(at[1:2])), (x, y))
        scene = replace(scene, name=str(entry.get("Label", ""))).placed(None, y, x)
    return scene


def _summary(file: Any) -> dict[str, Any]:
    return (file.micromanager_metadata or {}).get("Summary") or {}


def _with_lsm(scene: Scene, lsm: dict[str, Any]) -> Scene:
    """Its pinhole is in µm, behind a magnification that it doesn't state, so the fit finds that."""
    objective = str(lsm.get("ScanInformation", {}).get("Objective", ""))
    aperture = re.search(r"x\s*/\s*(\d[.,]\d+)", objective)
    looks, bands = lsm.get("ChannelColors", {}), lsm.get("ChannelWavelength", ())
    channels = [
        Channel(
            (*looks.get("ColorNames", ())[c:], "")[0],
            "".join("#" + bytes(rgb[:3]).hex() for rgb in looks.get("Colors", ())[c : c + 1]),
            measure(np.mean(bands[c]), "m", "nm") if c < len(bands) else None,
            mode="confocal",
        )
        for c in range(lsm["DimensionChannels"])
    ]
    z, y, x = (measure(lsm.get(f"VoxelSize{axis}"), "m", "um") for axis in "ZYX")
    scene = scene.sized(z if "Z" in scene.axes else None, y, x)
    na = measure(aperture and aperture[1].replace(",", "."))
    scene = replace(scene, interval=measure(lsm.get("TimeIntervall")))
    times = lsm.get("TimeStamps", ())[: lsm["DimensionTime"]]
    return scene.through(na, index_of(objective), channels).timed(times)


def positions_of(scene: Scene, file: Any) -> list[Scene]:
    """An LSM file's positions or tiles, each at its place."""
    parts = scene.split()
    for name in ("Positions", "TilePositions") if file.is_lsm else ():
        if len(places := file.lsm_metadata.get(name, ())) == len(parts) > 1:
            pairs = zip(parts, places, strict=True)
            return [part.placed(*(1e6 * place[::-1]).tolist()) for part, place in pairs]
    return parts


def _with_stk(scene: Scene, stk: dict[str, Any]) -> Scene:
    unit = str(stk.get("CalibrationUnits", "")) if stk.get("SpatialCalibration") else ""
    y, x = (measure(stk.get(f"{axis}Calibration"), unit, "um") for axis in "YX")
    step = measure(np.median(stk.get("ZDistance", 0))) if "Z" in scene.axes else None
    channel = Channel(str(stk.get("Name", "")), "", measure(np.median(stk.get("Wavelengths", 0))))
    seconds = np.divide(stk.get("TimeCreated", ()), 1000).tolist() if "T" in scene.axes else []
    return scene.sized(step, y, x).through(None, None, [channel]).timed(seconds)


def _with_metaseries(scene: Scene, file: Any) -> Scene:
    """Its pages are slices, unless all were recorded at one height."""
    pages = (file.pages[n].aspage() for n in range(min(len(file.pages), 2)))
    first, *next_one = (_plane_info(page.description) for page in pages)
    unit = str(first.get("spatial-calibration-units", ""))
    if first.get("spatial-calibration-state") != "off":
        y, x = (measure(first.get(f"spatial-calibration-{axis}"), unit, "um") for axis in "yx")
        scene = scene.sized(None, y, x)
    channel = Channel(str(first.get("_IllumSetting_", "")), "", measure(first.get("wavelength")))
    scene = scene.through(measure(first.get("_MagNA_")), measure(first.get("_MagRI_")), [channel])
    names = "z-position", "stage-position-y", "stage-position-x"
    scene = scene.placed(*(converted(first.get(name)) for name in names))
    heights = [converted(plane.get("z-position")) for plane in (first, *next_one)]
    if next_one and heights[0] is not None and heights[0] == heights[1]:
        return replace(scene, axes=scene.axes.replace("I", "T"))
    return scene.stepped(heights)


def _plane_info(description: str) -> dict[str | None, str | None]:
    entries = ElementTree.fromstring(description).iterfind("PlaneInfo/*")
    return {entry.get("id"): entry.get("value") for entry in entries}
