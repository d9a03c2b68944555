"""What OME-XML says of an image."""

from dataclasses import replace
from typing import Any

from ..._model.optics.acquisition import Acquisition
from ..quantities import converted, in_airy_units, index_of, measure
from ..scene import Channel, Scene

MODES = ("AcquisitionMode", "IlluminationType", "ContrastMethod")
SKEW = "napari-prida/skew"


def has_further_axes(root: Any) -> bool:
    """Whether angles, phases or lifetimes are folded into Z, C or T."""
    return any(root.find(f".//{{*}}ModuloAlong{letter}") is not None for letter in "ZCT")


def described(scene: Scene, image: Any, root: Any) -> Scene:
    pixels, used = image.find("{*}Pixels"), _attributes(image, "ObjectiveSettings")
    lens, planes = _objective(image, root), pixels.findall("{*}Plane")
    na = measure(lens.get("LensNA"))
    zoom = measure(lens.get("CalibratedMagnification") or lens.get("NominalMagnification"))
    index = measure(used.get("RefractiveIndex")) or index_of(used.get("Medium"))
    channels = [_channel(channel, zoom, na) for channel in pixels.iterfind("{*}Channel")]
    scene = scene.through(na, index or index_of(lens.get("Immersion")), channels)
    if pixels.get("PhysicalSizeXUnit") == "pixel":
        scene = scene.sized(
            *(measure(pixels.get(f"PhysicalSize{a}")) for a in "ZYX"), relative=True
        )
    else:
        scene = scene.sized(*(measure(_value(pixels, f"PhysicalSize{a}", "um")) for a in "ZYX"))
    notes = root.iterfind(f".//{{*}}MapAnnotation[@Namespace='{SKEW}']//{{*}}M")
    if skew := {entry.get("K"): entry.text for entry in notes}:
        own = Acquisition.from_metadata(
            {"skew": measure(skew.get("skew")), "skew_direction": skew.get("direction")}
        )
        known = replace(scene.acquisition, skew=own.skew, skew_direction=own.skew_direction)
        scene = replace(scene, acquisition=known)

    def along(letter: str) -> list:
        others = [f"The{other}" for other in "TCZ" if other != letter]
        line = (plane for plane in planes if all(int(plane.get(name, 0)) == 0 for name in others))
        return sorted(line, key=lambda plane: int(plane.get(f"The{letter}", 0)))

    label, slices = _attributes(image, "StageLabel"), along("Z")
    scene = scene.placed(*(_value(label, axis, "um") for axis in "ZYX"))
    for first in slices[:1]:
        scene = scene.placed(*(_value(first, f"Position{axis}", "um") for axis in "ZYX"))
    scene = replace(
        scene.stepped([_value(plane, "PositionZ", "um") for plane in slices]),
        interval=measure(_value(pixels, "TimeIncrement", "s")),
        name=image.get("Name") or label.get("Name", ""),
        record=image.findtext("{*}Description", ""),
    )
    return scene if scene.interval else scene.timed([_value(p, "DeltaT", "s") for p in along("T")])


def _attributes(element: Any, child: str) -> dict[str, str]:
    return {} if (found := element.find(f"{{*}}{child}")) is None else found.attrib


def _objective(image: Any, root: Any) -> dict[str, str]:
    """The objective that the image names, or else its instrument's only one."""
    instruments, own = root.findall("{*}Instrument"), _attributes(image, "InstrumentRef").get("ID")
    instruments = [found for found in instruments if found.get("ID") == own] or instruments
    lenses = [lens.attrib for found in instruments for lens in found.iterfind("{*}Objective")]
    used = _attributes(image, "ObjectiveSettings") or _attributes(image, "ObjectiveRef")
    lenses = [lens for lens in lenses if lens.get("ID") == used.get("ID")] or lenses
    return lenses[0] if len(lenses) == 1 else {}


def _channel(element: Any, magnification: float | None, na: float | None) -> Channel:
    emission = measure(_value(element, "EmissionWavelength", "nm"))
    rgba = int(converted(element.get("Color")) or -1)  # white if nobody chose one
    return Channel(
        element.get("Name", ""),
        "" if rgba == -1 else f"#{rgba % 2**32 >> 8:06x}",
        emission,
        measure(_value(element, "ExcitationWavelength", "nm")),
        " ".join(element.get(name, "") for name in MODES),
        in_airy_units(measure(_value(element, "PinholeSize", "um")), magnification, emission, na),
    )


def _value(element: Any, name: str, unit: str) -> float | None:
    return converted(element.get(name), element.get(f"{name}Unit", unit), unit)
