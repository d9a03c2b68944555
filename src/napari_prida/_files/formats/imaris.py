"""Reading Imaris's files, from version 5.5 on."""

from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..._model.boxes import Box
from ..errors import Damaged
from ..lazy import Planes
from ..quantities import converted, in_airy_units, measure, middle_of
from ..scene import Channel, Scene


def read(path: Path, opened: ExitStack) -> list[Scene]:
    file = opened.enter_context(h5py.File(path, "r"))
    if "DataSet/ResolutionLevel 0/TimePoint 0/Channel 0" not in file:
        raise Damaged("it has no image in the layout of Imaris")
    image, data = _texts(file.get("DataSetInfo/Image")), file["DataSet"]
    finest = data["ResolutionLevel 0"]
    sizes = dict(
        zip("TCZYX", (len(finest), len(finest["TimePoint 0"]), *_shape(finest, image)), strict=True)
    )
    axes = "".join(letter for letter, size in sizes.items() if size > 1 or letter in "YX")
    levels = (data[f"ResolutionLevel {number}"] for number in range(len(data)))
    pixels, *coarser = (_pixels(level, sizes, axes, _shape(level, image)) for level in levels)
    scene = Scene(pixels, axes, levels=(*coarser,))
    unit = image.get("Unit") or "um"
    lows, highs = (
        [converted(image.get(f"{end}{n}"), unit, "um") or 0.0 for n in (2, 1, 0)]
        for end in ("ExtMin", "ExtMax")
    )
    steps = np.subtract(highs, lows) / [sizes[letter] for letter in "ZYX"]
    scene = scene.sized(*(measure(f"{step:.6g}") for step in steps)).placed(*lows)
    stated = [image | _texts(file.get(f"DataSetInfo/Channel {c}")) for c in range(sizes["C"])]
    na = measure(stated[0].get("NumericalAperture"))
    index = measure(stated[0].get("RefractionIndexImmersion"))
    scene = scene.through(na, index, [_channel(channel, na) for channel in stated])
    times = _texts(file.get("DataSetInfo/TimeInfo"))
    seconds = [_seconds(times.get(f"TimePoint{t + 1}", "")) for t in range(sizes["T"])]
    return [
        replace(scene, name=image.get("Name", "").replace("(name not specified)", "")).timed(
            seconds
        )
    ]


def _texts(group: Any) -> dict[str, str]:
    """A group's attributes, without those that are empty."""
    texts = {} if group is None else {name: _text(value) for name, value in group.attrs.items()}
    return {name: text for name, text in texts.items() if text}


def _text(value: Any) -> str:
    """Imaris stores a text as an array of single characters."""
    parts = np.ravel(value).tolist()
    stored = b"".join(part if isinstance(part, bytes) else str(part).encode() for part in parts)
    return stored.decode("utf-8", "replace").strip()


def _shape(level: Any, image: dict[str, str]) -> tuple[int, ...]:
    """The stored arrays are padded beyond it, to whole chunks."""
    channel = level["TimePoint 0/Channel 0"]
    stated, stored = _texts(channel), zip("ZYX", channel["Data"].shape, strict=True)
    return tuple(min(int(stated.get(f"ImageSize{a}", image.get(a, n))), n) for a, n in stored)


def _pixels(level: Any, sizes: dict[str, int], axes: str, shape: tuple[int, ...]) -> Planes:
    outer = [letter for letter in axes if letter in "TC"]

    def stack(index: tuple[int, ...], box: Box) -> np.ndarray:
        at = dict(zip(outer, index, strict=True))
        stored = level[f"TimePoint {at.get('T', 0)}/Channel {at.get('C', 0)}/Data"]
        return stored[box if "Z" in axes else (0, *box)]

    dtype = level["TimePoint 0/Channel 0/Data"].dtype
    return Planes([sizes[a] for a in outer], shape if "Z" in axes else shape[1:], dtype, stack)


def _channel(stated: dict[str, str], na: float | None) -> Channel:
    emission, shares = (
        middle_of(stated.get("LSMEmissionWavelength")),
        stated.get("Color", "").split(),
    )
    diameter, zoom = middle_of(stated.get("LSMPinhole")), middle_of(stated.get("LensPower"))
    return Channel(
        stated.get("Name", "").replace("(name not specified)", ""),
        "#" + "".join(f"{round(255 * (measure(share) or 0)):02x}" for share in shares)
        if shares
        else "",
        emission,
        middle_of(stated.get("LSMExcitationWavelength")),
        stated.get("MicroscopeMode", ""),
        in_airy_units(diameter, zoom, emission, na),
    )


def _seconds(time: str) -> float | None:
    try:
        return (datetime.fromisoformat(time) - datetime(2000, 1, 1)).total_seconds()
    except (TypeError, ValueError):
        return None
