"""Reading Zeiss's CZI."""

import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..._model.boxes import Box
from ..errors import Unreadable, optional_reader
from ..lazy import Planes
from ..quantities import converted, in_airy_units, index_of, measure, middle_of
from ..scene import Channel, Scene
from .ome_xml import MODES

IMAGE = ".//Information/Image"
UNPROCESSED = (
    "It holds {} raw images for each plane: the elements of an Airyscan detector, or the phases of "
    "structured illumination. None is a picture of its own. Process it in ZEN first."
)


def read(path: Path, opened: ExitStack) -> list[Scene]:
    file = opened.enter_context(optional_reader("pylibCZIrw.czi", ".czi").open_czi(str(path)))
    if (phases := len(range(*file.total_bounding_box.get("H", (1,))))) > 1:
        raise Unreadable(UNPROCESSED.format(phases))
    xml = ElementTree.fromstring(file.raw_metadata)
    like = _described(xml)
    stated = {s.get("Index"): s for s in xml.findall(f"{IMAGE}/Dimensions/S//Scene")}
    areas = file.scenes_bounding_rectangle_no_pyramid
    return [
        _placed(_with_pixels(like, file, index, area), stated.get(str(index)), area)
        for index, area in (areas or {None: file.total_bounding_rectangle_no_pyramid}).items()
    ]


def _with_pixels(like: Scene, file: Any, index: int | None, area: Any) -> Scene:
    """Only the wanted part of each plane is decoded."""
    spans = {a: range(*ends) for a, ends in file.total_bounding_box.items() if a not in "YX"}
    outer = [a for a in sorted(spans, key="TCZ".find) if len(spans[a]) > 1]
    first = {a: span[0] for a, span in spans.items()}

    def decoded(plane: dict[str, int], rows: slice, columns: slice) -> np.ndarray:
        size = columns.stop - columns.start, rows.stop - rows.start
        roi = area.x + columns.start, area.y + rows.start, *size
        return file.read(roi=roi, plane=first | plane, scene=index)[..., ::-1]  # blue is first

    corners = [decoded({"C": c}, slice(0, 1), slice(0, 1)) for c in spans.get("C", [0])]
    inner = (area.h, area.w, 3) if max(c.shape[-1] for c in corners) > 1 else (area.h, area.w)

    def plane(at: tuple[int, ...], box: Box) -> np.ndarray:
        pixels = decoded({a: spans[a][n] for a, n in zip(outer, at, strict=True)}, *box[:2])
        return (
            pixels[..., 0]
            if len(box) == 2
            else pixels[..., box[2]]
            if pixels.shape[-1] > 1
            else pixels
        )

    pixels = Planes([len(spans[a]) for a in outer], inner, np.result_type(*corners), plane)
    return replace(like, pixels=pixels, axes="".join(outer) + "YXS"[: len(inner)])


def _described(xml: Any) -> Scene:
    lenses = xml.findall(".//Information/Instrument/Objectives/Objective")
    used = xml.find(f"{IMAGE}/ObjectiveSettings/ObjectiveRef")
    named = [lens for lens in lenses if used is not None and lens.get("Id") == used.get("Id")]
    lens = (named or lenses)[0] if len(named or lenses) == 1 else ElementTree.Element("Objective")
    na, zoom = (measure(lens.findtext(name)) for name in ("LensNA", "NominalMagnification"))
    index = (
        measure(xml.findtext(f"{IMAGE}/ObjectiveSettings/RefractiveIndex"))
        or measure(lens.findtext("ImmersionRefractiveIndex"))
        or index_of(lens.findtext("Immersion"))
    )
    elements = xml.findall(f"{IMAGE}/Dimensions/Channels/Channel")
    looks = xml.findall(".//DisplaySetting/Channels/Channel")
    pairs = zip(elements, looks if len(looks) == len(elements) else elements, strict=True)
    channels = [_channel(*pair, zoom, na) for pair in pairs]
    if xml.find(f"{IMAGE}/Dimensions/Channels/Channel//NALightSheet") is not None:
        channels = [channel._replace(mode=channel.mode + " lightsheet") for channel in channels]
    scene = Scene(None, "").through(na, index, channels)
    distances = (xml.findtext(f".//Scaling/Items/Distance[@Id='{a}']/Value") for a in "ZYX")
    scene = scene.sized(*(measure(distance, "m", "um") for distance in distances))
    # ZEN marks a raw stack by its angle to the coverslip's normal, and clears that as it deskews.
    if tilt := re.fullmatch(r"Skew(\d+)", xml.findtext(f"{IMAGE}/Dimensions/Z/ZAxisShear", "")):
        scene = replace(scene, acquisition=replace(scene.acquisition, skew=90.0 - int(tilt[1])))
    interval = measure(xml.findtext(f"{IMAGE}/Dimensions/T/Positions/Interval/Increment"))
    times, heights = (
        [
            *map(
                converted,
                xml.findtext(f"{IMAGE}/Dimensions/{a}/Positions/List/Offsets", "").split(),
            )
        ]
        for a in "TZ"
    )
    return replace(scene, interval=interval).timed(times).stepped(heights)


def _channel(element: Any, look: Any, magnification: float | None, na: float | None) -> Channel:
    argb, text = look.findtext("Color", ""), element.findtext
    emission = measure(text("EmissionWavelength")) or middle_of(text("DetectionWavelength/Ranges"))
    pinhole = in_airy_units(measure(text("PinholeSize")), magnification, emission, na)
    return Channel(
        element.get("Name", ""),
        "#" + argb[-6:] if len(argb) > 6 else "",
        emission,
        measure(text("ExcitationWavelength")),
        " ".join(text(name, "") for name in MODES),
        measure(text("PinholeSizeAiry")) or pinhole,
    )


def _placed(scene: Scene, stated: Any, area: Any) -> Scene:
    """At its stage position, or else at its place among the file's pixels."""
    stated = ElementTree.Element("Scene") if stated is None else stated
    well = stated.find("Shape[@Name]")
    names = ("" if well is None else well.get("Name"), stated.get("Name"))
    scene = replace(scene, name=" ".join(dict.fromkeys(filter(None, names))))
    _, down, across = (step or 1.0 for step in scene.acquisition.voxel_size)
    x, y, *_ = (*map(converted, stated.findtext("CenterPosition", "").split(",")), None)
    if x is None or y is None:
        return scene.placed(None, area.y * down, area.x * across)
    return scene.placed(None, y - area.h * down / 2, x - area.w * across / 2)
